"""One connectivity craft on the bench: its forces against the potentials, and which links it keeps."""

import math
import struct

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from orbitswarm.agent import Bench, Message
from orbitswarm.agent.laws.connectivity import Connectivity
from orbitswarm.agent.onboard import hcw
from orbitswarm.protocol.maths.earth import Orbit

RANGE, COLLISION, REACTION, DESIRED = 120, 10, 40, 60
GAINS = {"formation_gain": 20, "obstacle_gain": 10, "repulsion": 0.2, "link_keeping": 0.05, "attraction": 0.3}
ZERO = (0, 0, 0)


def craft(params=None, **briefing):
    return Bench(Connectivity, {"distances": [[0, 1, DESIRED]]} | GAINS | (params or {}), count=3, **briefing)


def packet(position, velocity=ZERO, surface=(), *, sender=1, sent_at=0.0, keeps=()):
    floats = [*position, *velocity, *surface]
    return [Message(sender, "s", sent_at, struct.pack(f"<{len(floats)}f{len(keeps)}H", *floats, *keeps))]


def repulsive(d, desired):
    return 0.2 * (d - desired - (desired - COLLISION) * math.log((d - COLLISION) / (desired - COLLISION)))


def kept_link(d):
    barrier = 0.05 * (DESIRED - d - (RANGE - DESIRED) * math.log((RANGE - d) / (RANGE - DESIRED)))
    return repulsive(d, DESIRED) if d <= DESIRED else barrier


def later_link(d):
    well = 0.3 * (1 - math.cos(math.pi * (min(d, RANGE) - DESIRED) / (RANGE - DESIRED)))
    return repulsive(d, DESIRED) if d <= DESIRED else well


def clearance(d):
    return repulsive(min(d, REACTION), REACTION)


def points_around_the_origin(farthest):
    random = np.random.default_rng(1)
    directions = random.normal(size=(60, 3))
    return directions * (random.uniform(12, farthest, 60) / np.linalg.norm(directions, axis=1))[:, None]


@pytest.mark.parametrize(
    ("potential", "sender", "keeps", "farthest"),
    [(kept_link, 1, [0], 118), (later_link, 1, [], 150), (clearance, 2, [], 60)],
)
def test_the_force_between_craft_is_minus_the_gradient_of_its_potential(potential, sender, keeps, farthest):
    for position in points_around_the_origin(farthest):
        bench = craft()
        bench.step(0, position=(500, 0, 0))
        force = bench.step(50, position=position, inbox=packet(ZERO, sender=sender, sent_at=49, keeps=keeps)).force
        gradient = approx_fprime(position, lambda p: 20 * potential(np.linalg.norm(p)), 1e-6)
        assert force == pytest.approx(-gradient, abs=1e-4)


@pytest.mark.parametrize("half_sides", [ZERO, (0.5, 1, 1.5)], ids=["point", "box"])
def test_the_force_from_an_obstacle_is_minus_the_gradient_of_its_potential(half_sides):
    def potential(position):
        return 10 * clearance(np.linalg.norm(np.maximum(np.abs(position) - half_sides, 0)))

    for position in points_around_the_origin(60) * 1.2:
        force = craft().step(position=position, obstacles={0: (-position, ZERO, half_sides)}).force
        assert force == pytest.approx(-approx_fprime(position, potential, 1e-6), abs=1e-4)


def test_the_comparison_controller_damps_a_surface_built_on_the_gradient_of_the_repulsive_potential():
    for position in points_around_the_origin(118):
        bench = craft({"controller": "comparison", "damping": 1, "switching_gain": 0, "surface_gain": 0.1})
        gradient = approx_fprime(position, lambda p: 20 * repulsive(np.linalg.norm(p), DESIRED), 1e-6)
        assert bench.step(1, position=position, inbox=packet(ZERO)).force == pytest.approx(-0.1 * gradient, abs=1e-5)


def test_the_sliding_surface_cancels_the_work_done_by_moving_obstacles_as_in_eq_26():
    velocity, paths = np.array([0.3, -0.2, 0.1]), {0: ([12, 9, 8], [2, -1, 1]), 1: ([-9, 20, 7], [0.5, 1, -2])}
    bench = craft({"controller": "sliding", "softening": 1e-9})
    seen = {row: (place, np.subtract(motion, velocity), ZERO) for row, (place, motion) in paths.items()}
    bench.step(velocity=velocity, obstacles=seen)
    surface = np.frombuffer(bench.published[0].payload, "<f4")[6:9]

    def potential(position, t=0.0):
        return sum(10 * clearance(math.dist(position, p + t * np.array(v))) for p, v in paths.values())

    gradient = approx_fprime(np.zeros(3), potential, 1e-6)
    power = (potential(ZERO, 1e-6) - potential(ZERO)) / 1e-6
    assert gradient @ (velocity + gradient - surface) == pytest.approx(-power, rel=1e-4)


def test_the_craft_cancels_its_drift_with_the_estimated_mass_and_adapts_it_by_eq_7():
    orbit, height, speed = Orbit(7000e3), 100.0, 2.0
    bench = craft({"assumed_mass": 10.5, "adaptation": 3, "damping": 0}, orbit=orbit, frame="rtn", mass=99, tick=0.5)
    force = bench.step(position=(0, 0, height), velocity=(0, 0, speed)).force
    regressor = orbit.mean_motion**2 * height
    assert force[2] == pytest.approx(10.5 * regressor)
    assert bench.telemetry["mass_estimate"] - 10.5 == pytest.approx(-3 * speed * regressor * 0.5)


@pytest.mark.parametrize("controller", ["static", "sliding", "comparison"])
def test_the_force_is_finite_at_every_singularity(controller):
    surface = ZERO if controller == "sliding" else ()
    for x in (0, COLLISION, RANGE - 1e-5, RANGE):
        bench = craft({"controller": controller})
        seen = {0: ((x, 0, 0), (1, 1, 1), ZERO), 1: (ZERO, ZERO, (1, 1, 1))}
        assert np.isfinite(bench.step(1, inbox=packet((x, 0, 0), ZERO, surface, keeps=[0]), obstacles=seen).force).all()


def test_a_craft_inside_a_box_is_pushed_away_from_its_centre():
    assert craft().step(obstacles={0: ((1, 0, 0), ZERO, (5, 5, 5))}).force[0] < 0


def talk(benches, places, times):
    """Craft at rest that all hear each other, a step late."""
    for t in times:
        sent = [message for bench in benches for message in bench.published]
        for bench, x in zip(benches, places, strict=True):
            bench.step(t, position=(x, 0, 0), inbox=[message for message in sent if message.sender != bench.law.id])


def kept(bench):
    return {int(detail) for kind, detail in bench.events if kind == "link_kept"}


def started_unheard(places, params=None):
    benches = [craft(params, id=id) for id in range(len(places))]
    for bench, x in zip(benches, places, strict=True):
        bench.step(0, position=(x, 0, 0))
        bench.step(1, position=(x, 0, 0))
    return benches


@pytest.mark.parametrize(("start", "is_kept"), [(119, True), (121, False)])
def test_a_link_is_judged_by_the_start_however_late_its_ends_first_hear_each_other(start, is_kept):
    pair = started_unheard([0, start])
    talk(pair, [300, 400], range(1000, 1020))
    assert [kept(bench) for bench in pair] == ([{1}, {0}] if is_kept else [set(), set()])
    assert [message.topic for bench in pair for message in bench.published] == ["s", "s"]


@pytest.mark.parametrize(("start", "is_kept"), [(119, True), (121, False)])
def test_restarts_in_turn_neither_lose_a_kept_link_nor_add_one(start, is_kept):
    pair = started_unheard([0, start])
    talk(pair, [0, 100], range(10, 20))
    for life, id in enumerate((0, 1, 0), start=1):
        pair[id] = craft(id=id, restarted=True)
        talk(pair, [0, 100], range(20 * life, 20 * life + 20))
        assert kept(pair[id]) == ({1 - id} if is_kept else set())


def test_a_third_craft_tells_two_that_restart_together_where_they_started():
    triangle = {"distances": [[0, 1, 60], [1, 2, 60], [0, 2, 60]]}
    swarm = started_unheard([0, 70, 140], triangle)
    talk(swarm, [0, 50, 100], range(10, 20))
    for id in (0, 2):
        swarm[id] = craft(triangle, id=id, restarted=True)
    talk(swarm, [0, 50, 100], range(20, 50))
    assert [kept(bench) for bench in swarm] == [{1}, {0, 2}, {1}]


def test_a_restarted_craft_whose_start_nobody_heard_says_so_and_keeps_the_links_then_in_range():
    pair = [craft(restarted=True), started_unheard([0, 100])[1]]
    talk(pair, [0, 100], range(10, 30))
    assert [kind for kind, _ in pair[0].events] == ["start_lost", "link_kept"]
    assert kept(pair[1]) == {0}
    assert [message.topic for bench in pair for message in bench.published] == ["s", "s"]


def test_a_craft_that_starts_late_works_out_where_it_was_at_zero():
    orbit, start = Orbit(7000e3), (50.0, 70.0, 10.0)
    position, velocity = hcw.coast(orbit.mean_motion, start, (2, 0, 1), 100)
    bench = craft(orbit=orbit, frame="rtn", gravity="point")
    bench.step(100, position=position, velocity=velocity)
    assert struct.unpack("<?H3f", bench.published[1].payload)[2:] == pytest.approx(start, abs=0.05)


def test_a_neighbour_is_carried_forward_at_its_velocity_until_it_falls_silent():
    bench = craft({"consensus": 0}, tick=0.5)
    bench.step(0.5, inbox=packet((50, 0, 0), (2, 0, 0)))
    assert bench.step(5).force == pytest.approx(ZERO)  # by now at the desired distance
    bench.step(5.5)
    assert bench.neighbours == (1,)
    bench.step(6)
    assert bench.neighbours == ()
