"""Closest approaches and collisions, against geometry and brute force."""

import numpy as np
import pytest
from support.stepping import make_world, tick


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
