"""The onboard elliptic model against two-body motion integrated in inertial axes."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from orbitswarm.agent.onboard.elliptic import EllipticModel
from orbitswarm.protocol.maths.earth import MU, Orbit

PRECISE = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-10}
LOW = Orbit(6971e3, 0.02, math.radians(30), math.radians(45), math.radians(30), 0.0)
MOLNIYA = Orbit(26600e3, 0.74, 1.1, 0.3, 4.7, -2.0)


def two_body(_, states):
    position, velocity = states.reshape(-1, 2, 3).transpose(1, 0, 2)
    return np.hstack([velocity, -MU * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3]).ravel()


def axes(reference):
    """The RTN unit vectors as rows, and their angular velocity in those axes."""
    position, momentum = reference[:3], np.cross(reference[:3], reference[3:])
    basis = np.array([position, np.cross(momentum, position), momentum])
    spin = np.array([0, 0, np.linalg.norm(momentum) / (position @ position)])
    return basis / np.linalg.norm(basis, axis=1, keepdims=True), spin


@pytest.mark.parametrize("orbit", [Orbit(7000e3), LOW, MOLNIYA], ids=["circular", "low", "molniya"])
def test_free_drift_over_most_of_an_orbit_is_two_body_motion_to_a_millimetre(orbit):
    position, velocity = np.array([500.0, 700.0, -300.0]), np.array([2.0, -1.0, 0.5])
    span, reference, model = (0, 5.5 / orbit.mean_motion), orbit.state_eci(), EllipticModel(orbit)
    basis, spin = axes(reference)
    craft = reference + np.concatenate([position @ basis, (velocity + np.cross(spin, position)) @ basis])
    truth = solve_ivp(two_body, span, np.concatenate([reference, craft]), **PRECISE).y[:, -1]

    def relative(t, state):
        return [*state[3:], *model.acceleration(t, state[:3], state[3:])]

    modelled = solve_ivp(relative, span, [*position, *velocity], **PRECISE).y[:3, -1]
    assert modelled == pytest.approx(axes(truth[:6])[0] @ (truth[6:9] - truth[:3]), abs=1e-3)


@pytest.mark.parametrize("eccentricity", [0.0, 0.3, 0.9, 0.999])
def test_the_radius_solves_keplers_equation_on_a_later_orbit(eccentricity):
    orbit = Orbit(1e8, eccentricity)
    model = EllipticModel(orbit)
    for anomaly in np.linspace(-math.pi, math.pi, 201):
        t = (anomaly - eccentricity * math.sin(anomaly) + 3 * math.tau) / orbit.mean_motion
        assert model.reference(t)[0] == pytest.approx(1e8 * (1 - eccentricity * math.cos(anomaly)), rel=1e-9)
