"""Laws that were made for free space, or for a circular orbit, with the orbit cancelled on board."""

import pytest
from support import fly

from orbitswarm.launch.scenario.checking import check_scenario

LOW = {"semi_major_axis": 6878137.0, "inclination_deg": 51.6}
ECCENTRIC = {"semi_major_axis": 7300e3, "eccentricity": 0.05, "inclination_deg": 98.0}
MOLNIYA = {"semi_major_axis": 26600e3, "eccentricity": 0.74, "inclination_deg": 63.4, "true_anomaly_deg": -90.0}
NOISE = {"position_noise": 5e-3, "velocity_noise": 1e-4, "attitude_noise": 1e-4, "angular_velocity_noise": 1e-6}
SLOTS = [[300, 0, 0], [0, 300, 0], [-300, 0, 0], [0, -200, 200]]
TURN = {
    "duration": 9000,
    "swarm": {"mass": 150.0, "inertia": [[30.0, 2.0, -1.0], [2.0, 27.0, 1.5], [-1.0, 1.5, 25.0]]},
    "craft": [{"position": slot} for slot in SLOTS],
    "law": {"name": "virtual-structure", "slots": SLOTS, "pattern": [{"attitude": [0, 0, 0.382683432, 0.923879533]}]},
    "fault": [],
    "expect": [],
}


def under_j2(frame, orbit):
    return {"environment": {"gravity": "j2", "frame": frame, "orbit": orbit}}


@pytest.mark.slow
@pytest.mark.parametrize("frame", ["inertial", "rtn"])
@pytest.mark.parametrize(
    ("orbit", "tick", "sensors"), [(LOW, 1, {}), (ECCENTRIC, 5, {}), (MOLNIYA, 5, {}), (LOW, 5, NOISE)]
)
def test_the_structure_turns_45_degrees_in_orbit(frame, orbit, tick, sensors):
    summary = fly("virtual-structure-restart", TURN | under_j2(frame, orbit) | {"tick": tick, "sensors": sensors})
    assert not summary["warnings"]
    assert summary["metrics"]["final_error"] < 0.05
    assert summary["metrics"]["shape_error_max"] < 0.05
    assert summary["metrics"]["attitude_error"] < 0.002


@pytest.mark.parametrize("frame", ["inertial", "rtn"])
def test_the_structure_begins_its_turn_in_orbit_as_it_does_in_free_space(frame):
    start = TURN | {"duration": 600, "tick": 5, "law.feedback_gain": 0}
    free, orbiting = (fly("virtual-structure-restart", start | w)["metrics"] for w in ({}, under_j2(frame, ECCENTRIC)))
    assert orbiting["goal_error"] == pytest.approx(free["goal_error"], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("max_force", "holds"), [(0.15, False), (0.2, True)])
def test_the_structure_bends_just_below_the_thrust_that_is_warned_of(max_force, holds):
    still = {"duration": 1500, "tick": 5, "law.pattern": [], "swarm.max_force": max_force}
    summary = fly("virtual-structure-restart", TURN | under_j2("rtn", LOW) | still)
    assert (summary["metrics"]["shape_error_max"] < 0.05, not summary["warnings"]) == (holds, holds)


@pytest.mark.parametrize("frame", ["inertial", pytest.param("rtn", marks=pytest.mark.slow)])
def test_cancel_orbit_gives_the_bifurcation_law_its_free_space_ring(frame):
    ring = {"duration": 800, "tick": 4, "swarm.count": 3, "law.stage": [], "expect": []}
    orbiting = ring | under_j2(frame, LOW)
    assert "cancel_orbit" in check_scenario("bifurcation-patterns", orbiting).warnings[0]
    free, bent, cancelled = (
        fly("bifurcation-patterns", overrides)["metrics"]["full_diameter"]
        for overrides in (ring, orbiting, orbiting | {"law.cancel_orbit": True})
    )
    assert abs(cancelled - free) < 1e-3 < abs(bent - free)


@pytest.mark.slow
def test_cancel_orbit_gives_the_rotational_law_its_free_space_shape_on_an_ellipse():
    far = {"duration": 600, "obstacle": [], "expect": [], "swarm.scatter": 0.0, "law.radius": 6.0}
    far |= {"craft": [{"position": [5000, y, z]} for y, z in ((6, 0), (0, 6), (-6, 0), (0, -6))]}
    far |= {"law.leader_start": [5000, 0, 0], "law.goal": [5000, 0, 0]}
    orbiting = far | under_j2("rtn", ECCENTRIC)
    free, bent, cancelled = (
        fly("rotational-square", overrides)
        for overrides in (far | {"environment": {}}, orbiting, orbiting | {"law.cancel_orbit": True})
    )
    assert ("cancel_orbit" in bent["warnings"][0], cancelled["warnings"]) == (True, [])
    assert cancelled["metrics"]["shape_error"] == pytest.approx(free["metrics"]["shape_error"], abs=1e-4)
    assert bent["metrics"]["shape_error"] > free["metrics"]["shape_error"] + 1e-3
