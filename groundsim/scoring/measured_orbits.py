"""How far the flight is from where the craft were measured to be."""

from collections import defaultdict

import numpy as np

from ...protocol.contract.scorer import Truth
from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import rtn_basis
from ...protocol.maths.ticks import time_of
from ..config.top_level import SettingsError, WorldSettings

MISS_UNITS = {"orbit_miss": "m", "orbit_miss_between": "m"}
"""Each is a series at the measured times, and a metric: its greatest."""

# A craft in low orbit moves 8 mm in this time.
_SAME_TIME_S = 1e-6


class MeasuredOrbits:
    def __init__(self, settings: WorldSettings) -> None:
        self._rotating = settings.environment.frame == "rtn"
        self.by_tick: defaultdict[int, dict[int, list[float]]] = defaultdict(dict)
        for craft, table in enumerate(settings.craft):
            for t, *position_eci in table.measured or ():
                if t < 0 or abs(time_of(tick := settings.tick_at(t), settings.tick) - t) > _SAME_TIME_S:
                    raise SettingsError(f"craft[{craft}].measured: no tick of {settings.tick:g} s lies at {t:g} s")
                self.by_tick[tick][craft] = position_eci

    def observe(self, tick: int, truth: Truth) -> dict[str, float]:
        """The greatest miss of any craft, and of any craft's place as seen from the first that is measured now."""
        if not (measured := self.by_tick.get(tick)):
            return {}
        reference, offsets = truth.reference_eci, truth.position[list(measured)]
        if self._rotating:
            offsets = offsets @ rtn_basis(reference[:3], reference[3:])
        misses = reference[:3] + offsets - np.array(list(measured.values()))
        between = {"orbit_miss_between": _longest(misses - misses[0])} if len(measured) > 1 else {}
        return {"orbit_miss": _longest(misses), **between}


def _longest(vectors: Floats) -> float:
    return float(np.hypot.reduce(vectors, axis=1).max())
