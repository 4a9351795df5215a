"""The onboard HCW model, against a numerical integration of two real orbits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from orbitswarm.agent.onboard import hcw
from orbitswarm.protocol.maths.earth import MU, Orbit

RADIUS = 6786137.0
N = Orbit(RADIUS).mean_motion
positions = st.tuples(*[st.floats(-200, 200)] * 3)
velocities = st.tuples(*[st.floats(-0.5, 0.5)] * 3)


def integrate(acceleration, position, velocity, duration):
    def rates(_, state):
        return [*state[3:], *acceleration(state[:3], state[3:])]

    return solve_ivp(rates, (0, duration), [*position, *velocity], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def two_body_in_turning_axes(position, velocity):
    spin, from_earth = np.array([0, 0, N]), position + np.array([RADIUS, 0, 0])
    gravity = -MU * from_earth / np.linalg.norm(from_earth) ** 3
    return gravity - 2 * np.cross(spin, velocity) - np.cross(spin, np.cross(spin, from_earth))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(positions, velocities)
def test_the_acceleration_is_two_body_gravity_to_first_order(position, velocity):
    exact = two_body_in_turning_axes(np.array(position), np.array(velocity))
    second_order = 3 * N**2 * np.dot(position, position) / RADIUS
    assert hcw.acceleration(N, position, velocity) == pytest.approx(exact, abs=second_order + 1e-13)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(positions, velocities, st.floats(1, 12000), st.sampled_from([1, -1]))
def test_the_coast_solves_the_equations_forwards_and_backwards(position, velocity, duration, sign):
    integrated = integrate(lambda r, v: hcw.acceleration(N, r, v), position, velocity, sign * duration)
    assert np.ravel(hcw.coast(N, position, velocity, sign * duration)) == pytest.approx(integrated, abs=1e-6)


@pytest.mark.parametrize("mean_motion", [0.0, 1e-15])
def test_with_no_orbit_the_coast_is_a_straight_line(mean_motion):
    state = hcw.coast(mean_motion, (1, 2, 3), (0.1, -0.2, 0.3), 10)
    assert np.ravel(state) == pytest.approx([2, 0, 6, 0.1, -0.2, 0.3], abs=1e-12)
