"""Looks for the victims and ticks of the faults that give the lowest score."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_COARSE_SHARE = 0.6
_DIPS_IN_A_ROUND = 3


class Strike(NamedTuple):
    craft: int
    tick: int


Strikes = tuple[Strike, ...]


@dataclass(frozen=True)
class _Dip:
    """A strike that scores no higher than those tried before and after it on the same craft."""

    score: float
    could_reach: float  # if the score falls as far again as it rises to a neighbour
    untried: list[Strike]  # half way to each neighbour


class WorstFaultSearch:
    """Fly `probes`, and `tell` it their scores, until there are no more. A run with no score is told as None.

    Faults are added one at a time, each to the worst found so far, and each with its share of the runs left.
    """

    def __init__(self, craft_count: int, ticks: range, faults: int, runs: int) -> None:
        self._craft_count, self._ticks, self._faults, self._runs = craft_count, ticks, faults, runs
        self.scores: dict[Strikes, float | None] = {}
        self._add_fault_to(())

    def tell(self, scores: Mapping[Strikes, float | None]) -> None:
        self.scores |= scores
        strikes = self._round_the_dips() or self._in_the_widest_gaps()
        self.probes = [(*self._fixed, strike) for strike in strikes][: self._last_run - len(self.scores)]
        count = len(self._fixed) + 1
        if not self.probes and count < self._faults and (worst := self.worst(count)):
            self._add_fault_to(worst)

    def worst(self, count: int | None = None) -> Strikes | None:
        """Of the runs with that many faults, or of all. The first flown wins a tie."""
        scored = {key: score for key, score in self.scores.items() if count in (None, len(key)) and score is not None}
        return min(scored, key=scored.__getitem__, default=None)

    def _add_fault_to(self, fixed: Strikes) -> None:
        self._fixed = fixed
        victims = sorted(set(range(self._craft_count)) - {strike.craft for strike in fixed})
        runs = (self._runs - len(self.scores)) // (self._faults - len(fixed))
        self._last_run = len(self.scores) + runs
        times = max(1, int(_COARSE_SHARE * runs / len(victims)))
        if runs >= len(victims) * len(self._ticks):
            times = len(self._ticks)
        # The ends are often the worst, but on their own they would say nothing of the rest.
        shares = np.linspace(0, 1, times) if times > 2 else (np.arange(times) + 0.5) / times
        ticks = dict.fromkeys(self._ticks[round(share * (len(self._ticks) - 1))] for share in shares)
        self.probes = [(*fixed, Strike(craft, tick)) for craft in victims for tick in ticks]

    def _by_victim(self) -> dict[int, dict[int, float | None]]:
        """The scores of the fault now being added, in order of time."""
        series: dict[int, dict[int, float | None]] = {}
        for strikes in sorted(self.scores):
            if strikes[:-1] == self._fixed:
                series.setdefault(strikes[-1].craft, {})[strikes[-1].tick] = self.scores[strikes]
        return series

    def _dips(self) -> Iterator[_Dip]:
        for craft, scores in self._by_victim().items():
            ticks = [None, *scores, None]
            for before, tick, after in zip(ticks, scores, ticks[2:], strict=False):
                if (score := scores[tick]) is None:
                    continue
                beside = [scores[other] for other in (before, after) if other is not None]
                rises = [other - score for other in beside if other is not None]
                if rises and (min(rises) < 0 or max(rises) == 0):
                    continue
                earlier = self._ticks[0] if before is None else (before + tick) // 2
                later = self._ticks[-1] if after is None else math.ceil((tick + after) / 2)
                if untried := [Strike(craft, other) for other in (earlier, later) if other not in scores]:
                    yield _Dip(score, score - max(rises, default=0), untried)

    def _round_the_dips(self) -> list[Strike]:
        """The lowest, and the most promising: a narrow dip shows on a coarse grid only by its flanks."""
        dips = sorted(self._dips(), key=lambda dip: dip.score)
        chosen = dips[:1] + sorted(dips[1:], key=lambda dip: dip.could_reach)[: _DIPS_IN_A_ROUND - 1]
        return list(dict.fromkeys(strike for dip in chosen for strike in dip.untried))

    def _in_the_widest_gaps(self) -> list[Strike]:
        gaps = [
            (end - start, Strike(craft, (start + end) // 2))
            for craft, scores in self._by_victim().items()
            for start, end in pairwise([self._ticks.start - 1, *scores, self._ticks.stop])
            if end - start > 1
        ]
        return [strike for _, strike in sorted(gaps, key=lambda gap: -gap[0])[: 2 * _DIPS_IN_A_ROUND]]
