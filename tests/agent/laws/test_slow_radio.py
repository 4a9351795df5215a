"""Each law on a radio that is too poor for it: what `check` says, and what then happens."""

import re

import pytest
from support import fly, warnings_of

from orbitswarm.agent.laws.spring_mesh.forces import bearable_lag
from orbitswarm.agent.laws.spring_mesh.parameters import MeshParams
from orbitswarm.agent.laws.spring_mesh.predictions import is_stable

SCENARIOS = ["demo", "virtual-structure-case1", "bifurcation-patterns", "connectivity-static", "rotational-square"]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_each_law_warns_of_a_radio_that_cannot_carry_it(scenario):
    faint = {"frequency": 2e9, "power": 1e-15}
    for link, words in [
        ({"rate": 100}, "offers more than the channel can carry"),
        ({"rate": 1e5, "medium": "tdma", "slot": 1e-4}, "cannot fit link.slot"),
        ({"range": 0.5}, "starts with no link"),
        ({"loss": 0.999}, "most to link.loss"),
        ({"rate": 1e5, "budget": faint}, "most to link.budget"),
        ({"rate": 1e5, "medium": "aloha", "backoff": 0}, "most to collisions"),
    ]:
        assert words in " ".join(warnings_of(scenario, {"link": link})), link
    assert warnings_of(scenario, {"link": {"rate": 1e6, "medium": "tdma", "slot": 0.005}}) == []


@pytest.mark.parametrize("scenario", SCENARIOS[1:])
def test_the_offered_rate_that_is_warned_of_is_the_one_flown_and_fresh_state_replaces_stale(scenario):
    summary = fly(scenario, {"link": {"rate": 100, "header": 8}, "duration": 10, "expect": [], "fault": []})
    told = re.search(r"about ([\d.]+) bit/s", " ".join(summary["warnings"]))
    assert float(told[1]) == pytest.approx(summary["metrics"]["offered_bit_rate_max"], rel=0.15)
    assert summary["metrics"]["lost_replaced"] > summary["metrics"]["lost_queue"] == 0


def test_a_rate_that_suits_each_craft_is_too_little_for_all_to_share():
    assert warnings_of("demo", {"link.rate": 700}) == []
    assert "offers more" in warnings_of("demo", {"link.rate": 400})[0]
    assert "for each of 8 craft" in warnings_of("demo", {"link.rate": 2400, "link.medium": "tdma", "link.slot": 0.5})[0]


@pytest.mark.parametrize(("ks", "kd", "eigenvalue"), [(3e-3, 0.04, 4), (2e-4, 0.03, 12), (5e-3, 0.03, 2)])
@pytest.mark.parametrize("share", [1, 0.3, 0.1])
def test_softened_gains_are_stable_at_their_lag_and_not_at_twice_that(ks, kd, eigenvalue, share):
    lag_s = bearable_lag(MeshParams(ks=ks, kd=kd), eigenvalue) / share
    gains = ks * share**2, kd * share, eigenvalue, lag_s / 10
    assert is_stable(*gains, lag_s, extrapolate=False) and is_stable(*gains, lag_s, extrapolate=True)
    assert not is_stable(*gains, 2 * lag_s, extrapolate=False)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "queue"), [*((seed, 16) for seed in range(1, 11)), (1, 1)])
def test_the_demo_forms_and_repairs_a_death_at_700_bits_a_second(seed, queue):
    summary = fly("demo", {"seed": seed, "link.rate": 700, "link.queue": queue, "fault.0.craft": seed % 8})
    (story,) = summary["faults"]
    assert story["whole_after"] < 150 and story["worst_shape_error"] < summary["formed_within"]
    # On any radio, a wreck that drifts within the reach of avoidance bends the shape as it passes.
    excused = ["Shape error after the repair"] * (story["wreck_approach"] < 35)
    assert [e["label"] for e in summary["expectations"] if not e["met"]] in ([], excused)
    assert summary["metrics"]["on_own_sensors"] < 1


@pytest.mark.slow
@pytest.mark.parametrize("rate", [400, 60, 1])
def test_on_any_slower_radio_the_demo_stays_together(rate):
    summary = fly("demo", {"link.rate": rate})
    metrics = summary["metrics"]
    assert metrics["shape_error_max"] < 400 and metrics["shape_error"] < 50
    assert (metrics["pieces"], metrics["collisions"]) == (1, 0)
    assert rate > 1 or "The radio did not carry the mesh" in summary["notes"][-1]
