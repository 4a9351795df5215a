"""The bifurcation law's forces and predictions, against its potential and the paper's figures."""

import math
import struct

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from orbitswarm.agent import Bench, Message
from orbitswarm.agent.laws.bifurcation import Bifurcation
from orbitswarm.agent.laws.bifurcation.parameters import BifurcationParams
from orbitswarm.agent.laws.bifurcation.predictions import (
    cluster_radii,
    critical_mu,
    equilibria,
    force_bound,
    well_radii,
)
from orbitswarm.launch import load_scenario

UNIT = {"radius": 5, "radial_gain": 1, "ridge_height": 1, "ridge_spread": 1}
TWO_RINGS = {"radius": 11, "radial_gain": 0.1, "ridge_height": 0.1, "ridge_spread": 5}


def pattern(**constants):
    return BifurcationParams(**constants).patterns()[0]


def random_constants(random):
    positive = ("radial_gain", "ridge_height", "plane_gain", "repulsion", "repulsion_length", "damping")
    constants = {name: random.uniform(0.05, 2) for name in positive}
    return constants | {
        "mu": random.uniform(-3, 9),
        "radius": random.uniform(0, 8),
        "ridge_spread": random.uniform(1, 9),
    }


def steering_potential(offset, c):
    return c.radial_gain * np.sqrt(offset**2 + 1) + c.mu * c.ridge_height * np.exp(-(offset**2) / c.ridge_spread)


def potential(position, c, others):
    """Eqs. 3 and 7."""
    x, y, z = position
    repulsive = c.repulsion * np.exp(-np.linalg.norm(position - others, axis=1) / c.repulsion_length).sum()
    return steering_potential(math.hypot(x, y) - c.radius, c) + c.plane_gain * math.sqrt(z * z + 1) + repulsive


def heard(others, sent_at=0.0):
    return [Message(row + 1, "p", sent_at, struct.pack("<3f", *other)) for row, other in enumerate(others)]


def test_the_force_is_minus_the_gradient_of_the_potential_less_damping():
    random = np.random.default_rng(1)
    for _ in range(200):
        constants, (position, velocity) = random_constants(random), random.uniform(-7, 7, (2, 3))
        others = random.uniform(-7, 7, (4, 3)).astype(np.float32)
        bench = Bench(Bifurcation, constants, count=5)
        force = bench.step(1, position=position, velocity=velocity, inbox=heard(others)).force
        gradient = approx_fprime(position, potential, 1e-7, pattern(**constants), others)
        assert force == pytest.approx(-gradient - constants["damping"] * velocity, abs=1e-5)


def test_the_axis_and_a_craft_in_the_same_place_give_no_force():
    assert not Bench(Bifurcation).step(1, inbox=heard([(0, 0, 0)])).force.any()


def test_a_silent_craft_repels_for_ten_seconds_and_is_then_forgotten():
    bench, on_ring = Bench(Bifurcation), (25, 0, 0)
    bench.step(1, position=on_ring, inbox=heard([(25, 1, 0)]))
    assert bench.step(11, position=on_ring).force[1] == pytest.approx(-math.exp(-1))
    assert bench.neighbours == (1,)
    assert not bench.step(12, position=on_ring).force.any()
    assert bench.neighbours == ()


def test_a_longer_send_period_thins_the_packets_and_stretches_the_timeout():
    bench, sent_at = Bench(Bifurcation, {"send_period": 4}), []
    for t in range(30):
        bench.step(t, inbox=heard([(9, 0, 0)]) if t == 1 else ())
        sent_at += [message.sent_at for message in bench.published]
    assert sent_at == list(range(0, 30, 4))
    assert bench.neighbours == (1,)


def test_a_stage_takes_what_it_does_not_set_from_the_law_table_and_not_from_the_stage_before():
    stages = [{"name": "a", "at": 5, "radius": 1, "damping": 3}, {"name": "b", "at": 9, "radius": 2}]
    patterns = BifurcationParams(radius=7, damping=4, stage=stages).patterns()
    assert [(p.name, p.at, p.radius, p.damping) for p in patterns] == [
        ("start", 0, 7, 4),
        ("a", 5, 1, 3),
        ("b", 9, 2, 4),
    ]


def test_the_split_ring_has_the_equilibria_and_eigenvalues_of_eqs_28_to_30():
    inner, ridge, outer = circles = equilibria(pattern(mu=2, **UNIT))
    assert [circle.radius for circle in circles] == pytest.approx([3.6135, 5, 6.3865], abs=1e-3)
    assert [circle.stiffness for circle in circles] == pytest.approx([1.8644, -3, 1.8644], abs=1e-3)
    assert ridge.eigenvalues(mass=1, damping=2) == pytest.approx((1, -3))
    for well in (inner, outer):
        assert well.eigenvalues(mass=1, damping=2) == pytest.approx((-1 + 0.930j, -1 - 0.930j), abs=1e-3)


def test_the_single_ring_has_the_eigenvalues_of_the_matrix_in_eq_27():
    (ring,) = equilibria(pattern(mu=-2, **UNIT))
    assert ring == pytest.approx((5, 5))
    assert ring.eigenvalues(mass=1, damping=2) == pytest.approx(tuple(np.linalg.eigvals([[0, 1], [-5, -2]])))


@pytest.mark.parametrize(("mu", "stable"), [(2.1, "+"), (2.2, "+-+-+"), (2.49, "+-+-+"), (2.51, "+-+")])
def test_three_wells_coexist_just_below_the_critical_mu(mu, stable):
    constants = pattern(mu=mu, **TWO_RINGS)
    assert critical_mu(constants) == pytest.approx(2.5)
    assert "".join("+" if circle.stiffness > 0 else "-" for circle in equilibria(constants)) == stable


def test_the_wells_are_the_minima_of_the_potential_the_axis_included():
    random, radii = np.random.default_rng(2), np.arange(0, 30, 1e-3)
    for _ in range(100):
        constants = pattern(**random_constants(random))
        height = np.r_[np.inf, steering_potential(radii - constants.radius, constants), np.inf]
        minima = radii[(height[1:-1] < height[:-2]) & (height[1:-1] < height[2:])]
        assert well_radii(constants) == pytest.approx(minima.tolist(), abs=1e-3)


def test_table_one_gives_the_force_bounds_of_table_two():
    table_one = load_scenario("bifurcation-patterns", {"law.plane_gain": 0.01}).law.params
    bounds = [force_bound(stage, mass=10, start_speed=0.1) for stage in BifurcationParams(**table_one).patterns()]
    assert [bound.total for bound in bounds] == pytest.approx([0.151, 0.276, 0.6255], abs=1e-3)
    assert [bound.closest_approach for bound in bounds] == pytest.approx([3.0, 6.0, 6.0], abs=0.01)


def test_the_bound_covers_a_ridge_that_pushes_harder_than_the_pull():
    constants, offsets = pattern(mu=20, repulsion=0, **UNIT), np.arange(0, 9, 1e-4)
    steepest = np.abs(np.gradient(steering_potential(offsets, constants), offsets)).max()
    # From rest, the damping can rise to equal the steering.
    assert force_bound(constants, mass=1, start_speed=0).in_plane == pytest.approx(2 * steepest, rel=1e-4)


def test_a_predicted_cluster_of_two_balances_pull_against_repulsion():
    for radius in cluster_radii(pattern(radius=0, repulsion_length=2), 2):
        assert 0.05 * radius / math.hypot(radius, 1) == pytest.approx(0.5 * math.exp(-radius), rel=1e-3)
