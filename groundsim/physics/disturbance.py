"""`environment.disturbance`."""

import numpy as np

from ...protocol.maths.arrays import Floats
from ...protocol.maths.streams import stream

_DISTURBANCE_BLOCK_TICKS = 128


class Disturbance:
    """A uniform random acceleration on each craft, dead or alive, drawn again each tick."""

    def __init__(self, bound_m_s2: float, count: int, seed: int) -> None:
        self._bound = bound_m_s2
        self._streams = [stream(seed, "disturbance", craft) for craft in range(count)]
        self._block = np.empty(0)

    def at(self, tick: int) -> Floats:
        """Call once for each tick, in order."""
        row = tick % _DISTURBANCE_BLOCK_TICKS
        if row == 0:
            size = (_DISTURBANCE_BLOCK_TICKS, 3)
            self._block = np.stack([r.uniform(-self._bound, self._bound, size) for r in self._streams], axis=1)
        return self._block[row]
