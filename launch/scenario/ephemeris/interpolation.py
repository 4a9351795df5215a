"""A state between those of a table, and how far out it may be."""

from datetime import datetime

import numpy as np

from ....protocol.maths import earth
from ....protocol.maths.arrays import Floats
from .coasting import coast_to_epoch

NODES = 10
_GOOD_ENOUGH_M = 0.05
_MARGIN = 10  # at a burn, leaving out one state shows only about a tenth of a polynomial's error


def interpolate_to_epoch(epoch: datetime, times_s: Floats, states_gcrf: Floats) -> tuple[Floats, float]:
    """The state at time zero, and its likely error in metres.

    A polynomial assumes nothing of the forces, so it is best where states are close. Where they are not, or a burn
    bends it, it is better to fly from the state on each side. Each way measures its own error, and the smaller wins.
    """
    after = int(np.searchsorted(times_s, 0.0))
    seconds_per_radian = np.sqrt(np.linalg.norm(states_gcrf[after, :3]) ** 3 / earth.MU)

    def size_m(error: Floats) -> float:
        """An error in velocity counts as the distance that it becomes in a radian of the orbit."""
        return float(np.linalg.norm(error[:3]) + seconds_per_radian * np.linalg.norm(error[3:]))

    fitted, fit_doubt_m = states_gcrf[after], np.inf
    # Through states far apart, two polynomials can agree and both be wrong.
    if len(times_s) > 3 and times_s[after] - times_s[after - 1] < seconds_per_radian:
        fitted = _lagrange(times_s, states_gcrf)
        fewer = (slice(1, None), slice(-1))
        fit_doubt_m = _MARGIN * max(size_m(fitted - _lagrange(times_s[rows], states_gcrf[rows])) for rows in fewer)
    if fit_doubt_m < _GOOD_ENOUGH_M:
        return fitted, fit_doubt_m
    onward, back = (coast_to_epoch(epoch, times_s[row], states_gcrf[row]) for row in (after - 1, after))
    share = times_s[after - 1] / (times_s[after - 1] - times_s[after])
    flight_doubt_m = min(share, 1 - share) * size_m(back - onward)
    if fit_doubt_m < flight_doubt_m:
        return fitted, fit_doubt_m
    return onward + share * (back - onward), flight_doubt_m


def _lagrange(times_s: Floats, states: Floats) -> Floats:
    # scipy's interpolator shuffles its nodes at random, so its last bits differ from run to run.
    others = [np.delete(times_s, node) for node in range(len(times_s))]
    weights = np.array([np.prod(rest / (rest - time_s)) for time_s, rest in zip(times_s, others, strict=True)])
    return (weights[:, None] * states).sum(axis=0)
