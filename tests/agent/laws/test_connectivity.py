"""The connectivity law in flight: loss, death, restart and bad input."""

import pytest
from support import fly, missed

from orbitswarm.launch import InputError, load_scenario
from orbitswarm.launch.scenario.checking import check_scenario

STATIC, MOVING, COMPARISON = "connectivity-static", "connectivity-moving", "connectivity-comparison"
QUICK = {"tick": 0.5}  # the longest tick for which the scenarios' tolerances hold


def kill(craft, at):
    return {"kind": "kill", "craft": craft, "at": at}


@pytest.mark.parametrize("tick", [0.5, pytest.param(0.1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scenario", [STATIC, MOVING])
def test_every_tolerance_is_met_at_20_percent_loss(scenario, tick):
    assert not missed(fly(scenario, {"tick": tick, "link.loss": 0.2}))


@pytest.mark.slow
def test_the_start_that_breaks_a_link_of_the_comparison_controller_breaks_none_of_the_static_one():
    lossy = QUICK | {"link.loss": 0.2}
    assert not missed(fly(COMPARISON, lossy))
    metrics = fly(COMPARISON, lossy | {"law.controller": "static"})["metrics"]
    assert metrics["links_broken"] == 0
    assert metrics["longest_link_max"] == pytest.approx(106, abs=2)
    assert metrics["shape_error"] < 0.1


def test_without_its_barrier_the_static_controller_breaks_a_link():
    assert fly(STATIC, QUICK | {"law.link_keeping": 0, "duration": 150})["metrics"]["links_broken"] >= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "at", [pytest.param(20, marks=pytest.mark.slow), 100, pytest.param(400, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("victim", [0, 1, 2])
def test_the_survivors_of_a_kill_settle_at_their_own_distance(victim, at):
    summary = fly(STATIC, QUICK | {"fault": [kill(victim, at)]})
    assert summary["metrics"]["shape_error"] < 0.01
    assert (summary["metrics"]["links_broken"], summary["metrics"]["pieces"]) == (0, 1)
    assert summary["faults"][0]["noticed_after"] == 5.5


@pytest.mark.slow
@pytest.mark.parametrize(("victim", "pieces"), [(0, 1), (1, 2), (2, 1)])
def test_a_moving_obstacle_parts_only_the_survivors_whose_link_was_not_kept(victim, pieces):
    metrics = fly(MOVING, QUICK | {"fault": [kill(victim, 100)]})["metrics"]
    assert metrics["pieces"] == pieces
    assert (metrics["shape_error"] < 0.1) == (pieces == 1)


@pytest.mark.parametrize("scenario", [STATIC, pytest.param(MOVING, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("death", "restart"), [(10, 11), pytest.param(200, 260, marks=pytest.mark.slow)])
def test_a_restarted_craft_rejoins_and_keeps_its_links(scenario, death, restart):
    faults = [kill(1, death), {"kind": "restart", "craft": 1, "at": restart}]
    assert not missed(fly(scenario, QUICK | {"fault": faults}))


@pytest.mark.slow
def test_links_are_kept_after_an_outage_at_the_start_that_outlasts_the_timeout():
    metrics = fly(STATIC, QUICK | {"fault": [{"kind": "outage", "craft": 1, "at": 0, "duration": 6}]})["metrics"]
    assert metrics["links_broken"] == 0
    assert metrics["shape_error"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("restart", [5, 30])
def test_links_are_kept_by_a_craft_that_is_restarted_during_or_after_such_an_outage(restart):
    outage = {"kind": "outage", "craft": 1, "at": 0, "duration": 6}
    faults = [outage, kill(1, restart - 1), {"kind": "restart", "craft": 1, "at": restart}]
    metrics = fly(STATIC, QUICK | {"fault": faults})["metrics"]
    assert metrics["links_broken"] == 0
    assert metrics["shape_error"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [STATIC, MOVING])
@pytest.mark.parametrize("radio", [{"link.delay": 3}, {"law.send_period": 10}])
def test_every_tolerance_is_met_with_late_or_sparse_packets(scenario, radio):
    assert not missed(fly(scenario, QUICK | radio))


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"law.range": 100}, r"distances\[2\] is 100 m.*less than range"),
        ({"law.distances.0": [0, 1, 10]}, r"distances\[0\] is 10 m.*more than collision_distance"),
        ({"law.distances.0": [1, 1, 60]}, r"distances\[0\] pairs craft 1 with itself"),
        ({"law.distances.0": [2, 1, 60]}, r"distances\[1\] lists craft 1 and 2 a second time"),
        ({"law.distances.0": [0, 3, 60]}, r"distances\[0\] names craft 3"),
        ({"law.distances.0": [0, -1, 60]}, r"distances\[0\] names craft -1"),
        ({"law.distances": None}, r"law\.distances: this key is required"),
        ({"law.reaction_distance": 10}, "reaction_distance = 10 m must be more than collision_distance"),
        ({"law.softening": 0}, r"law\.softening"),
        ({"law.barrier_floor": 0}, r"law\.barrier_floor"),
        ({"craft.2.position": [0, 0, 10]}, "craft 1 and craft 2 start 10 m apart"),
        ({"craft.2.position": [0, 0, 0]}, "craft 1 and craft 2 both start at"),
        ({"craft.2.position": [60, 0, 0]}, "craft 2 starts inside obstacle 0"),
        ({"environment.frame": "inertial"}, r"environment\.frame"),
    ],
)
def test_bad_input_is_refused_by_name(overrides, named):
    with pytest.raises(InputError, match=named):
        load_scenario(STATIC, overrides)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"craft.2.position": [50, -170, 0]}, "joins craft 2 to craft 0"),
        ({"link.range": 100}, "link.range is less"),
        ({"sensors.range": 30}, "obstacles are seen late"),
        ({"swarm.max_force": None}, "no swarm.max_force"),
        ({"law.send_period": 2, "law.timeout": 5}, "under three packets"),
        ({"link.delay": 10}, "can oscillate"),
        ({"tick": 5}, "stable only for steps under 3.33 s"),
        ({"tick": 2.5, "law.controller": "sliding"}, "stable only for steps under 2.25 s"),
    ],
)
def test_a_scenario_outside_the_laws_assumptions_is_warned_of(overrides, warning):
    assert not check_scenario(STATIC).warnings
    assert warning in " ".join(check_scenario(STATIC, overrides).warnings)


def test_a_gain_that_is_given_overrides_the_controllers_default():
    params = load_scenario(STATIC, {"law.controller": "Sliding", "law.damping": 0.7}).law.params
    assert (params["controller"], params["damping"], params["obstacle_gain"]) == ("sliding", 0.7, 50)
