"""The Hill-Clohessy-Wiltshire model: linear motion near a circular orbit, in rtn axes.

`mean_motion` is the reference orbit's, in rad/s. Zero gives free space.
"""

import math
from collections.abc import Sequence

from ...protocol.maths.arrays import Vector


def acceleration(mean_motion: float, position: Sequence[float], velocity: Sequence[float]) -> Vector:
    """m/s^2 with no thrust. Subtract it from a command to fly as if in free space."""
    n = mean_motion
    return (2 * n * velocity[1] + 3 * n * n * position[0], -2 * n * velocity[0], -n * n * position[2])


def coast(
    mean_motion: float, position: Sequence[float], velocity: Sequence[float], duration: float
) -> tuple[Vector, Vector]:
    """Position and velocity after `duration` seconds with no thrust, in closed form."""
    n, t = mean_motion, duration
    x, y, z = position
    vx, vy, vz = velocity
    sin, cos = math.sin(n * t), math.cos(n * t)
    versine = 2 * math.sin(n * t / 2) ** 2  # 1 - cos, without the cancellation
    sin_over_n, versine_over_n = (sin / n, versine / n) if n else (t, 0.0)
    return (
        (
            x + 3 * versine * x + sin_over_n * vx + 2 * versine_over_n * vy,
            y + 6 * (sin - n * t) * x - 2 * versine_over_n * vx + (4 * sin_over_n - 3 * t) * vy,
            cos * z + sin_over_n * vz,
        ),
        (
            3 * n * sin * x + cos * vx + 2 * sin * vy,
            -6 * n * versine * x - 2 * sin * vx + (1 - 4 * versine) * vy,
            -n * sin * z + cos * vz,
        ),
    )
