"""What a craft is told, and when it is asked."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.stepping import floats, make_world, tick

EYE = np.eye(3).tolist()


def ids(raw):
    return np.frombuffer(raw, "<i4").tolist()


def test_a_craft_is_sent_only_the_sensors_that_its_law_declared():
    tables = {"craft": [{"position": [1, 2, 3], "velocity": [4, 5, 6]}, {}], "obstacle": [{"position": [9, 9, 9]}]}
    contacts_only = tick(make_world(["contacts"], **tables))[0][0]
    assert (contacts_only.own, contacts_only.obstacles, ids(contacts_only.contact_ids)) == (b"", b"", [1])
    velocity_only = tick(make_world(["velocity"], **tables))[0][0]
    assert (floats(velocity_only.own, 3).tolist(), velocity_only.contacts) == ([[4, 5, 6]], b"")


@pytest.mark.parametrize("count", [12, 90], ids=["every pair", "k-d tree"])
def test_contacts_are_exactly_the_craft_within_range_wrecks_included(count):
    swarm = {"count": count, "scatter": 100.0, "scatter_speed": 1.0}
    fault = [{"kind": "kill", "craft": 3, "at": 0.0}]
    senses, truth = tick(make_world(["contacts"], swarm=swarm, sensors={"range": 120.0}, fault=fault))
    states = np.hstack([truth.position, truth.velocity])
    assert sorted(senses) == [craft for craft in range(count) if craft != 3]
    assert any(3 in ids(sense.contact_ids) for sense in senses.values())
    for craft, sense in senses.items():
        near = [j for j in range(count) if j != craft and np.linalg.norm(states[j, :3] - states[craft, :3]) <= 120]
        assert ids(sense.contact_ids) == near
        np.testing.assert_array_equal(floats(sense.contacts, 6), states[near] - states[craft])


def test_an_obstacle_is_sensed_by_the_distance_to_its_surface():
    obstacles = [{"position": [50, 0, 0]}, {"position": [0, 50, 0], "half_sides": [1, 45, 1], "velocity": [1, 0, 0]}]
    sense = tick(make_world(["obstacles"], craft=[{}], obstacle=obstacles, sensors={"range": 10.0}))[0][0]
    assert ids(sense.obstacle_ids) == [1]
    assert floats(sense.obstacles, 9).tolist() == [[0, 50, 0, 1, 0, 0, 1, 45, 1]]


def test_obstacles_follow_their_circle_and_their_waypoints():
    circling = {"position": [60, 0, 0], "velocity": [2, 0, 0.5], "turn_rate": [0, 0, -0.01]}
    touring = {"position": [0, 9, 0], "waypoints": [[10, 10, 9, 0], [30, 10, 49, 0]]}
    obstacles = make_world(craft=[{}], obstacle=[circling, touring]).resolved.obstacles
    cos, sin = np.cos(0.2), np.sin(0.2)
    expected = [[60 + 200 * sin, 200 * (cos - 1), 10, 2 * cos, -2 * sin, 0.5], [10, 29, 0, 0, 2, 0]]
    np.testing.assert_allclose(obstacles.states_at(20.0), expected, atol=1e-12)
    assert obstacles.states_at(99.0)[1].tolist() == [10, 49, 0, 0, 0, 0]


def test_each_noise_has_its_stated_size_and_leaves_the_truth_alone():
    noise = {
        "position_noise": 2.0,
        "velocity_noise": 0.1,
        "attitude_noise": 0.01,
        "angular_velocity_noise": 0.003,
        "contact_position_noise": 0.5,
        "contact_velocity_noise": 0.02,
    }
    declared = ["position", "velocity", "attitude", "contacts"]
    world = make_world(declared, swarm={"inertia": EYE}, craft=[{}, {"position": [9, 0, 0]}], sensors=noise)
    senses = [tick(world)[0][0] for _ in range(600)]
    own = floats(b"".join(sense.own for sense in senses), 13)
    contacts = floats(b"".join(sense.contacts for sense in senses), 6) - [9, 0, 0, 0, 0, 0]
    angles = Rotation.from_quat(own[:, 6:10].copy()).as_rotvec()
    errors = [own[:, :3], own[:, 3:6], angles, own[:, 10:], contacts[:, :3], contacts[:, 3:]]
    np.testing.assert_allclose([np.sqrt(np.mean(e**2)) for e in errors], list(noise.values()), rtol=0.06)
    assert world.close().position.tolist() == [[0, 0, 0], [9, 0, 0]]


def test_a_craft_with_a_period_and_a_late_start_idles_and_then_holds_each_command():
    world = make_world(tick=0.1, craft=[{"period": 0.3, "start": 0.2}])
    ticks = [tick(world, force=(step, 0, 0)) for step in range(9)]
    assert [step for step, (senses, _) in enumerate(ticks) if senses] == [2, 5, 8]
    assert [truth.force[0, 0] for _, truth in ticks] == [0, 0, 2, 2, 2, 5, 5, 5, 8]
    assert all(truth.alive[0] for _, truth in ticks)
