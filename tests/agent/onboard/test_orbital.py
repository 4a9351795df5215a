"""The onboard orbital model against two craft integrated by scipy in inertial axes."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from orbitswarm.agent import Briefing
from orbitswarm.agent.onboard.orbital import OrbitalModel
from orbitswarm.protocol.contract.briefing import CraftProperties
from orbitswarm.protocol.maths.earth import J2, MU, RADIUS, Orbit

LOW = Orbit(7300e3, 0.05, math.radians(51.6), 0.8, 0.5, 1.0)
MOLNIYA = Orbit(26600e3, 0.74, 1.1, 0.3, 4.7, -2.0)
STEP_S = 4.0
AROUND = STEP_S * np.arange(-2, 3)
FIRST, SECOND = np.array([1, -8, 0, 8, -1]) / (12 * STEP_S), np.array([-1, 16, -30, 16, -1]) / (12 * STEP_S**2)


def model(orbit, gravity, frame):
    return OrbitalModel(Briefing(0, (0,), CraftProperties(), 1.0, frame=frame, gravity=gravity, orbit=orbit))


def coast(orbit, gravity, times):
    """Positions and velocities of the reference point, and the offsets of a craft that starts 9 km from it."""

    def pull(position):
        radius = np.linalg.norm(position)
        bulge = 1.5 * J2 * (RADIUS / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (position[2] / radius) ** 2)
        return -MU * position / radius**3 * (1 + bulge * (gravity == "j2"))

    def rates(_, y):
        return [*y[3:6], *pull(y[:3]), *y[9:], *(pull(y[:3] + y[6:9]) - pull(y[:3]))]

    start = [*orbit.state_eci(), 5000, -7000, 3000, 2, -1, 4]
    y = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-10).y.T
    return y[:, :3], y[:, 3:6], y[:, 6:9]


def rtn_to_inertial(position, velocity):
    normal = np.cross(position, velocity)
    columns = np.stack([position, np.cross(normal, position), normal], axis=2)
    return Rotation.from_matrix(columns / np.linalg.norm(columns, axis=1, keepdims=True))


@pytest.mark.parametrize("frame", ["inertial", "rtn"])
@pytest.mark.parametrize(("orbit", "gravity"), [(LOW, "point"), (LOW, "j2"), (MOLNIYA, "j2")])
def test_it_gives_the_second_derivative_of_a_coasting_crafts_position(orbit, gravity, frame):
    position, velocity, offset = coast(orbit, gravity, 4000 + AROUND)
    if frame == "rtn":
        offset = rtn_to_inertial(position, velocity).inv().apply(offset)
    # J2's share is about 1e-5 m/s^2 here.
    modelled = model(orbit, gravity, frame).acceleration(4000, offset[2], FIRST @ offset)
    assert modelled == pytest.approx(SECOND @ offset, abs=2e-8)


def test_a_held_command_gets_the_mean_over_its_period():
    _, _, offset = coast(LOW, "j2", 4000 + np.concatenate([AROUND, 20 + AROUND]))
    before, after = FIRST @ offset[:5], FIRST @ offset[5:]
    held, instant = (model(LOW, "j2", "inertial").acceleration(4000, offset[2], before, hold) for hold in (20, 0))
    assert math.dist(held, (after - before) / 20) < math.dist(instant, (after - before) / 20) / 50


@pytest.mark.parametrize("sign", [1, -1])
def test_it_gives_the_spin_and_the_angular_acceleration_of_a_body_that_turns_steadily_in_rtn_axes(sign):
    spin, times = np.array([2e-3, -1e-3, 3e-3]), np.add.outer(AROUND, AROUND)
    position, velocity, _ = coast(LOW, "j2", 4000 + np.unique(times))
    in_rtn = Rotation.from_rotvec([0.3, 1.0, -2.0]) * Rotation.from_rotvec(np.outer(np.unique(times), spin))
    inertial = rtn_to_inertial(position, velocity) * in_rtn
    gyro = np.array([FIRST @ (inertial[row + 2].inv() * inertial[row : row + 5]).as_rotvec() for row in range(5)])
    seen, needed = model(LOW, "j2", "rtn").turning(4000, sign * in_rtn[4].as_quat(), gyro[2])
    assert seen == pytest.approx(spin, abs=1e-10)
    assert needed == pytest.approx(FIRST @ gyro, abs=1e-11)


def test_an_answer_does_not_depend_on_what_was_asked_before():
    used, state = model(LOW, "j2", "rtn"), ((100, 200, 300), (1, 2, 3))
    for t in (10, 3000, 700):
        assert used.acceleration(t, *state) == model(LOW, "j2", "rtn").acceleration(t, *state)
