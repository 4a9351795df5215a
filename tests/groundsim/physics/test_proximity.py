"""Closest approaches and collisions, against geometry and brute force."""

import numpy as np
import pytest
from support import fly, write_scenario
from support.stepping import make_world, tick

from orbitswarm.groundsim.geometry.obstacles import ObstacleField
from orbitswarm.groundsim.physics import proximity
from orbitswarm.launch.text.phrases import headline_figures


def collisions(world, ticks):
    truths = [tick(world)[1] for _ in range(ticks)]
    return [(truth.t, craft, detail) for truth in truths for craft, kind, detail in truth.events if kind == "collision"]


def test_a_fast_pass_between_ticks_is_found():
    world = make_world(tick=10.0, craft=[{}, {"position": [-3333.0, 3.0, 4.0], "velocity": [1000.0, 0, 0]}])
    tick(world)
    assert world.proximity.between_living == pytest.approx(5.0, abs=1e-3)


def test_a_craft_that_brakes_and_backs_away_within_a_tick_is_caught_at_its_turn():
    world = make_world(
        tick=10.0, craft=[{"max_force": 0.0}, {"position": [30, 0, 0], "velocity": [-10, 0, 0], "mass": 1}]
    )
    tick(world, force=(2.0, 0, 0))
    assert world.proximity.between_living == pytest.approx(5.0, abs=1e-6)


def test_a_collision_is_one_event_however_long_it_lasts():
    world = make_world(swarm={"radius": 1.0}, craft=[{}, {"position": [-4.25, 0, 0], "velocity": [0.5, 0, 0]}])
    assert collisions(world, 20) == [(5.0, 0, "with craft 1")]


def test_clearance_is_to_the_surface_of_a_box_and_negative_inside():
    box = [{"position": [0, 0, 0], "half_sides": [1, 2, 3]}]
    past_an_edge = make_world(tick=10.0, obstacle=box, craft=[{"position": [-37, 5, 7], "velocity": [10, 0, 0]}])
    tick(past_an_edge)
    assert past_an_edge.proximity.to_obstacle == pytest.approx(5.0, abs=1e-6)
    through = make_world(tick=10.0, obstacle=box, craft=[{"position": [-37, 0, 0], "velocity": [10, 0, 0]}])
    tick(through)
    assert through.proximity.to_obstacle == pytest.approx(-1.0, abs=1e-3)
    assert collisions(through, 2) == [(10.0, 0, "with obstacle 0")]


@pytest.mark.parametrize("count", [20, 120], ids=["every pair", "k-d tree"])
def test_living_craft_and_wrecks_are_scored_apart_and_agree_with_brute_force(count):
    swarm = {"count": count, "scatter": 300.0, "scatter_speed": 8.0}
    world = make_world(tick=2.0, swarm=swarm, fault=[{"kind": "kill", "craft": 7, "at": 0.0}])
    for _ in range(25):
        truth = tick(world)[1]
        gap, closing = (vectors[:, None] - vectors for vectors in (truth.position, truth.velocity))
        when = np.clip(-(gap * closing).sum(-1) / ((closing**2).sum(-1) + np.eye(count)), 0, 2.0)
        least = np.linalg.norm(gap + when[..., None] * closing, axis=-1) + np.diag([np.inf] * count)
        assert world.proximity.between_living == pytest.approx(least[truth.alive][:, truth.alive].min(), abs=1e-5)
        assert world.proximity.to_wreck == {7: pytest.approx(least[7].min(), abs=1e-5)}


@pytest.mark.parametrize(
    ("path", "craft_at", "least"),
    [
        ({"waypoints": [[3, 0, 0, 0], [5, 10, 0, 0], [7, 0, 0, 0]]}, [10, 0, 0], 0),
        ({"waypoints": [[1, 10, 0, 0]]}, [11, 0, 0], 1),
        ({"waypoints": [[10, 10, 0, 0], [11, 10, 500, 0]]}, [5, -2, 0], 2),
        ({"velocity": [0, 2 * np.pi, 0], "turn_rate": [0, 0, 2 * np.pi / 5]}, [-13, 0, 0], 3),
    ],
    ids=["a visit", "a stop short", "a corner at the tick", "two whole circles"],
)
def test_clearance_follows_an_obstacles_corners_and_turns_within_a_tick(path, craft_at, least):
    world = make_world(tick=10.0, craft=[{"position": craft_at}], obstacle=[{"position": [0, 0, 0]} | path])
    tick(world)
    assert world.proximity.to_obstacle == pytest.approx(least, abs=1e-4)
    assert len(collisions(world, 1)) == (least == 0)


def test_an_accelerating_craft_is_followed_between_an_obstacles_corners():
    obstacle = {"position": [0, 40, 0], "waypoints": [[4, 0, 40, 0], [6, 18, 2, 0], [6.5, 0, 40, 0]]}
    world = make_world(tick=10.0, craft=[{"mass": 1.0}], obstacle=[obstacle])
    tick(world, force=(1, 0, 0))
    t = np.linspace(0, 10, 200_001)
    x, y = (np.interp(t, [4, 6, 6.5], values) for values in ([0, 18, 0], [40, 2, 40]))
    assert world.proximity.to_obstacle == pytest.approx(np.hypot(x - t * t / 2, y).min(), abs=1e-4)


@pytest.mark.parametrize("bystanders", [0, 1, 60])
def test_two_wrecks_that_pass_are_in_the_closest_approach_of_any(tmp_path, bystanders):
    craft = [{}, {"position": [100, 3, 0], "velocity": [-2, 0, 0]}]
    craft += [{"position": [0, 500 + 20 * place, 0]} for place in range(bystanders)]
    kills = [{"kind": "kill", "craft": wreck, "at": 5} for wreck in (0, 1)]
    summary = fly(write_scenario(tmp_path, "duration = 100"), {"craft": craft, "fault": kills})
    assert summary["metrics"]["closest_any_approach"] == pytest.approx(3)
    assert ("closest of two wrecks", "3 m") in headline_figures(summary)


@pytest.mark.parametrize("seed", range(30))
def test_the_search_for_near_pairs_misses_nothing_among_wrecks_and_fast_craft(seed, monkeypatch):
    random = np.random.default_rng(seed)
    before = random.normal(size=(70, 6)) * np.repeat([100, random.choice([0, 0.1, 5])], 3)
    before[:, 3:] += 40 + random.normal(size=(70, 3)) * random.choice([0, 30, 500], (70, 1), p=[0.8, 0.1, 0.1])
    after = before + np.hstack([before[:, 3:], np.zeros((70, 3))])
    alive = random.random(70) < random.choice([0, 0.03, 0.5, 0.95, 1])

    def swept():
        found = proximity.Proximity(np.full(70, 6.0), ObstacleField(()))
        found.sweep_craft(before, after, 1.0, alive)
        return found.closest_of_any, found.between_living, found.to_wreck, found.collisions

    searched = swept()
    monkeypatch.setattr(proximity, "SMALL_SWARM", 70)
    assert searched == swept()
