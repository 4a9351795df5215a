"""The rotational law on the bench and in flight: loss, death, restart, and what it refuses."""

import numpy as np
import pytest
from support import fly, missed

from orbitswarm.agent import Bench
from orbitswarm.agent.laws.rotational import Rotational
from orbitswarm.agent.laws.rotational.leader import Leader
from orbitswarm.agent.laws.rotational.parameters import RotationalParams
from orbitswarm.agent.onboard import hcw
from orbitswarm.launch.errors import InputError
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.contract.briefing import ChartedObstacle
from orbitswarm.protocol.maths.earth import Orbit

ORBIT = Orbit(6786137.0)
BIG_BOX = (ChartedObstacle((-70.0, 0.0, 0.0), (30.0, 30.0, 40.0)),)
ROUND_THE_BOX = {"leader_start": (-5, 0, 0), "goal": (-150, 0, 0), "leader_avoidance_gain": 0.2}
NO_JOURNEY = {"law.goal": [0, 0, 0], "law.leader_start": [0, 0, 0], "obstacle": [], "expect": []}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def kill_and_restart(craft, killed, restarted):
    return [{"kind": "kill", "craft": craft, "at": killed}, {"kind": "restart", "craft": craft, "at": restarted}]


def test_a_lone_craft_at_rest_on_the_ring_only_cancels_its_orbital_drift():
    bench = Bench(Rotational, {"ring_axis": (0, 1, 0)}, count=1, mass=10, orbit=ORBIT, frame="rtn", gravity="point")
    force = bench.step(position=(3.6, 0, 4.8)).force
    assert force == pytest.approx(10 * ORBIT.mean_motion**2 * np.array([-3 * 3.6, 0, 4.8]), abs=1e-12)


def test_a_restarted_craft_replays_the_leader_to_the_bit():
    veteran = Bench(Rotational, ROUND_THE_BOX, obstacles=BIG_BOX)
    for t in range(0, 700, 7):
        veteran.step(t, position=(t, 1, 2), obstacles={0: ((9, 9, 9), (0, 0, 0), (1, 1, 1))})
    newcomer = Bench(Rotational, ROUND_THE_BOX, obstacles=BIG_BOX, restarted=True)
    first, second = (bench.step(700, position=(-20, 40, 0)).force for bench in (veteran, newcomer))
    assert first.tolist() == second.tolist()


def test_the_leader_recalls_any_earlier_tick_exactly():
    leader = Leader(RotationalParams(**ROUND_THE_BOX), BIG_BOX, 0.5)
    path = [leader.state_at(tick) for tick in range(600)]
    assert all(leader.state_at(tick) == path[tick] for tick in (0, 1, 255, 256, 257, 598, 599))


def test_a_silent_neighbour_is_dropped_after_twelve_reports_and_avoided_along_its_coast():
    params = {"goal": (-100, 0, 0), "send_period": 2}
    orbit = {"orbit": ORBIT, "frame": "rtn", "gravity": "point"}
    last_state = (-30, 6, 0), (-0.1, 0, 0.01)
    doomed, survivor, loner = (Bench(Rotational, params, id=id, **orbit) for id in (1, 0, 0))
    doomed.step(300, position=last_state[0], velocity=last_state[1])
    survivor.step(301, inbox=doomed.published)
    survivor.step(325)
    assert survivor.neighbours == (1,)
    survivor.step(326)
    assert (survivor.neighbours, survivor.events) == ((), [("silent", "1")])

    beside_wreck = np.add(hcw.coast(ORBIT.mean_motion, *last_state, 200)[0], (0, 0, 2))
    push = survivor.step(500, position=beside_wreck).force - loner.step(500, position=beside_wreck).force
    assert push == pytest.approx((0, 0, 0.8 / 2**2 * (1 - 2**2 / 6**2)), abs=1e-5)


def test_send_period_sets_how_often_a_report_of_24_bytes_goes_out():
    bench, sent = Bench(Rotational, {"send_period": 0.3}, tick=0.1), []
    for tick in range(10):
        bench.step(tick / 10)
        sent += [(tick, len(message.payload)) for message in bench.published]
    assert sent == [(0, 24), (3, 24), (6, 24), (9, 24)]


@pytest.mark.parametrize(
    "case", ["square", *map(slow, ["pentagon", "hexagon", "tetrahedron", "seven", "large", "five-to-four", "sliding"])]
)
def test_every_tolerance_holds_at_20_percent_loss(case):
    assert missed(fly(f"rotational-{case}", {"link.loss": 0.2})) == []


@pytest.mark.slow
def test_the_survivors_of_a_death_respace_and_a_restart_makes_the_pentagon_again():
    square = {"metric": "pair_error", "statistic": "final", "until": 749, "min": 0.026, "max": 0.032}
    overrides = {"duration": 1700, "fault": kill_and_restart(2, 100, 750), "expect": [square]}
    # The leader stops just after the death, and the wreck coasts on out of the ring.
    summary = fly("rotational-pentagon", NO_JOURNEY | overrides | {"law.goal": [-11, 0, 0]})
    metrics, (death, restart) = summary["metrics"], summary["faults"]
    assert missed(summary) == []
    assert death["noticed_after"] == 6.5
    assert death["worst_shape_error"] > 1
    assert restart["recovered_after"] is not None
    assert (metrics["survivors"], metrics["pieces"], metrics["collisions"]) == (5, 1, 0)
    assert metrics["pair_error"] == pytest.approx(metrics["pair_error_predicted"], abs=0.003)


@pytest.mark.slow
def test_a_craft_restarted_while_the_leader_rounds_the_box_rejoins_on_the_same_side():
    assert missed(fly("rotational-large", {"fault": kill_and_restart(1, 1200, 1300)})) == []


def test_three_survivors_of_a_tetrahedron_keep_one_face():
    overrides = {"duration": 400, "fault": [{"kind": "kill", "craft": 1, "at": 200}]}
    metrics = fly("rotational-tetrahedron", NO_JOURNEY | overrides)["metrics"]
    assert metrics["shape_error"] < 0.003
    assert metrics["goal_distance"] == pytest.approx(6 / 3, abs=0.01)  # from a face's centre to the solid's


def test_sliding_mode_holds_the_tetrahedron_under_the_disturbance():
    corners = [{"position": corner} for corner in ([3, 3, 3], [3, -3, -3], [-3, 3, -3], [-3, -3, 3])]
    settled = {"metric": "pair_error", "statistic": "mean", "after": 20, "max": 0.026}
    overrides = {"duration": 60, "craft": corners, "expect": [settled]}
    assert missed(fly("rotational-sliding", NO_JOURNEY | overrides)) == []


def test_with_the_printed_field_a_lone_craft_enters_the_box():
    assert fly("rotational-method-a", {"law.variant": "printed"})["metrics"]["closest_obstacle_approach"] < 0


@pytest.mark.slow
def test_a_spoiled_gain_misses_the_scenarios_tolerances():
    misses = missed(fly("rotational-square", {"law.avoidance_gain": 0.2, "law.repulsion_gain": 4}))
    assert {"closest_obstacle_approach", "radius_error", "pair_error"} <= {miss[0] for miss in misses}


def test_the_scorer_sees_a_perfect_square_that_is_tilted_out_of_its_plane():
    corners = [[3.6, 4.8, 0], [0, 0, 6], [-3.6, -4.8, 0], [0, 0, -6]]
    overrides = {"duration": 0.5, "craft": [{"position": corner} for corner in corners], "swarm.max_force": 0}
    metrics = fly("rotational-square", NO_JOURNEY | overrides)["metrics"]
    assert (metrics["radius_error"], metrics["pair_error"], metrics["shape_error"]) == pytest.approx(
        (0, 0, 3.6), abs=1e-4
    )


@pytest.mark.parametrize(
    "key",
    [
        "radius",
        "structure_gain",
        "structure_limit",
        "damping",
        "decay",
        "reach",
        "leader_damping",
        "sliding_gain",
        "send_period",
        "timeout",
        "max_acceleration",
    ],
)
def test_a_zero_that_would_be_divided_by_or_stop_the_law_is_refused_by_name(key):
    with pytest.raises(InputError, match=rf"law\.{key}\b"):
        check_scenario("rotational-square", {f"law.{key}": 0})


@pytest.mark.parametrize(
    ("case", "overrides", "cause"),
    [
        ("square", {"law.ring_axis": [0, 0, 0]}, "ring_axis.*no direction"),
        ("pentagon", {"law.shape": "tetrahedron"}, "needs 4 craft, not 5"),
        ("square", {"environment.frame": "inertial"}, "environment.frame"),
        ("square", {"law.leader_damping": 4}, "leader_damping = 4 diverges"),
        ("square", {"craft": [{"position": [5, 1, -3]}] * 2}, "craft.*0.*1|craft.*1.*0"),
        ("square", {"craft": [{"position": [-70, 0, 0]}]}, "starts inside obstacle 0"),
        ("large", {"law.goal": [-70, 0, 0]}, "goal is inside"),
        ("large", {"law.leader_start": [-70, 0, 0]}, "leader_start is inside"),
        ("sliding", {"law.variant": "printed"}, "only for variant"),
        ("method-a", {"law.controller": "sliding"}, "solo"),
    ],
)
def test_what_cannot_fly_is_refused_with_its_cause(case, overrides, cause):
    with pytest.raises(InputError, match=cause):
        check_scenario(f"rotational-{case}", overrides)


@pytest.mark.parametrize(
    ("case", "overrides", "cause"),
    [
        ("square", {"tick": 1.0}, "steps under 0.694 s"),
        ("square-printed", {"tick": 0.5}, "steps under 0.324 s"),
        ("square", {"law.structure_limit": 0.05}, "the ring will swell"),
        ("square", {"law.leader_pull": 5}, "too strong to settle"),
        ("square", {"law.leader_avoidance_gain": 1}, "charted"),
        ("square", {"law.send_period": 10, "law.timeout": 6}, "living craft for dead"),
        ("square", {"link.loss": 0.2, "law.timeout": 2}, "living craft for dead"),
        ("square", {"link.range": 10}, "does not span"),
        ("square", {"environment.orbit.eccentricity": 0.05}, "circular orbit"),
        ("large", {"law.goal": [-130, 0, 0]}, "within reach"),
        ("method-a", {"law.leader_avoidance_gain": 0}, "avoids nothing"),
        ("method-a", {"craft": [{"position": [0, 0, 0]}, {"position": [0, 9, 0]}]}, "the one goal and collide"),
        ("square", {"law.repulsion_gain": 0}, "nothing spaces the craft"),
    ],
)
def test_what_will_fly_badly_is_warned_of(case, overrides, cause):
    assert check_scenario(f"rotational-{case}", {"link.loss": 0.2}).warnings == []
    (warning,) = check_scenario(f"rotational-{case}", overrides).warnings
    assert cause in warning


@pytest.mark.parametrize(("tick", "settles"), [(0.65, True), (0.75, False)])
def test_the_ring_chatters_just_past_the_step_that_is_warned_of(tick, settles):
    late_thrust = {"metric": "force", "statistic": "max", "after": 150, "max": 0.01}
    overrides = {"tick": tick, "duration": 195, "craft": [{"position": [0, 7, 0]}], "expect": [late_thrust]}
    assert (missed(fly("rotational-square", NO_JOURNEY | overrides)) == []) == settles


@pytest.mark.parametrize(("repulsion_gain", "flat"), [(1.6, True), (2.1, False)])
def test_a_ring_of_eight_buckles_just_past_the_gain_that_is_warned_of(repulsion_gain, flat):
    angles = np.arange(8) * np.pi / 4
    zigzag = [{"position": [0.3 * np.cos(4 * a).item(), 6 * np.cos(a).item(), 6 * np.sin(a).item()]} for a in angles]
    overrides = NO_JOURNEY | {"duration": 60, "craft": zigzag, "law.repulsion_gain": repulsion_gain}
    assert any("buckle" in warning for warning in check_scenario("rotational-square", overrides).warnings) != flat
    assert (fly("rotational-square", overrides)["metrics"]["shape_error"] < 0.3) == flat
