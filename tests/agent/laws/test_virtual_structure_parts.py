"""The virtual structure's parts, one craft at a time, against scipy and closed forms."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from orbitswarm.agent import Bench, Message
from orbitswarm.agent.laws.virtual_structure import VirtualStructure, algebra
from orbitswarm.agent.laws.virtual_structure.codec import Codec
from orbitswarm.agent.laws.virtual_structure.parameters import VirtualStructureParams
from orbitswarm.agent.laws.virtual_structure.predictions import Predictor, is_stable_with_delay
from orbitswarm.agent.laws.virtual_structure.structure import (
    Acceleration,
    Instance,
    advance,
    slot_acceleration,
    slot_position,
    slot_velocity,
)
from orbitswarm.agent.laws.virtual_structure.supervisor import Progress, Supervisor
from orbitswarm.launch import InputError
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.contract.briefing import CraftProperties

SLOTS = [[1000.0, 0.0, 0.0], [0.0, 500.0, 0.0], [0.0, 0.0, 500.0]]
MOVE = {"position": [300.0, -200.0, 100.0]}
TURN = {"attitude": Rotation.from_rotvec(np.radians([15, 30, 30])).as_quat().tolist()}
EXPAND = {"scale": [1.3, 1.5, 1.2]}
UNDER_WAY = Instance(
    (120.0, -80.0, 40.0),
    (0.15, -0.1, 0.05),
    tuple(Rotation.from_rotvec([1.0, 0.3, -0.2]).as_quat().tolist()),
    (2e-4, -3e-4, 4e-4),
    (1.1, 1.2, 1.05),
    (1e-4, 2e-4, -1e-4),
)


def params(**keys):
    return VirtualStructureParams.model_validate({"slots": SLOTS, **keys})


def bench(period=1.0, restarted=False, **keys):
    craft = CraftProperties(mass=10.0, period=period, inertia=((2.0, 0, 0), (0, 3.0, 0), (0, 0, 4.0)))
    return Bench(VirtualStructure, {"slots": SLOTS, **keys}, count=3, tick=0.1, craft=craft, restarted=restarted)


def packet(settings, instance, sender=1, sent_at=0.0, braking=0.0, progress=None):
    codec = Codec(params(**settings))
    return Message(sender, "xi", sent_at, codec.pack(codec.quantise(instance), braking, progress or Progress()))


def test_quaternion_algebra_agrees_with_scipy():
    random = np.random.default_rng(1)
    for _ in range(30):
        a, b = (Rotation.from_quat(random.normal(size=4)) for _ in range(2))
        qa, qb, vector = a.as_quat(), b.as_quat(), random.normal(size=3)
        assert algebra.rotate(qa, vector) == pytest.approx(a.apply(vector), abs=1e-12)
        assert Rotation.from_quat(algebra.product(qa, qb)).approx_equal(a * b, atol=1e-12)
        assert Rotation.from_quat(algebra.turn(qa, vector)).approx_equal(a * Rotation.from_rotvec(vector), atol=1e-12)
        assert algebra.angle_between(qa, qb) == pytest.approx((a.inv() * b).magnitude(), abs=1e-12)
        assert algebra.turn_error(qa, qb) == pytest.approx(2 * (a.inv() * b).as_quat(canonical=True)[:3], abs=1e-12)


def test_a_slots_motion_matches_central_differences_about_a_skew_axis():
    slot, step = (700.0, -400.0, 300.0), 0.05
    held = Acceleration((1e-3, 2e-4, -5e-4), (1e-6, 2e-6, -1e-6), (1e-6, -5e-7, 3e-7))
    before, now, after = (advance(UNDER_WAY, held, dt) for dt in (-step, 0.0, step))
    places = [
        each.position + Rotation.from_quat(each.attitude).apply(np.multiply(each.scale, slot))
        for each in (before, now, after)
    ]
    assert slot_position(now, slot) == pytest.approx(places[1], abs=1e-9)
    assert slot_velocity(now, slot) == pytest.approx((places[2] - places[0]) / (2 * step), abs=1e-8)
    assert slot_acceleration(now, held, slot) == pytest.approx(np.diff(places, 2, axis=0)[0] / step**2, abs=1e-8)
    turned = Rotation.from_quat(before.attitude).inv() * Rotation.from_quat(after.attitude)
    assert turned.as_rotvec() / (2 * step) == pytest.approx(now.spin, abs=1e-8)


def test_a_turn_from_170_to_190_degrees_takes_the_short_way():
    start, goal = (Rotation.from_euler("z", angle, degrees=True).as_quat(canonical=True) for angle in (170, 190))
    craft = bench(initial={"attitude": start.tolist()}, pattern=[{"attitude": goal.tolist()}])
    craft.step(0.0), craft.step(1.0)
    assert Instance.from_flat(craft.telemetry["instance"]).spin[2] > 0


@pytest.mark.parametrize(
    ("treatment", "matrix"),
    [("hold", np.eye(2)), ("linear", [[1, 60], [0, 1]]), ("model", expm(60 * np.array([[0, 1], [-2.56e-6, -3.2e-3]])))],
)
def test_each_treatment_ages_a_message_by_its_own_matrix(treatment, matrix):
    settings = params(pattern=[MOVE], old_messages=treatment)
    aged = Predictor(settings, 1.0, lambda _: settings.goals()[0]).treat(UNDER_WAY, 10.0, 70.0)
    offset, rate = np.dot(matrix, [120.0 - 300.0, 0.15])
    assert aged.position[0] == pytest.approx(300.0 + offset, abs=0.005)
    assert aged.velocity[0] == pytest.approx(rate, abs=2e-4)


@pytest.mark.parametrize(
    ("treatment", "sync_gain", "margin_s"),
    [("linear", 1e-4, 74), ("hold", 1e-3, 51), ("linear", 1e-3, 22), ("model", 1e-3, 23)],
)
def test_delay_margins_are_the_roots_of_the_characteristic_equation(treatment, sync_gain, margin_s):
    settings = params(old_messages=treatment, sync_gain=sync_gain)
    assert is_stable_with_delay(settings, 9, 0.5, margin_s - 1.5)
    assert not is_stable_with_delay(settings, 9, 0.5, margin_s + 1.5)


@pytest.mark.parametrize("treatment", ["hold", "model"])
def test_the_default_gains_are_stable_at_long_delays(treatment):
    assert all(is_stable_with_delay(params(old_messages=treatment), 9, 0.5, delay) for delay in (0, 100, 300, 1500))


@pytest.mark.parametrize(
    ("settings", "size"),
    [
        ({"bits": 64}, 152),
        ({"bits": 32}, 76),
        ({"bits": 11}, 27),
        ({"bits": 4}, 10),
        ({"vector": "needed"}, 7 * 4),
        ({"vector": "needed", "pattern": [MOVE]}, 6 * 4),
        ({"vector": "needed", "pattern": [MOVE | EXPAND]}, 12 * 4),
        ({"vector": "needed", "pattern": []}, 0),
        ({"shared_braking": True}, 76 + 2),
        ({"pattern": [MOVE, TURN]}, 76 + 7),
    ],
)
def test_a_packet_holds_b_bits_a_number_and_only_the_extras_in_use(settings, size):
    craft = bench(**{"pattern": [TURN], "shared_braking": False} | settings)
    craft.step(0.0)
    assert [len(message.payload) for message in craft.published] == [size]


@pytest.mark.parametrize("bits", [8, 13, 32, 48])
def test_a_packet_arrives_within_half_a_step_of_what_was_sent(bits):
    settings = {"pattern": [MOVE, TURN, EXPAND], "bits": bits}
    progress = Progress(2, 300, 99_000_000)
    report = Codec(params(**settings)).unpack(packet(settings, UNDER_WAY, braking=0.02, progress=progress).payload)
    half_step = 4 * math.hypot(*MOVE["position"]) / (2**bits - 2)
    assert report.instance.position == pytest.approx(UNDER_WAY.position, abs=half_step)
    assert report.instance.flat() == pytest.approx(UNDER_WAY.flat(), rel=64 * 2.0**-bits, abs=4 * 2.0**-bits)
    assert (report.braking, report.progress) == (pytest.approx(0.02, rel=2e-3), progress)


def test_a_number_beyond_its_range_is_clipped_and_spoils_no_other():
    settings = {"pattern": [{"position": [10.0, 0.0, 0.0]}]}
    wild = params().first_instance()._replace(position=(1e9, -1e9, 5.0))
    report = Codec(params(**settings)).unpack(packet(settings, wild, braking=1e30).payload)
    assert report.instance.position == pytest.approx((40.0, -40.0, 5.0))


def test_the_send_period_holds_on_average_where_the_step_does_not_divide_it():
    craft, sent = bench(period=0.6, send_period=2.0), 0
    for step in range(100):
        craft.step(0.6 * step)
        sent += len(craft.published)
    assert sent == 30


def test_a_craft_that_flies_as_predicted_sends_only_its_heartbeat():
    craft, times = bench(pattern=[MOVE], feedback_gain=0.0, trigger_gap=0.3, heartbeat=50.0), []
    for t in range(120):
        craft.step(t)
        times += [message.sent_at for message in craft.published]
    assert times == [0, 50, 100]


@pytest.mark.parametrize(("shared", "age", "braking"), [(True, 1, 0.95), (True, 10, 0.95**10), (False, 1, 0.0)])
def test_a_neighbours_braking_is_shared_and_fades(shared, age, braking):
    craft = bench(shared_braking=shared)
    message = packet({"shared_braking": shared}, params().first_instance(), braking=1 / 64)
    craft.step(age, position=SLOTS[0], inbox=[message])
    assert craft.telemetry["damping"] == pytest.approx(3.2e-3 + 2 * braking / 64)


def test_feedback_is_capped_at_one_over_the_period():
    craft = bench(period=0.5)
    craft.step(0.0, position=(1003.0, 0.0, 0.0))
    assert craft.telemetry["damping"] == pytest.approx(3.2e-3 + 2.0)


def test_a_restarted_craft_is_silent_until_it_can_copy_a_neighbour():
    settings = {"pattern": [MOVE, TURN, EXPAND]}
    craft = bench(restarted=True, **settings)
    assert not np.any(craft.step(99.0))
    assert craft.published == []
    craft.step(100.0, inbox=[packet(settings, UNDER_WAY, sent_at=99.0, progress=Progress(2, 0, 1300))])
    assert craft.events == [("rejoin", "from craft 1, in pattern 1")]
    copied = Instance.from_flat(craft.telemetry["instance"])
    assert copied.position == pytest.approx(np.add(UNDER_WAY.position, UNDER_WAY.velocity), abs=1e-3)
    assert craft.telemetry["damping"] == 3.2e-3, "it must not brake the swarm while it flies back"
    assert Codec(params(**settings)).unpack(craft.published[0].payload).progress == Progress(2, 0, 1300)


def test_the_supervisor_waits_for_the_last_craft_and_then_agrees_on_one_tick():
    ring = [Supervisor(pattern_count=2, craft_count=7, switch_delay_ticks=10) for _ in range(7)]
    done_at = [0, 0, 5, 0, 80, 0, 3]
    for tick in range(120):
        said = [supervisor.progress for supervisor in ring]
        for craft, supervisor in enumerate(ring):
            heard = [said[craft - 1], said[(craft + 1) % 7]]
            for progress in heard:
                supervisor.hear(progress)
            if tick >= done_at[craft]:
                supervisor.count_done(tick, heard)
    (go_tick,) = {supervisor.progress.go_tick for supervisor in ring}
    assert 80 + 10 < go_tick <= 80 + 7 + 10
    assert {(each.pattern_at(go_tick - 1), each.pattern_at(go_tick)) for each in ring} == {(0, 1)}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"law.pattern.0.attitude": [0, 0, 1, 1]}, r"law.pattern\[0\].attitude: .* length 1, not 1.414"),
        ({"law.initial.attitude": [0, 0, 0, 0]}, "law.initial.attitude: .* length 1, not 0"),
        ({"law.slot_attitudes": [[0, 0, 0, 2]] * 9}, r"law.slot_attitudes\[0\]: .* length 1, not 2"),
        ({"law.slot_attitudes": [[0, 0, 0, 1]]}, "1 slot_attitudes for 9 slots"),
        ({"craft": [{}], "law.slots": SLOTS[:1], "fault": []}, "a ring needs at least two craft"),
        ({"swarm.inertia": [[1, 0, 0], [0, -1, 0], [0, 0, 1]]}, "swarm.inertia: .* positive definite"),
        ({"swarm.inertia": None}, r"craft\[1\].inertia"),
        ({"law.slots": SLOTS}, "slots has 3 entries for 9 craft"),
        ({"law.slots.1": SLOTS[0]}, "craft 0 and craft 1 in the same place"),
        ({"law.pattern.0.scale": [1, 0, 1]}, "scale must be above 0"),
        ({"law.equal_distances": [[0, 1, 2, 9]]}, "names craft 9"),
        ({"law.bits": 2}, "law.bits"),
    ],
)
def test_bad_input_is_refused_by_name(overrides, cause):
    with pytest.raises(InputError, match=cause):
        check_scenario("virtual-structure-restart", overrides)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({}, None),
        ({"law.send_period": 10.0}, None),
        ({"law.trigger_gap": 0.3}, None),
        ({"link.loss": 0.8}, None),
        ({"tick": 10.0}, "can diverge"),
        ({"law.goal_gain": 0.01}, "can diverge with this goal_gain"),
        ({"law.sync_gain": 0.1}, "can diverge with this sync_gain"),
        ({"law.trigger_gap": 0.3, "law.timeout": 30.0}, "living craft will be skipped"),
        ({"craft.2.start": 45.0}, "living craft will be skipped"),
        ({"link.loss": 0.95}, "will often be skipped"),
        ({"link.delay": 80.0, "law.timeout": 200.0, "law.old_messages": "linear", "law.pattern": []}, "unstable"),
        ({"law.send_period": 20.0}, "switch pattern late"),
        ({"environment": {"gravity": "point", "orbit": {"semi_major_axis": 7e6}}, "craft.0.max_force": 10.0}, None),
        ({"environment": {"gravity": "point", "orbit": {"semi_major_axis": 7e6}}}, "to hold its slot"),
    ],
)
def test_doubtful_settings_are_warned_of(overrides, warning):
    warnings = check_scenario("virtual-structure-sequence", overrides).warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])
