"""The bifurcation law in flight: loss, death, restart and bad input."""

import pytest
from support import fly, missed

from orbitswarm.launch import InputError, load_scenario
from orbitswarm.launch.scenario.checking import check_scenario

SCENARIO = "bifurcation-patterns"
FEW = {"swarm.count": 6, "expect": []}


def quickened(**more):
    """The scenario with stages of 2000 s, which end at the same sizes, and its expectations moved to match."""
    moved = {7999.0: 1999.0, 8000.0: 2000.0, 15999.0: 3999.0, 16000.0: 4000.0}
    expect = [
        table | {key: moved[table[key]] for key in ("after", "until") if key in table}
        for table in load_scenario(SCENARIO).tables()["expect"]
    ]
    return {"duration": 6000, "law.stage.1.at": 2000, "law.stage.2.at": 4000, "expect": expect} | more


@pytest.mark.slow
def test_every_tolerance_is_met_at_20_percent_loss():
    assert not missed(fly(SCENARIO, quickened(link={"loss": 0.2})))


@pytest.mark.slow
def test_the_survivors_of_a_kill_form_all_three_patterns():
    summary = fly(SCENARIO, quickened(fault=[{"kind": "kill", "craft": 3, "at": 1500}]))
    assert not missed(summary)
    assert summary["metrics"]["survivors"] == 19
    assert summary["metrics"]["closest_approach"] > 2.6


@pytest.mark.slow
def test_our_fitted_constants_give_the_sizes_that_the_paper_advertises():
    fit = {"law.stage.1.repulsion_length": 2.5, "law.stage.2.radius": 10.7, "law.stage.2.mu": 9}
    summary = fly(SCENARIO, quickened() | fit | {"law.stage.2.ridge_spread": 7})
    sizes = [expectation["measured"] for expectation in summary["expectations"][1:4]]
    assert sizes == pytest.approx([30, 30, 14], abs=0.3)


def test_survivors_forget_a_dead_craft_and_settle_at_the_predicted_cluster_despite_loss():
    trouble = {"link.loss": 0.2, "fault": [{"kind": "kill", "craft": 2, "at": 50}]}
    summary = fly(SCENARIO, FEW | trouble | {"duration": 2500, "law.stage.1.at": 100})
    metrics = summary["metrics"]
    assert metrics["full_diameter"] == pytest.approx(metrics["full_diameter_predicted"], abs=0.1)
    assert metrics["shape_error"] < 0.05
    assert summary["faults"][0]["noticed_after"] <= 11


def test_a_craft_restarted_after_a_change_of_stage_joins_the_new_pattern():
    faults = [{"kind": "kill", "craft": 2, "at": 50}, {"kind": "restart", "craft": 2, "at": 300}]
    summary = fly(SCENARIO, FEW | {"duration": 1800, "law.stage.1.at": 100, "law.stage.1.radius": 15, "fault": faults})
    assert summary["metrics"]["full_diameter"] == pytest.approx(30, abs=0.2)
    assert (summary["metrics"]["survivors"], summary["metrics"]["pieces"]) == (6, 1)
    assert summary["faults"][1]["recovered_after"] > 0


def test_the_summary_predicts_the_circle_on_which_a_lone_craft_settles():
    law = {"name": "bifurcation", "mu": 2, "radius": 5, "radial_gain": 1, "ridge_height": 1, "ridge_spread": 1}
    swarm = {"count": 1, "mass": 1, "position": [5.01, 0, 0]}
    overrides = {"law": law | {"damping": 2}, "swarm": swarm, "tick": 0.1, "duration": 30, "expect": []}
    metrics = fly(SCENARIO, overrides)["metrics"]
    assert metrics["mean_diameter"] / 2 == pytest.approx(metrics["equilibrium_radius.start.2"], abs=1e-6)
    assert [metrics[f"growth_rate.start.{index}"] for index in range(3)] == pytest.approx([-1, 1, -1])


def test_a_swarm_with_no_survivor_has_no_shape():
    overrides = {"swarm.count": 1, "duration": 5, "fault": [{"kind": "kill", "craft": 0, "at": 2}], "expect": []}
    assert fly(SCENARIO, overrides)["metrics"]["shape_error"] is None


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("law.ridge_spread", 0, r"law\.ridge_spread"),
        ("law.repulsion_length", 0, r"law\.repulsion_length"),
        ("law.damping", 0, r"law\.damping"),
        ("law.stage.2.ridge_spread", 0, r"law\.stage\[2\]\.ridge_spread"),
        ("law.stage.1.repulsion_length", 0, r"law\.stage\[1\]\.repulsion_length"),
        ("law.stage.2.at", 8000, "'two_rings' must have a later `at` than 'cluster'"),
        ("law.stage.2.name", "ring", "two stages are called 'ring'"),
        ("law.stage.2.name", "a.b", r"law\.stage\[2\]\.name"),
    ],
)
def test_bad_parameters_are_refused_by_name(key, value, named):
    with pytest.raises(InputError, match=named):
        load_scenario(SCENARIO, {key: value})


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"tick": 4}, "'two_rings', damping = 5 is unstable"),
        ({"link.delay": 30}, "31 s old"),
        ({"law.send_period": 5, "law.timeout": 10}, "under three packets"),
        ({"link.range": 10}, "beyond link.range"),
        ({"swarm.scatter_speed": 0.5}, "cannot stop a craft"),
        ({"law.stage.0.damping": 0.02}, "cannot settle in steps of 1 s"),
    ],
)
def test_settings_that_spoil_the_patterns_are_warned_of(overrides, warning):
    assert not check_scenario(SCENARIO).warnings
    assert warning in " ".join(check_scenario(SCENARIO, overrides).warnings)
