"""Rigid-body attitude against conservation laws and scipy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.stepping import LOW_ORBIT, floats, fly_for, make_world, tick

from orbitswarm.protocol.maths import quaternions
from orbitswarm.protocol.maths.earth import Orbit

INERTIA = np.array([[30.0, 2.0, -1.0], [2.0, 20.0, 1.5], [-1.0, 1.5, 12.0]])
TILT = Rotation.from_rotvec([0.3, -0.8, 0.5])


def body(**keys):
    return {"inertia": INERTIA.tolist(), "attitude": TILT.as_quat().tolist(), **keys}


@pytest.mark.parametrize("spin", [[0.02, 0.1, -0.03], pytest.param([0.3, 1.0, -0.4], marks=pytest.mark.slow)])
def test_a_free_tumbler_keeps_its_angular_momentum_and_energy_for_1000_s(spin):
    truth = fly_for(make_world(tick=10.0, craft=[body(angular_velocity=spin)]), 1000.0)
    rate = truth.angular_velocity[0]
    momentum, momentum_before = (
        Rotation.from_quat(truth.attitude[0].copy()).apply(INERTIA @ rate),
        TILT.apply(INERTIA @ spin),
    )
    assert np.linalg.norm(rate - spin) > 0.1 * np.linalg.norm(spin), "it should really tumble"
    assert np.linalg.norm(momentum - momentum_before) < 1e-9 * np.linalg.norm(momentum_before)
    assert rate @ INERTIA @ rate == pytest.approx(spin @ INERTIA @ spin, rel=1e-9)


def test_a_saturated_torque_turns_the_body_as_eulers_equations_do():
    torque, spin = np.array([0.02, -0.01, -0.02]), [0.01, 0.02, 0.0]

    def rates(_, state):
        matrix, (x, y, z) = state[:9].reshape(3, 3), state[9:]
        acceleration = np.linalg.solve(INERTIA, torque - np.cross(state[9:], INERTIA @ state[9:]))
        return [*(matrix @ [[0, -z, y], [z, 0, -x], [-y, x, 0]]).ravel(), *acceleration]

    end = solve_ivp(rates, (0, 100), [*TILT.as_matrix().ravel(), *spin], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    truth = fly_for(make_world(craft=[body(angular_velocity=spin, max_torque=0.02)]), 100.0, torque=(5, -0.01, -5))
    np.testing.assert_allclose(Rotation.from_quat(truth.attitude[0].copy()).as_matrix().ravel(), end[:9], atol=1e-9)
    np.testing.assert_allclose(truth.angular_velocity[0], end[9:], atol=1e-11)


def test_a_body_at_rest_in_space_turns_backwards_in_the_rtn_axes():
    world = make_world(tick=50.0, environment={"gravity": "point", "frame": "rtn", "orbit": LOW_ORBIT}, craft=[body()])
    assert (Rotation.from_quat(tick(world)[1].attitude[0].copy()) * TILT.inv()).magnitude() < 1e-12
    turned = Rotation.from_quat(fly_for(world, 1000.0).attitude[0].copy()) * TILT.inv()
    np.testing.assert_allclose(turned.as_rotvec(), [0, 0, -1000 * world.resolved.setup.orbit.mean_motion], atol=1e-9)


def test_quaternion_algebra_agrees_with_scipy():
    random = np.random.default_rng(0)
    first, second = (Rotation.from_rotvec(2 * random.normal(size=(50, 3))) for _ in range(2))
    vectors = random.normal(size=(50, 3))

    def assert_same(ours, theirs):
        assert (Rotation.from_quat(ours) * theirs.inv()).magnitude().max() < 1e-12

    assert_same(quaternions.multiply(first.as_quat(), second.as_quat()), first * second)
    assert_same(quaternions.from_rotation_vector(first.as_rotvec()), first)
    assert_same([quaternions.from_matrix(matrix) for matrix in first.as_matrix()], first)
    np.testing.assert_allclose(quaternions.rotate(first.as_quat(), vectors), first.apply(vectors), atol=1e-12)


@pytest.mark.parametrize(("tick_s", "anomaly_deg"), [(20.0, 0.0), (20.0, 200.0), (4000.0, 110.0)])
def test_a_craft_that_turns_with_rtn_axes_reads_its_first_quaternion_all_round_the_orbit(tick_s, anomaly_deg):
    orbit = {"semi_major_axis": 6878137.0, "inclination_deg": 50.0, "true_anomaly_deg": anomaly_deg}
    craft = {"inertia": np.eye(3).tolist(), "angular_velocity": [0, 0, Orbit(6878137.0).mean_motion]}
    environment = {"gravity": "point", "frame": "rtn", "orbit": orbit}
    world = make_world(["attitude"], tick=tick_s, environment=environment, craft=[craft])
    readings = [floats(tick(world)[0][0].own, 7)[0, :4] for _ in range(round(8000 / tick_s) + 1)]
    np.testing.assert_allclose(readings, [[0, 0, 0, 1]] * len(readings), atol=1e-6)
