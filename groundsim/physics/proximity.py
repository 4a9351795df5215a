"""Closest approaches and collisions, found between ticks as well as at them."""

import math
from itertools import pairwise

import numpy as np

from ...protocol.maths.arrays import Bools, Floats, Ints
from ..geometry.obstacles import ObstacleField, surface_distance
from ..geometry.pairs import (
    SMALL_SWARM,
    all_pairs,
    distance_to_nearest,
    least_spacing,
    pairs_about,
    pairs_within,
    squared_lengths,
)

_NEGLIGIBLE_M = 1e-6
_SAMPLES = np.linspace(0.0, 1.0, 17)
_ZOOMS = 6  # each narrows the search eightfold, to 4e-6 of a step in the end


def least_distances(before: Floats, after: Floats, step_s: float, half_sides: Floats | None = None) -> Floats:
    """The least distance over a step, from rows of relative position and velocity at its two ends.

    With `half_sides`, it is the distance to the surface of that row's box.
    """
    ends = np.array([before, after])
    position, velocity = ends[:, :, :3], ends[:, :, 3:]
    if half_sides is None:
        away, distance = position, np.sqrt(squared_lengths(position))
    else:
        away = position - np.minimum(np.maximum(position, -half_sides), half_sides)
        distance = surface_distance(position, half_sides)
    least = np.minimum(distance[0], distance[1])

    # The ends are enough unless a pair closes and then opens, or moves far for its distance.
    opening = np.einsum("eij,eij->ei", away, velocity)
    turns = (opening[0] * step_s < -_NEGLIGIBLE_M * distance[0]) & (opening[1] > 0)
    travel = step_s * np.sqrt(squared_lengths(velocity).max(axis=0))
    rows = (turns | (travel > 0.25 * least + _NEGLIGIBLE_M)).nonzero()[0]
    if len(rows):
        sides = np.zeros((len(rows), 3)) if half_sides is None else half_sides[rows]
        least[rows] = np.minimum(least[rows], _search_between(before[rows], after[rows], step_s, sides))
    return least


def _cubic(before: Floats, after: Floats, step_s: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The path that matches both ends, in powers of the share of the step. Under constant acceleration it is exact."""
    chord, first, last = (after - before)[..., :3], step_s * before[..., 3:], step_s * after[..., 3:]
    return before[..., :3], first, 3 * chord - 2 * first - last, first + last - 2 * chord


def _state_within(before: Floats, after: Floats, step_s: float, elapsed_s: float) -> Floats:
    start, linear, square, cube = _cubic(before, after, step_s)
    s = elapsed_s / step_s
    return np.hstack(
        [start + s * (linear + s * (square + s * cube)), (linear + s * (2 * square + 3 * s * cube)) / step_s]
    )


def _search_between(before: Floats, after: Floats, step_s: float, half_sides: Floats) -> Floats:
    """Zoom in on the least distance along the cubic."""
    start, first, square, cube = _cubic(before[:, None], after[:, None], step_s)
    low, width = np.zeros((len(before), 1)), 1.0
    distance = low
    for _ in range(_ZOOMS):
        s = (low + width * _SAMPLES)[:, :, None]
        distance = surface_distance(start + s * (first + s * (square + s * cube)), half_sides[:, None])
        low = low + width * _SAMPLES[distance.argmin(axis=1).clip(1, 15) - 1][:, None]
        width /= 8
    return distance.min(axis=1)


class Proximity:
    """Distances are between centres, or from a centre to an obstacle's surface. Each covers one tick."""

    def __init__(self, radius: Floats, obstacles: ObstacleField) -> None:
        self._radius = radius
        self._touching_m = 2 * float(radius.max())
        self._obstacles = obstacles
        self._obstacle_sides = np.tile(obstacles.half_sides, (len(radius), 1))
        self._craft_touching: set[tuple[int, int]] = set()
        self._obstacles_touching: set[tuple[int, int]] = set()
        self.closest_of_any = math.inf
        """Of any two craft, dead or alive, in the whole run so far."""
        self.begin_tick()

    def begin_tick(self) -> None:
        self.between_living = math.inf
        self.to_wreck: dict[int, float] = {}  # from each dead craft to the nearest living one
        self.to_obstacle = math.inf  # from any living craft
        self.collisions: list[tuple[int, str]] = []  # (craft, detail), once for each encounter

    def sweep_craft(self, before: Floats, after: Floats, step_s: float, alive: Bools) -> None:
        if len(before) < 2:
            return
        first, second = self._candidates(before, after, step_s, alive)
        least = least_distances(
            before.take(second, 0) - before.take(first, 0),
            after.take(second, 0) - after.take(first, 0),
            step_s,
        )
        closest = float(least.min(initial=math.inf))
        self.closest_of_any = min(self.closest_of_any, closest)
        if alive.all():
            self.between_living = min(self.between_living, closest)
        else:
            first_alive, second_alive = alive[first], alive[second]
            self.between_living = float(least.min(where=first_alive & second_alive, initial=self.between_living))
            mixed = first_alive != second_alive
            to_wreck = np.full(len(alive), math.inf)
            np.minimum.at(to_wreck, np.where(first_alive, second, first)[mixed], least[mixed])
            for wreck in np.isfinite(to_wreck).nonzero()[0].tolist():
                self.to_wreck[wreck] = min(self.to_wreck.get(wreck, math.inf), float(to_wreck[wreck]))

        if closest < self._touching_m or self._craft_touching:
            hit = least < self._radius[first] + self._radius[second]
            pairs = zip(first[hit].tolist(), second[hit].tolist(), strict=True)
            touching = {(min(pair), max(pair)) for pair in pairs}
            self.collisions += [(a, f"with craft {b}") for a, b in sorted(touching - self._craft_touching)]
            self._craft_touching = touching

    def sweep_obstacles(self, before: Floats, after: Floats, from_s: float, step_s: float, alive: Bools) -> None:
        """`before` and `after` are the craft's states in the scenario's axes."""
        obstacles, times = self._obstacles, self._obstacles.smooth_spans(from_s, from_s + step_s)
        states = [before, *(_state_within(before, after, step_s, t - from_s) for t in times[1:-1]), after]
        for (start_s, start), (end_s, end) in pairwise(zip(times, states, strict=True)):
            middle_s = (start_s + end_s) / 2
            start, end = (
                craft[:, None] - obstacles.states_at(t, middle_s) for craft, t in ((start, start_s), (end, end_s))
            )
            self._sweep_smooth_span(start, end, end_s - start_s, alive)

    def _sweep_smooth_span(self, before: Floats, after: Floats, step_s: float, alive: Bools) -> None:
        """`before` and `after` are (n, m, 6): each craft relative to each obstacle."""
        least = least_distances(before.reshape(-1, 6), after.reshape(-1, 6), step_s, self._obstacle_sides)
        least = least.reshape(len(alive), self._obstacles.count)
        self.to_obstacle = float(least.min(where=alive[:, None], initial=self.to_obstacle))
        hit = least < self._radius[:, None]
        if self._obstacles_touching or hit.any():
            touching = {(craft, obstacle) for craft, obstacle in np.argwhere(hit).tolist()}
            self.collisions += [(a, f"with obstacle {b}") for a, b in sorted(touching - self._obstacles_touching)]
            self._obstacles_touching = touching

    def _candidates(self, before: Floats, after: Floats, step_s: float, alive: Bools) -> tuple[Ints, Ints]:
        """Every pair that could touch, or be the closest of all, of the living or to a wreck, in this step."""
        if len(before) <= SMALL_SWARM:
            return all_pairs(len(before))
        position, living, dead = after[:, :3], alive.nonzero()[0], (~alive).nonzero()[0]
        # A pair closes by no more than the two craft's travel, seen from any one motion. Most share the median's.
        velocities = np.array([before[:, 3:], after[:, 3:]]) - np.median(after[:, 3:], axis=0)
        travel = step_s * np.sqrt(squared_lengths(velocities).max(axis=0))
        spacing = least_spacing(position[living] if len(living) > 1 else position)
        reach = np.full(len(alive), max(spacing, self._touching_m) + _NEGLIGIBLE_M)
        usual = max(reach[0], 3 * float(np.median(travel)))
        usual = float(travel.max(where=travel <= usual, initial=0.0))
        found = [pairs_within(position, reach[0] + 2 * usual)]
        if len(dead) and len(living):
            reach[dead] = np.maximum(reach[dead], distance_to_nearest(position, dead, living) + _NEGLIGIBLE_M)
            found.append(pairs_about(position, dead, living, reach[dead] + travel[dead] + usual))
        # The few that are faster widen only their own search. Each finds those that are slower than itself.
        if len(fast := (travel > usual).nonzero()[0]):
            found.append(pairs_about(position, fast, np.arange(len(alive)), reach[0] + 2 * travel[fast]))
            if len(dead) and len(fast := fast[alive[fast]]):
                found.append(pairs_about(position, fast, dead, (reach + travel)[dead].max() + travel[fast]))
        first, second = map(np.concatenate, zip(*found, strict=True))
        return first, second
