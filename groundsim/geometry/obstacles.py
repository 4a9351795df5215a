"""Obstacles on their prescribed paths, in the scenario's axes."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from ...protocol.maths.arrays import Floats
from ..config.environment import ObstacleSettings
from .pairs import squared_lengths

# A cubic follows an arc of this angle to 3e-7 of its radius.
_ARC_RAD = 0.1
FASTEST_TURN_RAD_PER_STEP = 100.0


def surface_distance(offset: Floats, half_sides: Floats) -> Floats:
    """From a point at `offset` to the surface of a box at the origin. Negative inside."""
    beyond = np.abs(offset) - half_sides
    return np.sqrt(squared_lengths(np.maximum(beyond, 0.0))) + np.minimum(beyond.max(axis=-1), 0.0)


class ObstacleField:
    def __init__(self, obstacles: Sequence[ObstacleSettings]) -> None:
        self.count = len(obstacles)
        self.half_sides = np.array([obstacle.half_sides for obstacle in obstacles]).reshape(-1, 3)
        self._at_rest = np.array([(*obstacle.position, 0, 0, 0) for obstacle in obstacles]).reshape(-1, 6)
        self._paths = {
            row: _Waypoints(obstacle) if obstacle.waypoints else _Helix(obstacle)
            for row, obstacle in enumerate(obstacles)
            if obstacle.waypoints or any(obstacle.velocity)
        }

    def rows_at(self, t: float) -> Floats:
        """(m, 9) position, velocity and half sides."""
        return np.hstack([self.states_at(t), self.half_sides])

    def smooth_spans(self, from_s: float, until_s: float) -> list[float]:
        """Times from the one to the other, between which no path has a corner or turns far."""
        within = {t for path in self._paths.values() for t in path.breaks(from_s, until_s)}
        return [from_s, *sorted(within), until_s]

    def states_at(self, t: float, span_s: float | None = None) -> Floats:
        """(m, 6) position and velocity of each centre. At a corner, on the leg that is flown at `span_s`."""
        states = self._at_rest.copy() if self._paths else self._at_rest
        for row, path in self._paths.items():
            states[row] = path.state_at(t, t if span_s is None else span_s)
        return states


class _Helix:
    """A velocity that turns at a steady rate: a line, a circle or a helix."""

    def __init__(self, obstacle: ObstacleSettings) -> None:
        self._rate = math.hypot(*obstacle.turn_rate)
        velocity = np.array(obstacle.velocity)
        axis = np.array(obstacle.turn_rate) / (self._rate or 1.0)
        turning = velocity - axis * (axis @ velocity) if self._rate else np.zeros(3)
        self._terms = np.array([obstacle.position, velocity - turning, turning, np.cross(axis, turning)])

    def breaks(self, from_s: float, until_s: float) -> list[float]:
        arcs = math.ceil(min(self._rate * (until_s - from_s), FASTEST_TURN_RAD_PER_STEP) / _ARC_RAD)
        return [from_s + (until_s - from_s) * arc / arcs for arc in range(1, arcs)]

    def state_at(self, t: float, _: float) -> Floats:
        rate = self._rate or 1.0
        cos, sin = math.cos(rate * t), math.sin(rate * t)
        return (np.array([[1.0, t, sin / rate, (1 - cos) / rate], [0.0, 1.0, cos, sin]]) @ self._terms).ravel()


class _Waypoints:
    def __init__(self, obstacle: ObstacleSettings) -> None:
        rows = np.array([(0.0, *obstacle.position), *obstacle.waypoints])
        self._times = rows[:, 0].tolist()
        self._positions = rows[:, 1:]
        legs = np.diff(rows, axis=0)
        self._velocities = np.vstack([legs[:, 1:] / legs[:, :1], np.zeros(3)])

    def breaks(self, from_s: float, until_s: float) -> list[float]:
        return self._times[bisect_right(self._times, from_s) : bisect_left(self._times, until_s)]

    def state_at(self, t: float, leg_at_s: float) -> Floats:
        leg = bisect_right(self._times, leg_at_s) - 1
        velocity = self._velocities[leg]
        return np.concatenate([self._positions[leg] + (t - self._times[leg]) * velocity, velocity])
