"""Where each sensed body will be, relative to this craft, if both coast."""

import math
from functools import lru_cache

import numpy as np

from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import rtn_basis
from ...protocol.maths.earth import MU
from ..onboard import hcw

HORIZON_RAD = 0.8
"""How far round the orbit the filter looks. Beyond, a push no longer moves a craft the way that it points."""

_FREE_SPACE_HORIZON_PERIODS = 1e5
# The least gap can fall between two times. At this ratio it is then missed by under 1% of the way to stop.
_TIME_RATIO = 1.18
_ABOUT_NORMAL = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])  # `r @` this is normal x r


class Prediction:
    """`times` are the seconds ahead at which paths are given: four within the period, then ever further apart."""

    def __init__(self, period_s: float, orbit_eci: Floats | None, frame: str) -> None:
        self.rate = 0.0  # rad/s of a circular orbit at this height
        self._basis, self._axes_rate = np.eye(3), 0.0
        if orbit_eci is not None:
            position, velocity = orbit_eci[:3], orbit_eci[3:]
            radius, basis = math.hypot(*position.tolist()), rtn_basis(position, velocity)
            self.rate = _rounded(math.sqrt(MU / radius**3))
            if frame == "rtn":
                self._axes_rate = _rounded(float(velocity @ basis[1]) / radius)
            else:
                self._basis = basis
        self.times, self._transition = _transition(period_s, self.rate, self._axes_rate)

    def of_craft(self, relative: Floats) -> Floats:
        """(n, times, 3) positions, from (n, 6) relative states. Both are in the scenario's axes."""
        local = (relative.reshape(-1, 2, 3) @ self._basis.T).reshape(-1, 6)
        return (local @ self._transition).reshape(len(relative), len(self.times), 3) @ self._basis

    def of_obstacles(self, relative: Floats, own: Floats) -> Floats:
        """An obstacle feels no gravity, so only this craft's own path, from its state `own`, bends."""
        absolute = relative + own
        return absolute[:, None, :3] + self.times[:, None] * absolute[:, None, 3:] - self.of_craft(own[None])


def _rounded(rate: float) -> float:
    """To a thousandth of itself, so that few transitions are ever worked out."""
    return math.exp(round(math.log(rate), 3))


@lru_cache(maxsize=64)
def _transition(period_s: float, rate: float, axes_rate: float) -> tuple[Floats, Floats]:
    """The times, and a (6, 3 * times) matrix from a state to its positions, in axes that turn at `axes_rate`."""
    periods = max(1.0, HORIZON_RAD / rate / period_s) if rate else _FREE_SPACE_HORIZON_PERIODS
    later = np.geomspace(1, periods, 1 + math.ceil(math.log(periods, _TIME_RATIO)))
    times = period_s * np.concatenate([[0.25, 0.5, 0.75], later])
    states = np.eye(6)
    states[:, 3:] += (axes_rate - rate) * states[:, :3] @ _ABOUT_NORMAL
    columns = []
    for t in times.tolist():
        cos, sin = math.cos((rate - axes_rate) * t), math.sin((rate - axes_rate) * t)
        turn = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        columns.append(np.array([hcw.coast(rate, state[:3], state[3:], t)[0] for state in states.tolist()]) @ turn)
    return times, np.hstack(columns)
