"""Where an instance has got to since it was last seen, and whether a ring that relies on that is stable."""

import math
from collections.abc import Callable

import numpy as np

from ...toolkit.vectors import ZERO
from .algebra import IDENTITY
from .parameters import VirtualStructureParams
from .structure import STEADY, Instance, advance, pull

# Of the goal motion's time constant. It keeps the model within 1% of the continuous motion.
_MODEL_STEP_SHARE = 0.01


class Predictor:
    """`goal_at` gives the pattern in force at a time."""

    def __init__(self, params: VirtualStructureParams, period_s: float, goal_at: Callable[[float], Instance]) -> None:
        self._treatment = params.old_messages
        self._gain, self._damping = params.goal_gain, params.goal_damping
        self._goal_at = goal_at
        self._longest_step_s = max(period_s, _MODEL_STEP_SHARE / max(self._damping, math.sqrt(self._gain)))

    def treat(self, instance: Instance, since: float, now: float) -> Instance:
        """An instance of time `since`, brought to `now` as `old_messages` says."""
        if self._treatment == "hold":
            return instance
        if self._treatment == "linear":
            return advance(instance, STEADY, now - since)
        return self.fly(instance, since, now)

    def fly(self, instance: Instance, since: float, now: float) -> Instance:
        """The motion of an instance with no neighbours and no braking."""
        steps = math.ceil((now - since) / self._longest_step_s)
        for step in range(steps):
            step_s = (now - since) / steps
            goal = self._goal_at(since + step * step_s)
            instance = advance(instance, pull(instance, goal, self._gain, self._damping), step_s)
        return instance


def is_stable_with_delay(params: VirtualStructureParams, count: int, period_s: float, delay_s: float) -> bool:
    """Nyquist's test on the linearised ring with no braking, where every message is `delay_s` old."""
    # The x axis starts with a unit offset and the y axis with a unit rate, which gives the treatment's matrix.
    rest = Instance(ZERO, ZERO, IDENTITY, ZERO, ZERO, ZERO)
    probe = rest._replace(position=(1.0, 0.0, 0.0), velocity=(0.0, 1.0, 0.0))
    treated = Predictor(params, period_s, lambda _: rest).treat(probe, 0.0, delay_s)
    per_offset, per_rate, _ = params.sync_gain * np.array(treated.position) + params.sync_damping * np.array(
        treated.velocity
    )
    degree = min(2, count - 1)
    stiffness, damping = (
        params.goal_gain + degree * params.sync_gain,
        params.goal_damping + degree * params.sync_damping,
    )
    # The loop's gain is well below one beyond this frequency.
    highest = 10 * (damping + abs(per_rate) + math.sqrt(stiffness + abs(per_offset)))
    s = 1j * np.append(0.0, np.geomspace(1e-3 * math.sqrt(params.goal_gain), highest, 20_000))
    loop = degree * (per_offset + per_rate * s) * np.exp(-s * delay_s) / (s * s + damping * s + stiffness)
    # The two extreme modes: all instances together, and each against its neighbours.
    modes = (1.0, math.cos(2 * math.pi * (count // 2) / count))
    return all(abs(np.unwrap(np.angle(1 - mode * loop))[-1]) < math.pi / 2 for mode in modes)
