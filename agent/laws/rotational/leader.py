"""The virtual leader. Each craft, and the scorer, steps a copy of its own, and no copy is ever sent."""

import math
from collections.abc import Iterable, Sequence

from ....protocol.contract.briefing import ChartedObstacle
from ... import Vector
from ...toolkit.vectors import ZERO, minus, plus, scaled
from .avoidance import Box, avoidance
from .parameters import RotationalParams

# The pull fades inside this distance of the goal. At full strength it would chatter there.
ARRIVAL_M = 0.5
_TICKS_BETWEEN_CHECKPOINTS = 256


def goal_pull(params: RotationalParams, position: Vector) -> Vector:
    to_goal = minus(params.goal, position)
    fades_within = 1e-9 if params.variant == "printed" else ARRIVAL_M
    return scaled(to_goal, params.leader_pull / max(math.hypot(*to_goal), fades_within))


def leader_acceleration(params: RotationalParams, position: Vector, velocity: Vector, boxes: Sequence[Box]) -> Vector:
    acceleration = plus(goal_pull(params, position), velocity, -params.leader_damping)
    if params.leader_avoidance_gain:
        return plus(acceleration, avoidance(params, position, boxes), params.leader_avoidance_gain)
    return acceleration


class Leader:
    """A double integrator whose state depends on the briefing and the tick number alone.

    It must never be given anything sensed: copies a micrometre apart can pass a box on opposite sides.
    """

    def __init__(self, params: RotationalParams, charted: Iterable[ChartedObstacle], tick_s: float) -> None:
        self._params = params
        self._boxes = [Box.around(obstacle.position, obstacle.half_sides) for obstacle in charted]
        self._tick_s = tick_s
        self._tick = 0
        self._state = (params.leader_start, ZERO)
        self._checkpoints = [self._state]

    def state_at(self, tick: int) -> tuple[Vector, Vector]:
        """Position and velocity. A restarted craft's first call replays the whole path from zero."""
        if tick < self._tick:
            checkpoint, remaining = divmod(tick, _TICKS_BETWEEN_CHECKPOINTS)
            state = self._checkpoints[checkpoint]
            for _ in range(remaining):
                state = self._step(*state)
            return state
        while self._tick < tick:
            self._state = self._step(*self._state)
            self._tick += 1
            if self._tick % _TICKS_BETWEEN_CHECKPOINTS == 0:
                self._checkpoints.append(self._state)
        return self._state

    def _step(self, position: Vector, velocity: Vector) -> tuple[Vector, Vector]:
        acceleration, dt = leader_acceleration(self._params, position, velocity, self._boxes), self._tick_s
        return plus(plus(position, velocity, dt), acceleration, dt * dt / 2), plus(velocity, acceleration, dt)
