"""The spring mesh's forces, graphs and predictions, against closed forms and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from orbitswarm.agent import Bench
from orbitswarm.agent.laws.spring_mesh import SpringMesh
from orbitswarm.agent.laws.spring_mesh.graphs import (
    edge_lengths,
    gabriel_rows,
    hops_from,
    planned_graph,
    planned_neighbours,
)
from orbitswarm.agent.laws.spring_mesh.layouts import slots_for
from orbitswarm.agent.laws.spring_mesh.parameters import MeshParams
from orbitswarm.agent.laws.spring_mesh.predictions import holding_matrix, is_stable, sag, stiffest_mode
from orbitswarm.protocol.maths import earth

APERTURE = MeshParams(layout="aperture", spacing=28.1844, focal_length=300)
LAMBDA_MAX = 7.429
ZERO = (0.0, 0.0, 0.0)
seeds = st.integers(0, 2**32 - 1)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def gradient(function, point, step):
    return np.array([function(point + step * axis) - function(point - step * axis) for axis in np.eye(3)]) / (2 * step)


def avoidance_potential(distance):
    s = (distance - 25) / 10
    return (s**-2 - 3 * s**2 + 8 * s - 6) / 11 if s < 1 else 0.0


@quick
@given(seeds, st.sampled_from(["radio", "own"]))
def test_the_force_is_minus_the_gradient_of_the_potentials_less_the_damping(seed, measurements):
    random = np.random.default_rng(seed)
    slots, velocity = random.uniform(-200, 200, (5, 3)), random.normal(size=(5, 3))
    # The others stand on both sides of the reach of avoidance, but outside its cap.
    position = random.normal(size=(5, 3))
    position *= (random.uniform(28, 42, 5) / np.linalg.norm(position, axis=1))[:, None]
    position[0] = 0
    params = {"slots": slots.tolist(), "ks": 2e-3, "kd": 0.03, "topology": "fixed", "edges": [[0, 1], [3, 0]]}
    params |= {"measurements": measurements, "stale": "hold"}
    benches = [Bench(SpringMesh, params, id=i, count=5, mass=4.0) for i in range(5)]

    def step(i, t, inbox=()):
        contacts = {j: (position[j] - position[i], velocity[j] - velocity[i]) for j in range(5) if j != i}
        return benches[i].step(t, contacts=contacts, inbox=inbox).force

    def potential(own):
        springs = sum(np.sum((position[j] - own - slots[j] + slots[0]) ** 2) for j in (1, 3))
        return 2e-3 / 2 * springs + sum(avoidance_potential(math.dist(own, other)) for other in position[1:])

    step(0, 0.0), step(1, 1.0), step(3, 1.0)
    force = step(0, 2.0, benches[1].published + benches[3].published)
    damping = 0.03 * (velocity[1] + velocity[3] - 2 * velocity[0])
    assert force / 4.0 == pytest.approx(damping - gradient(potential, position[0], 1e-4), abs=1e-7)


@pytest.mark.parametrize(("distance", "push"), [(36, 0), (35, 0), (32.5, 0.011279), (30, 0.1), (25.5, 1), (10, 1)])
def test_avoidance_has_the_papers_strength_and_a_cap(distance, push):
    bench = Bench(SpringMesh, {"topology": "fixed", "edges": []})
    assert bench.step(contacts={1: ((0, distance, 0), ZERO)}).force == pytest.approx([0, -push, 0], abs=1e-6)


@pytest.mark.parametrize(("stale", "stretch"), [("hold", 10.0), ("extrapolate", 13.0)])
def test_a_spring_works_from_what_its_other_end_sent_until_it_times_out(stale, stretch):
    params = {"slots": [ZERO, (100, 0, 0)], "ks": 1e-3, "kd": 0.02, "topology": "fixed", "stale": stale}
    near, far = Bench(SpringMesh, params, id=0), Bench(SpringMesh, params, id=1)
    far.step(0, contacts={0: ((-110, 0, 0), (-0.5, 0, 0))})
    own_view = {1: ((900, 0, 0), ZERO)}
    assert not near.step(0, contacts=own_view).force.any()
    near.step(1, contacts=own_view, inbox=far.published)
    assert near.step(6, contacts=own_view).force == pytest.approx([1e-3 * stretch + 0.02 * 0.5, 0, 0])
    assert not near.step(32, contacts=own_view).force.any()
    assert near.events == [("silent", "1")]


def test_a_spring_added_in_flight_is_capped_only_until_it_first_slackens():
    params = {"slots": [ZERO, (100, 0, 0)], "ks": 1e-3, "topology": "local", "measurements": "own"}
    bench = Bench(SpringMesh, params)
    pulls = [bench.step(900 + t, contacts={1: ((x, 0, 0), ZERO)}).force[0] for t, x in enumerate([600, 110, 600])]
    assert pulls == pytest.approx([0.03, 0.01, 0.5])


def test_the_ramp_is_linear_between_its_rows_and_flat_outside_them():
    params = MeshParams(ks=2.0, ramp=[(10, 0.1), (20, 0.5), (40, 1)])
    assert [params.ks_at(t) for t in (0, 15, 20, 30, 99)] == pytest.approx([0.2, 0.6, 1.0, 1.5, 2.0])


@quick
@given(seeds, st.integers(1, 60))
def test_gabriel_neighbours_match_the_definition_by_brute_force(seed, count):
    offsets = np.random.default_rng(seed).normal(size=(count, 3))
    points = offsets.tolist()
    expected = [
        row
        for row, j in enumerate(points)
        if all(math.hypot(*j) ** 2 < math.hypot(*k) ** 2 + math.dist(j, k) ** 2 for k in points if k is not j)
    ]
    assert gabriel_rows(offsets).tolist() == expected


def test_a_craft_on_the_sphere_blocks_an_edge_at_both_ends_despite_rounding():
    slots = slots_for(MeshParams(), 12)
    assert [planned_neighbours(MeshParams(), slots, i) for i in range(12)] == [
        sorted([(i - 1) % 12, (i + 1) % 12]) for i in range(12)
    ]


def test_the_aperture_has_distinct_baselines_up_to_1000_m_and_its_known_graph():
    slots = slots_for(APERTURE, 30)
    baselines = {tuple(np.round(a - b, 3)) for a, b in itertools.permutations(slots[:, :2], 2)}
    assert len(baselines) == 870
    assert (pdist(slots).min(), pdist(slots).max()) == pytest.approx((40.92, 1000), abs=0.01)
    graph = planned_graph(APERTURE, slots)
    assert len(edge_lengths(graph, slots)) == 2 * 50
    assert stiffest_mode(graph) == pytest.approx(LAMBDA_MAX, abs=1e-3)
    without_5 = {craft: set(others) - {5} for craft, others in graph.items()}
    assert len(hops_from(without_5, 0)) < 29


@pytest.mark.parametrize("layout", ["ring", "hexagonal"])
@pytest.mark.parametrize("count", [2, 3, 8, 300])
def test_a_layout_keeps_its_spacing_at_any_count(layout, count):
    slots = slots_for(MeshParams(layout=layout, spacing=70), count)
    assert len(slots) == count
    assert pdist(slots).min() == pytest.approx(70)


@pytest.mark.parametrize("gravity", ["point", "j2"])
def test_eq_22_uses_the_hessian_of_gravity(gravity):
    state = earth.Orbit(7e6, 0.05, 1.0, 0.4, 0.3, 0.7).state_eci()
    slope = gradient(lambda point: earth.gravity_eci(point[None], gravity == "j2")[0], state[:3], 50.0)
    assert holding_matrix(state[:3], state[3:], gravity, "inertial") == pytest.approx(-slope, abs=1e-14)


def test_eq_22_in_rotating_axes_is_clohessy_wiltshire():
    orbit = earth.Orbit(7e6, inclination=1.0, true_anomaly=0.7)
    matrix = holding_matrix(orbit.state_eci()[:3], orbit.state_eci()[3:], "point", "rtn")
    assert matrix / orbit.mean_motion**2 == pytest.approx(np.diag([-3, 0, 1]), abs=1e-12)


@pytest.mark.parametrize("count", [30, 120])  # dense and sparse algebra
def test_our_steady_error_is_eq_20_as_printed(count):
    slots = slots_for(APERTURE, count)
    graph, unit = planned_graph(APERTURE, slots), np.eye(count)
    incidence = np.array([unit[j] - unit[i] for i in graph for j in graph[i] if i < j]).T
    tree = (unit[1:] - unit[0]).T
    printed = tree.T @ tree @ np.linalg.solve(tree.T @ incidence @ incidence.T @ tree, tree.T @ slots)
    assert tree.T @ sag(graph, slots) == pytest.approx(printed, abs=1e-5)
    assert stiffest_mode(graph) == pytest.approx(np.linalg.eigvalsh(incidence @ incidence.T)[-1])


@pytest.mark.parametrize(("delay", "critical_kd"), [(0, 0.2692), (1, 0.1341), (2, 0.0822), (4, 0.0447)])
def test_the_stability_bound_on_kd(delay, critical_kd):
    assert is_stable(1e-3, 0.998 * critical_kd, LAMBDA_MAX, 1.0, delay, False)
    assert not is_stable(1e-3, 1.002 * critical_kd, LAMBDA_MAX, 1.0, delay, False)


@pytest.mark.parametrize(("tick", "usable_ks"), [(0.5, 0.037), (1, 0.017), (2, 0.0073)])
def test_the_stability_bound_on_ks_is_that_of_jurys_criterion(tick, usable_ks):
    # With one tick of delay the polynomial is a cubic, and stable while a - 3b/2 > (a - b/2)^2.
    a = 0.03 * LAMBDA_MAX * tick
    critical_ks = (2 * a - 3 + math.sqrt(9 - 8 * a)) / (LAMBDA_MAX * tick**2)
    assert usable_ks < critical_ks < 1.05 * usable_ks
    assert is_stable(0.999 * critical_ks, 0.03, LAMBDA_MAX, tick, tick, False)
    assert not is_stable(1.001 * critical_ks, 0.03, LAMBDA_MAX, tick, tick, False)


def test_with_a_short_tick_the_bound_is_the_continuous_delay_margin():
    ks, kd = 5e-3, 0.03
    damping = (LAMBDA_MAX * kd) ** 2
    crossover = math.sqrt((damping + math.hypot(damping, 2 * LAMBDA_MAX * ks)) / 2)
    margin = math.atan(kd * crossover / ks) / crossover
    assert is_stable(ks, kd, LAMBDA_MAX, 0.001, 0.99 * margin, False)
    assert not is_stable(ks, kd, LAMBDA_MAX, 0.001, 1.01 * margin, False)


@pytest.mark.parametrize(
    "keys",
    [
        {"layout": "hexagonal"},
        {"layout": "aperture", "focal_length": 5e4},
        {"slots": 100.0 * np.argwhere(np.ones((8, 8, 7)))},
        {"slots": np.random.default_rng(1).normal(size=(448, 3))},
        {"slots": np.outer(range(448), [1.0, 2.0, 3.0])},
    ],
)
def test_a_large_swarms_planned_graph_is_what_each_craft_finds_alone(keys):
    params = MeshParams(**keys | ({"slots": keys["slots"].tolist()} if "slots" in keys else {}))
    slots = slots_for(params, 448)
    assert planned_graph(params, slots) == {craft: planned_neighbours(params, slots, craft) for craft in range(448)}
