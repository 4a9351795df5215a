"""Measures each `[[expect]]` table as the run goes, and gives its verdict."""

import math
from collections.abc import Mapping
from typing import Any

from ..config.monitoring import Expectation
from ..config.top_level import WorldSettings


class Expected:
    def __init__(self, expectation: Expectation, settings: WorldSettings) -> None:
        self.expectation = expectation
        self._window = settings.ticks_in(expectation.after or 0.0, expectation.until, with_end=True)
        end_tick = settings.last_tick if expectation.until is None else settings.tick_at(expectation.until)
        self._complete_at_tick = max(self._window.start, end_tick)
        self._count = 0
        self._low, self._high = math.inf, -math.inf
        self._sum = self._root_sum_of_squares = self._final = 0.0

    def observe(self, tick: int, series: Mapping[str, float]) -> None:
        value = series.get(self.expectation.metric)
        if value is not None and tick in self._window:
            self._count += 1
            self._low, self._high = min(self._low, value), max(self._high, value)
            self._sum += value
            self._root_sum_of_squares = math.hypot(self._root_sum_of_squares, value)
            self._final = value

    def result(self, tick: int, metrics: Mapping[str, float | None], unit: str) -> dict[str, Any]:
        """`met` is None if the run ended too soon to tell, or the window holds no tick.

        A figure that never came about is a miss.
        """
        expectation = self.expectation
        measured, met = None, None
        if tick >= self._complete_at_tick and self._window:
            measured = self._statistic() if expectation.statistic else metrics.get(expectation.metric)
            low = -math.inf if expectation.min is None else expectation.min
            high = math.inf if expectation.max is None else expectation.max
            met = measured is not None and low <= measured <= high
        return expectation.model_dump() | {"unit": unit, "measured": measured, "met": met}

    def _statistic(self) -> float | None:
        if not self._count:
            return None
        return {
            "max": self._high,
            "min": self._low,
            "mean": self._sum / self._count,
            "rms": self._root_sum_of_squares / math.sqrt(self._count),
            "final": self._final,
        }[self.expectation.statistic or "final"]
