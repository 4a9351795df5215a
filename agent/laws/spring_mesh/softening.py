"""Keeping the mesh stable on a radio of limited rate, where a measurement can be of any age."""

import math

from .forces import Measurement
from .parameters import MeshParams

LEAST_SHARE = 0.1
"""Of the gains: enough to hold a swarm together in a low orbit, and too little to pass for a working radio."""
# Of the delay margin. Ages swing about their mean, and a mesh at its margin rings for ever.
_MARGIN_USED = 0.7


def bearable_lag(params: MeshParams, eigenvalue: float) -> float:
    """s. With kd times s and ks times s^2 a mode is the same, only slower, so it bears this over s."""
    damping, stiffness = eigenvalue * params.kd, eigenvalue * params.ks
    crossover = math.sqrt((damping**2 + math.hypot(damping**2, 2 * stiffness)) / 2)  # rad/s
    return _MARGIN_USED * math.atan2(damping * crossover, stiffness) / crossover


def soften(
    params: MeshParams, step_s: float, received: list[Measurement], sensed: list[Measurement]
) -> tuple[list[Measurement], dict[int, float]]:
    """What each spring works from, and its share of the gains.

    One that would be softer than LEAST_SHARE holds on at that share by the craft's own sensors.
    """
    chosen = {measurement[0]: (measurement, LEAST_SHARE) for measurement in sensed}
    # No eigenvalue of a Laplacian is above twice the degree.
    lag_s = bearable_lag(params, 2 * max(1, len(sensed), len(received)))
    for measurement in received:
        other, age_s = measurement[:2]
        share = min(1.0, lag_s / (age_s + step_s / 2))
        if share >= LEAST_SHARE or other not in chosen:
            chosen[other] = measurement, share
    return [measurement for measurement, _ in chosen.values()], {other: share for other, (_, share) in chosen.items()}
