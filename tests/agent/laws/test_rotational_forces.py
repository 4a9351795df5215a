"""Each force of the rotational law against its potential or its geometry, written here from the thesis."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from orbitswarm.agent.laws.rotational import avoidance, formation, leader, predictions
from orbitswarm.agent.laws.rotational.parameters import RotationalParams

quick = settings(max_examples=40, deadline=None, derandomize=True)
norm = np.linalg.norm
R = 6.0
EDGE = 4 * R / math.sqrt(6)


def points(size):
    return st.tuples(*[st.integers(-1000, 1000).map(lambda step: step * size / 1000)] * 3)


boxes = st.tuples(*[st.floats(2, 20)] * 3)


def assert_is_minus_gradient(force, potential, at, step=1e-6):
    at = np.array(at)
    gradient = [(potential(at + step * axis) - potential(at - step * axis)) / (2 * step) for axis in np.eye(3)]
    assert norm(np.add(force, gradient)) <= 1e-5 * norm(gradient) + 1e-7


def radial_potential(distance, gain, limit):
    """Equation 2.2.1, continued as a straight line wherever its slope would pass the limit."""
    roots = [root for sign in (1, -1) for root in np.roots([gain, 0, -gain * R**2, sign * limit])]
    kinks = sorted(root.real for root in roots if root.imag == 0 and 0 < root.real < distance)
    total = 0.0
    for low, high in pairwise([0.0, *kinks, distance]):
        rise = gain / 4 * ((high**2 - R**2) ** 2 - (low**2 - R**2) ** 2)
        total += np.clip(rise, -limit * (high - low), limit * (high - low))
    return total


@quick
@given(points(8), points(1), st.sampled_from(["ring", "tetrahedron"]), st.sampled_from([0.06, 1.0, 1e3]))
def test_the_structure_pull_is_minus_the_gradient_of_its_potential(offset, axis, shape, limit):
    assume(norm(np.cross(offset, axis)) > 0.01)
    params = RotationalParams(shape=shape, ring_axis=axis, structure_limit=limit)
    normal = np.divide(axis, norm(axis)) * (shape == "ring")

    def potential(e):
        height = e @ normal
        return radial_potential(norm(e - height * normal), 0.02, limit) + 0.02 * height**2 / 2

    assert_is_minus_gradient(formation.structure(params, offset), potential, offset)


def blended_edge_potential(q):
    """Equation 2.2.13 with its corner rounded over half a metre each side."""
    within = np.clip(q, EDGE - 0.5, EDGE + 0.5)
    return (EDGE / within + math.log(within)) / 0.5 + abs(1 / q - 1 / within)


@pytest.mark.parametrize(
    ("keys", "pair_potential"),
    [
        ({"shape": "ring"}, lambda q: 1 / q),
        ({"shape": "tetrahedron"}, blended_edge_potential),
        ({"shape": "tetrahedron", "variant": "printed"}, lambda q: abs(1 / q - 1 / EDGE)),
    ],
)
@quick
@given(points(6), st.lists(points(6), min_size=1, max_size=4), st.floats(0.01, 0.49), st.sampled_from([1, -1]))
def test_the_spacing_force_is_minus_the_gradient_of_its_potential(keys, pair_potential, offset, others, past, side):
    others = [*others, np.add(offset, (0, EDGE + side * past, 0))]  # one always lies in the blend
    assume(min(math.dist(offset, other) for other in others) > 0.1)
    force = formation.spacing(RotationalParams(**keys), offset, others)
    assert_is_minus_gradient(force, lambda e: 0.8 * sum(pair_potential(math.dist(e, o)) for o in others), offset)


@quick
@given(points(3), points(3))
def test_a_wrecks_push_is_minus_the_gradient_of_its_potential(offset, wreck):
    assume(math.dist(offset, wreck) > 0.1)

    def potential(e):
        q = min(math.dist(e, wreck), R)
        return 0.8 * (1 / q + q / R**2)

    assert_is_minus_gradient(formation.wreck_repulsion(RotationalParams(), offset, wreck), potential, offset)


@quick
@given(st.one_of(points(0.5), points(100)))
def test_the_goals_pull_is_minus_the_gradient_of_its_potential(from_goal):
    params = RotationalParams(goal=(-140, 2, 3))

    def potential(r):
        distance = math.dist(r, params.goal)
        return 0.1 * (distance if distance > 0.5 else distance**2 + 0.25)

    position = tuple(np.add(params.goal, from_goal))
    assert_is_minus_gradient(leader.goal_pull(params, position), potential, position)


@quick
@given(points(1), boxes, st.floats(1.05, 2), st.floats(0.05, 1))
def test_the_superquadric_field_is_minus_the_gradient_of_its_potential(direction, half_sides, out, decay):
    assume(any(direction))
    sides = np.array(half_sides)
    offset = out * sides * direction / np.abs(direction).max()

    def potential(x):
        def mismatch(k):  # equations 3.3.6 to 3.3.8, summed in logarithms
            n = 1 / -math.expm1(-k)
            terms = 2 * np.log(sides / sides[0]) + 2 * n * np.log((np.abs(x) + 1e-300) / (sides * 2 ** (0.5 / n)))
            return norm(x) * (1 - math.exp(-np.logaddexp.reduce(terms) / (2 * n))) - k

        k = brentq(mismatch, 1e-9, norm(x), xtol=1e-15, rtol=1e-15)
        return math.exp(-decay * k) / k

    assert_is_minus_gradient(avoidance.superquadric_field(tuple(offset), half_sides, decay), potential, offset)


def test_the_ellipsoid_passes_through_every_corner_of_the_box():
    for corner in product((-3, 3), (-6, 6), (-2, 2)):
        assert avoidance.ellipsoid_distance(corner, (3, 6, 2)) == pytest.approx(0, abs=1e-12)


@quick
@given(points(25), boxes, points(100))
def test_the_rotational_field_is_the_ellipsoids_normal_plus_a_tangent_towards_the_goal(offset, half_sides, goal):
    assume(norm(np.cross(offset, goal)) > 1 and np.dot(offset, goal) < 0)
    normal = np.divide(offset, np.square(half_sides))
    normal /= norm(normal)
    surface = brentq(lambda share: np.sum((share * np.divide(offset, half_sides)) ** 2) - 3, 0, 1e4)
    strength = math.exp(-0.15 * norm(offset) * (1 - surface)) - math.exp(-0.15 * 50)
    tangent = np.divide(avoidance.rotational_field(offset, half_sides, goal, 0.15, 50), strength) - normal
    plane = np.cross(offset, goal) / norm(np.cross(offset, goal))
    assert (norm(tangent), tangent @ normal, tangent @ plane) == pytest.approx((1, 0, 0), abs=1e-6)
    assert np.cross(offset, tangent) @ plane > 0


def test_the_rotational_field_fades_to_nothing_at_its_reach():
    edge = 3 * math.sqrt(3) + 30
    inside, outside = (
        avoidance.rotational_field((x, 0, 0), (3, 6, 3), (-70, 5, 0), 0.15, 30) for x in (edge - 1e-6, 99)
    )
    assert 0 < norm(inside) < 1e-8
    assert outside == (0, 0, 0)


def test_the_printed_field_only_circles_a_box_that_it_meets_square_on():
    # The section in x and y is the rounder, theta is zero, and the ellipsoid is the printed 2 s^2 one.
    field = avoidance.printed_field((10, 0, 0), (3, 4, 9), (-70, 5, 0), 0.13)
    assert field == pytest.approx((0, math.exp(-0.13 * (10 - 3 * math.sqrt(2))), 0))


@pytest.mark.parametrize("keys", [{}, {"variant": "printed"}, {"field": "superquadric"}])
@pytest.mark.parametrize("half_sides", [(0, 0, 0), (0, 5, 5), (3, 3, 3), (300, 300, 300)])
def test_every_field_is_finite_at_the_centre_on_the_surface_and_on_the_line_to_the_goal(keys, half_sides):
    box = avoidance.Box.around((0.0, 0.0, 0.0), half_sides)
    face = box.half_sides[0]
    for goal, x in product([(0, 0, 0), (-400, 0, 0)], [0, face, face + 1e-9, face + 1, -face - 1]):
        field = avoidance.avoidance(RotationalParams(goal=goal, decay=40, **keys), (x, 0.0, 0.0), [box])
        assert np.isfinite(field).all()


@pytest.mark.parametrize("count", [2, 5, 30])
def test_the_forces_balance_on_a_polygon_of_the_predicted_radius(count):
    params = RotationalParams()  # at 30 craft the cap on the structure's pull sets the radius
    radius = predictions.resting_radius(params, count)
    angles = np.arange(count) * math.tau / count
    own, *others = [(0.0, radius * math.cos(angle), radius * math.sin(angle)) for angle in angles]
    assert norm(np.add(formation.structure(params, own), formation.spacing(params, own, others))) < 1e-12


def test_the_printed_gains_rest_where_the_thesis_says_but_for_the_pentagon():
    def swelling(count, structure_gain, repulsion_gain):
        params = RotationalParams(variant="printed", structure_gain=structure_gain, repulsion_gain=repulsion_gain)
        return predictions.resting_radius(params, count) - R

    assert swelling(4, 0.5, 20) == pytest.approx(0.017, abs=0.003)
    assert swelling(6, 0.7, 19.2) == pytest.approx(0.020, abs=0.003)
    assert swelling(5, 0.5, 30) == pytest.approx(0.031, abs=0.001)  # the thesis has 0.021
