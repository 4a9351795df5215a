"""The truth model against scipy, closed forms and textbook cases."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.stepping import LOW_ORBIT, fly_for, make_world, tick

from orbitswarm.groundsim.physics.translation import PhysicsError
from orbitswarm.protocol.maths.earth import J2, MU, RADIUS, Orbit

DAY = 86400.0
MEAN_MOTION = np.sqrt(MU / LOW_ORBIT["semi_major_axis"] ** 3)


def j2_rates(_, states):
    """Written apart from the product's gravity, in the textbook's component form."""
    rates = []
    for x, y, z, *velocity in states.reshape(-1, 6):
        r = np.sqrt(x * x + y * y + z * z)
        bulge, sine_squared = 1.5 * J2 * (RADIUS / r) ** 2, (z / r) ** 2
        in_plane, polar = 1 + bulge * (1 - 5 * sine_squared), 1 + bulge * (3 - 5 * sine_squared)
        rates += [*velocity, -MU * x / r**3 * in_plane, -MU * y / r**3 * in_plane, -MU * z / r**3 * polar]
    return rates


@cache
def after_a_day(start):
    return solve_ivp(j2_rates, (0, DAY), start, method="DOP853", rtol=3e-14, atol=1e-10).y[:, -1].reshape(-1, 6)


@pytest.mark.parametrize(
    ("tick_s", "eccentricity"),
    [(60.0, 0.0), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(4.5, 0.0), (30.0, 0.3), (1.0, 0.0)])],
)
def test_a_days_coast_under_j2_is_within_a_metre_and_a_millimetre_of_dop853(tick_s, eccentricity):
    orbit = LOW_ORBIT | {"semi_major_axis": 6878137.0 / (1 - eccentricity), "eccentricity": eccentricity}
    offsets = np.array([[0.0, 0.0, 0.0], [600.0, 0.0, 800.0]])
    craft = [{"position": offset} for offset in offsets.tolist()]
    world = make_world(tick=tick_s, environment={"gravity": "j2", "orbit": orbit}, craft=craft)
    start = world.resolved.setup.orbit.state_eci() + np.hstack([offsets, np.zeros((2, 3))])
    expected = after_a_day(tuple(start.ravel()))[:, :3]

    truth = fly_for(world, DAY)

    assert np.linalg.norm(truth.reference_eci[:3] + truth.position - expected, axis=1).max() < 1.0
    assert np.linalg.norm(np.diff(truth.position, axis=0) - np.diff(expected, axis=0)) < 1e-3


def test_close_craft_on_a_circular_orbit_follow_clohessy_wiltshire():
    (x, y, z), (vx, vy, vz), n, t = (3.0, -5.0, 2.0), (0.002, -0.004, 0.003), MEAN_MOTION, 6000.0
    environment = {"gravity": "point", "frame": "rtn", "orbit": LOW_ORBIT}
    world = make_world(tick=20.0, environment=environment, craft=[{"position": [x, y, z], "velocity": [vx, vy, vz]}])
    c, s = np.cos(n * t), np.sin(n * t)

    truth = fly_for(world, t)

    position = [
        (4 - 3 * c) * x + s / n * vx + 2 / n * (1 - c) * vy,
        6 * (s - n * t) * x + y - 2 / n * (1 - c) * vx + (4 * s - 3 * n * t) / n * vy,
        c * z + s / n * vz,
    ]
    velocity = [
        3 * n * s * x + c * vx + 2 * s * vy,
        6 * n * (c - 1) * x - 2 * s * vx + (4 * c - 3) * vy,
        c * vz - n * s * z,
    ]
    # The linear model itself is off by about (50 m)^2 / 6900 km.
    np.testing.assert_allclose(truth.position[0], position, atol=2e-3)
    np.testing.assert_allclose(truth.velocity[0], velocity, atol=2e-6)


def test_a_force_is_held_in_the_rotating_axes_over_a_long_tick():
    environment = {"gravity": "point", "frame": "rtn", "orbit": LOW_ORBIT}
    world = make_world(tick=600.0, environment=environment, craft=[{"position": [10.0, 0, 0], "mass": 2.0}])
    truth = fly_for(world, 1800.0, force=(-3 * MEAN_MOTION**2 * 10.0 * 2.0, 0, 0))
    np.testing.assert_allclose(truth.position[0], [10.0, 0, 0], atol=1e-3)


def test_rtn_velocity_is_the_rate_of_rtn_position_under_j2():
    orbit = LOW_ORBIT | {"eccentricity": 0.02, "true_anomaly_deg": 70.0}
    environment = {"gravity": "j2", "frame": "rtn", "orbit": orbit}
    world = make_world(tick=0.1, environment=environment, craft=[{"position": [300, 2000, -900]}])
    before, middle, after = (tick(world)[1] for _ in range(3))
    # Leaving out the roll of the axes that J2 causes would be 2 mm/s off.
    np.testing.assert_allclose((after.position - before.position) / 0.2, middle.velocity, atol=1e-7)


def test_elements_give_the_perifocal_state_turned_by_its_euler_angles():
    angular_momentum, eccentricity = 80000e6, 0.4
    axis = angular_momentum**2 / MU / (1 - eccentricity**2)
    inclination, node, perigee, anomaly = np.radians([30, 40, 60, 30])
    turn = Rotation.from_euler("ZXZ", [node, inclination, perigee])
    radius = angular_momentum**2 / MU / (1 + eccentricity * np.cos(anomaly))
    position = turn.apply(radius * np.array([np.cos(anomaly), np.sin(anomaly), 0]))
    velocity = turn.apply(MU / angular_momentum * np.array([-np.sin(anomaly), eccentricity + np.cos(anomaly), 0]))
    state = Orbit(axis, eccentricity, inclination, node, perigee, anomaly).state_eci()
    np.testing.assert_allclose(state, [*position, *velocity], rtol=1e-12)


def test_thrust_saturates_on_each_axis_and_free_space_is_exact():
    world = make_world(tick=2.0, craft=[{"mass": 4.0, "max_force": 1.0, "velocity": [0, 0, 1.0]}])
    truth = fly_for(world, 10.0, force=(5.0, -0.5, 0))
    np.testing.assert_allclose(truth.position[0], [0.5 * 0.25 * 100, -0.5 * 0.125 * 100, 10.0], rtol=1e-14)


def test_drag_pushes_a_craft_as_clohessy_wiltshire_predicts():
    density, area, mass, t = 1e-12, 2.0, 10.0, 3000.0
    orbit = {"semi_major_axis": 6878137.0}
    environment = {"gravity": "point", "frame": "rtn", "orbit": orbit, "drag": {"density": density}}
    world = make_world(tick=30.0, environment=environment, craft=[{"mass": mass, "drag_area": area}])
    n = MEAN_MOTION
    push = -0.5 * density * area / mass * ((n - 7.2921159e-5) * 6878137.0) ** 2
    expected = [
        2 * push / n**2 * (n * t - np.sin(n * t)),
        push / n**2 * (4 * (1 - np.cos(n * t)) - 1.5 * (n * t) ** 2),
        0,
    ]
    np.testing.assert_allclose(fly_for(world, t).position[0], expected, rtol=2e-3, atol=1e-9)


def test_the_disturbance_is_uniform_and_each_craft_has_its_own():
    def accelerations(count):
        world = make_world(
            environment={"disturbance": 0.5}, craft=[{"position": [1e6 * i, 0, 0]} for i in range(count)]
        )
        return np.diff([tick(world)[1].velocity for _ in range(1000)], axis=0)

    pair = accelerations(2)
    assert 0.49 < np.abs(pair).max() <= 0.5
    assert pair.std() == pytest.approx(0.5 / np.sqrt(3), rel=0.03)
    assert abs(np.corrcoef(pair[:, 0].ravel(), pair[:, 1].ravel())[0, 1]) < 0.07
    np.testing.assert_array_equal(accelerations(1)[:, 0], pair[:, 0])


def test_a_craft_that_falls_into_the_earth_stops_the_run():
    environment = {"gravity": "point", "frame": "rtn", "orbit": LOW_ORBIT}
    world = make_world(tick=60.0, environment=environment, craft=[{"velocity": [0, -3000.0, 0]}])
    with pytest.raises(PhysicsError, match="craft 0 is inside the Earth"):
        fly_for(world, 3000.0)


@pytest.mark.parametrize("tick_s", [60.0, 3600.0, 43200.0])
def test_a_craft_that_dives_from_a_high_reference_point_is_as_accurate_as_a_low_one(tick_s):
    orbit = {"semi_major_axis": 42164000.0}
    world = make_world(
        tick=tick_s, environment={"gravity": "point", "orbit": orbit}, craft=[{"velocity": [0, -1460, 0]}]
    )
    start = Orbit(**orbit).state_eci() + np.array([0, 0, 0, 0, -1460, 0])

    def kepler(_, state):
        return [*state[3:], *(-MU * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    expected = solve_ivp(kepler, (0, 43200), start, "DOP853", rtol=1e-13, atol=1e-9).y[:3, -1]
    truth = fly_for(world, 43200)
    assert np.linalg.norm(truth.position[0] + truth.reference_eci[:3] - expected) < 1
