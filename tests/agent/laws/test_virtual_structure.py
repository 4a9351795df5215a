"""The virtual structure in flight."""

import math

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from support import fly, missed

from orbitswarm.launch import load_scenario, run

SKEW_TURN = Rotation.from_rotvec(np.radians(45) * np.array([1, 2, 2]) / 3)
ROLL = Rotation.from_euler("x", 60, degrees=True)
SEQUENCE = "virtual-structure-sequence"


def case(number, tick=1.0, **changes):
    """One of the paper's cases with one tick, period and delay throughout, which keeps their order."""
    periods = {f"craft.{craft}.period": tick for craft in range(9)}
    coarse = {"tick": tick, "link.override": [], "link.delay": tick, "expect": [], **periods}
    return load_scenario(f"virtual-structure-case{number}", coarse | changes)


def small_swarm(count=4, **law):
    """The sequence's first few craft, unsaturated and exactly on their slots, with quick gains and a long tick."""
    shipped = load_scenario(SEQUENCE).law.params
    slots, attitudes = shipped["slots"][:count], shipped["slot_attitudes"][:count]
    quick = {"slots": slots, "slot_attitudes": attitudes, "goal_gain": 4e-5, "goal_damping": 0.0127, "feedback_gain": 0}
    return load_scenario(
        SEQUENCE,
        {
            "tick": 5.0,
            "duration": 5500.0,
            "swarm.max_force": None,
            "swarm.max_torque": None,
            "craft": [
                {"position": slot, "attitude": attitude} for slot, attitude in zip(slots, attitudes, strict=True)
            ],
            "expect": [],
            **{f"law.{key}": value for key, value in (quick | law).items()},
        },
    )


def kills(*victims, at=100.0):
    return [{"kind": "kill", "craft": craft, "at": at} for craft in victims]


@pytest.mark.parametrize(("count", "duration"), [(3, 900.0), pytest.param(9, 9000.0, marks=pytest.mark.slow)])
def test_craft_track_a_move_an_expansion_and_a_skew_turn_all_at_once(count, duration, tmp_path):
    """A turn about z from no turn hides a spin in the wrong frame, for the slots and for the bodies. This cannot."""
    shipped = load_scenario(SEQUENCE).law.params
    slots, in_formation = np.array(shipped["slots"][:count]), Rotation.from_quat(shipped["slot_attitudes"][:count])
    move, scale, goal_attitude = np.array([300.0, -200.0, 100.0]), np.array([1.3, 1.5, 1.2]), SKEW_TURN * ROLL
    starts = zip(ROLL.apply(slots).tolist(), (ROLL * in_formation).as_quat().tolist(), strict=True)
    scenario = small_swarm(
        count,
        goal_gain=2.56e-6,
        goal_damping=3.2e-3,
        feedback_gain=2.0,
        initial={"attitude": ROLL.as_quat().tolist()},
        pattern=[{"position": move.tolist(), "attitude": goal_attitude.as_quat().tolist(), "scale": scale.tolist()}],
    )
    craft = [{"position": position, "attitude": attitude} for position, attitude in starts]
    flown = run(
        scenario, {"tick": 0.5, "duration": duration, "craft": craft}, out=tmp_path / "run", inline=True, report=False
    )
    assert flown.metrics["position_error_max"] < 2e-3
    assert flown.metrics["attitude_error_max"] < 1e-5
    assert flown.metrics["goal_error"] == pytest.approx(flown.metrics["goal_error_predicted"], rel=0.01, abs=1e-3)

    # Apart from the law's own geometry: the move and the expansion are critically damped steps.
    end = flown.states.query("t == @duration").sort_values("craft")
    progress = 1 - (1 + 1.6e-3 * duration) * math.exp(-1.6e-3 * duration)
    attitudes = Rotation.from_quat(end[["qx", "qy", "qz", "qw"]].to_numpy(copy=True)) * in_formation.inv()
    wanted = progress * move + attitudes.apply((1 + progress * (scale - 1)) * slots)
    assert end[["x", "y", "z"]].to_numpy() == pytest.approx(wanted, abs=0.2)
    turned = (attitudes * ROLL.inv()).as_rotvec()
    assert turned == pytest.approx(np.tile(progress * SKEW_TURN.as_rotvec(), (count, 1)), abs=0.005)


def test_without_feedback_saturation_leaves_the_instances_bit_identical(tmp_path):
    free, limited = (
        run(case(number, duration=150.0), out=tmp_path / str(number), inline=True, report=False) for number in (1, 2)
    )
    assert len(free.telemetry) > 500
    assert free.telemetry.equals(limited.telemetry)
    assert limited.metrics["position_error_max"] > 5 * free.metrics["position_error_max"]


def test_shared_braking_holds_the_shape_when_only_the_mothership_saturates():
    alone, shared = (
        fly("virtual-structure-restart", {"duration": 250.0, "fault": [], "law.shared_braking": on})["metrics"]
        for on in (False, True)
    )
    assert shared["shape_error_max"] < 0.4 < 2.0 < alone["shape_error_max"]


def test_vectors_pass_between_ring_neighbours_only_until_the_ring_closes_round_a_death(tmp_path):
    flown = run(case(3, duration=240.0, fault=kills(3, 4, at=120.0)), out=tmp_path / "run", inline=True, report=False)

    def pairs(links):
        return set(links.query("delivered > 0")[["src", "dst"]].itertuples(index=False, name=None))

    def ring(members):
        return {(a, members[(place + side) % len(members)]) for place, a in enumerate(members) for side in (-1, 1)}

    links = flown.links
    assert set(links.topic) == {"xi"}
    assert len(links.query("t < 120").groupby(["src", "dst"])) == 18
    assert pairs(links.query("t < 120")) == ring(range(9))
    assert pairs(links.query("t >= 120")) == ring([0, 1, 2, 5, 6, 7, 8])

    # The scores count the living only, and agree with the recorded states.
    end = flown.states.query("t == 240 and alive").sort_values("craft")
    slots = np.array(flown.scenario["law"]["slots"])[end.craft]
    position = end[["x", "y", "z"]].to_numpy()
    goal = Rotation.from_euler("z", 45, degrees=True).apply(slots)
    assert flown.metrics["shape_error"] == pytest.approx(np.abs(pdist(position) - pdist(slots)).max(), abs=1e-9)
    assert flown.metrics["final_error"] == pytest.approx(np.linalg.norm(position - goal, axis=1).max(), abs=1e-5)
    assert flown.metrics["settling_time"] is None


def test_the_summary_sets_the_papers_estimate_beside_the_measured_bit_rates():
    summary = fly(
        case(3, duration=100.0),
        {"law.bits": 16, "law.send_period": 2.0, "link.header": 10}
        | {f"craft.{craft}.start": 0.0 for craft in range(9)},
    )
    metrics = summary["metrics"]
    assert metrics["send_rate"] == 0.5
    assert metrics["estimated_bit_rate"] == 38 * 16 * 0.5
    assert metrics["payload_bit_rate"] == (19 * 16 + 2 * 8) * 0.5
    assert metrics["offered_bit_rate"] == metrics["payload_bit_rate"] + (6 + 10) * 8 * 0.5
    assert {"estimated_bit_rate", "payload_bit_rate", "offered_bit_rate"} <= set(summary["headline"])
    assert "38·B·L" in summary["notes"][0]


def test_the_smaller_vector_flies_the_same_bits():
    full, needed = (fly(case(3, duration=60.0), {"law.vector": vector}) for vector in ("full", "needed"))
    assert needed["digest"] == full["digest"]
    assert needed["metrics"]["payload_bit_rate"] / full["metrics"]["payload_bit_rate"] == pytest.approx(30 / 78)


def test_coarse_packets_do_not_hold_the_swarm_off_its_goal():
    scenario = small_swarm(
        3, bits=12, old_messages="hold", sync_damping=0.01, pattern=[{"position": [300.0, -200.0, 100.0]}]
    )
    assert fly(scenario, {"duration": 3500.0})["metrics"]["final_error"] < 0.05


def test_the_sequence_goes_on_past_a_death_and_a_restart_with_event_triggering_and_loss(tmp_path):
    faults = [*kills(3), *kills(1, at=1800.0), {"kind": "restart", "craft": 1, "at": 2000.0}]
    scenario = small_swarm(trigger_gap=0.3, heartbeat=20.0)
    flown = run(scenario, {"fault": faults, "link.loss": 0.3}, out=tmp_path / "run", inline=True, report=False)
    metrics = flown.metrics
    assert (metrics["switches"], metrics["early_switches"], metrics["switch_skew"]) == (2, 0, 0)
    assert metrics["final_error"] < 0.05
    assert flown.events.query("kind == 'rejoin'").detail.item().endswith("in pattern 1")


def test_a_craft_that_lags_is_waited_for_but_one_that_is_cut_off_is_left_and_counted():
    patterns = [{"position": [10.0, 0.0, 0.0]}, {"position": [0.0, 0.0, 0.0]}]
    stalled = {"kind": "thruster", "craft": 2, "at": 0.0, "duration": 1000.0}
    cut_off = {"kind": "outage", "craft": 2, "at": 0.0}
    waited, left = (
        fly(small_swarm(pattern=patterns), {"duration": 1600.0, "fault": faults})["metrics"]
        for faults in ([stalled], [stalled, cut_off])
    )
    assert waited["first_switch"] > 1000 > left["first_switch"]
    assert (waited["early_switches"], left["early_switches"]) == (0, 1)
    assert waited["switch_error"] < 1 < 9 < left["switch_error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        [*kills(1, at=300.0), {"kind": "restart", "craft": 1, "at": 420.0}],
        [{"kind": "freeze", "craft": 1, "at": 300.0, "duration": 120.0}],
    ],
    ids=["restart", "freeze"],
)
def test_a_craft_that_comes_back_in_mid_turn_regains_its_slot_without_upsetting_the_rest(faults):
    summary = fly("virtual-structure-restart", {"fault": faults})
    assert 2 < summary["metrics"]["shape_error_max"] < 5
    assert summary["metrics"]["shape_error"] < 0.1
    assert summary["metrics"]["disagreement_max"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("victims", [(3,), (3, 4), (2, 6)], ids=["one", "two adjacent", "two apart"])
def test_survivors_finish_on_their_slots(victims):
    metrics = fly(case(3, fault=kills(*victims)))["metrics"]
    assert metrics["final_error"] < 0.05
    assert metrics["shape_error_max"] < 0.5
    assert metrics["pieces"] == 1


@pytest.mark.slow
def test_the_sequence_completes_at_80_percent_loss_with_no_early_switch():
    summary = fly(SEQUENCE, {"link.loss": 0.8})
    assert summary["metrics"]["loss_rate"] == pytest.approx(0.8, abs=0.01)
    assert (summary["metrics"]["switches"], summary["metrics"]["early_switches"]) == (2, 0)
    assert missed(summary) == []


@pytest.mark.slow
def test_event_triggering_sends_fifty_times_fewer_packets_than_2_hz():
    metrics = fly("virtual-structure-case3", {"law.old_messages": "model", "law.trigger_gap": 0.3})["metrics"]
    assert metrics["send_rate"] < 2.0 / 50
    assert metrics["shape_error_max"] < 0.3
    assert metrics["final_error"] < 0.05
