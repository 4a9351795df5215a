"""When the craft's safety filters steered, and what that cost."""

import contextlib

from ...protocol.contract.scorer import Truth
from ..world import World

SERIES_UNITS = {"safety_steering": "craft"}
METRIC_UNITS = {
    "safety_interventions": "",
    "safety_breaches": "",
    "safety_first": "s",
    "safety_last": "s",
    "safety_time": "s",
    "safety_delta_v": "m/s",
    "safety_extra_delta_v": "m/s",
}


class SafetyAccount:
    """Its sums are over all craft."""

    def __init__(self) -> None:
        self._events = {"safety": 0, "safety_breach": 0}
        self._first_s: float | None = None
        self._last_s: float | None = None
        self._time_s = self._changed_m_s = self._extra_m_s = 0.0

    def observe(self, world: World, truth: Truth) -> dict[str, float]:
        for _, kind, _ in truth.events:
            if kind in self._events:
                self._events[kind] += 1
        tick_s, mass = world.resolved.settings.tick, truth.mass
        # No command is applied at the tick where the run ends.
        overrides = world.overrides if world.tick < world.last_tick else {}
        for craft, detail in overrides.items():
            with contextlib.suppress(ValueError):  # an agent in another language may have sent anything
                changed_n, extra_n = map(float, detail.split())
                self._changed_m_s += changed_n * tick_s / float(mass[craft])
                self._extra_m_s += extra_n * tick_s / float(mass[craft])
            self._time_s += tick_s
            self._first_s, self._last_s = truth.t if self._first_s is None else self._first_s, truth.t
        return {"safety_steering": len(overrides)}

    def metrics(self) -> dict[str, float | None]:
        sums = round(self._time_s, 9), self._changed_m_s, self._extra_m_s
        return dict(zip(METRIC_UNITS, (*self._events.values(), self._first_s, self._last_s, *sums), strict=True))
