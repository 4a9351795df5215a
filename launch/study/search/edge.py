"""Brackets the value at which success turns to failure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

MOST_VALUES = 40
_PROBES_IN_A_ROUND = 3
_CONFIRMATIONS = 3
_LOG_SCALE_FROM = 10  # times one end is the other


@dataclass(frozen=True)
class Bracket:
    passed: float
    failed: float | None  # the next value tried on the hard side; None if the hard end passed


class EdgeSearch:
    """Fly `probes`, and `tell` it which passed, until there are no more. `step` is what values are multiples of."""

    def __init__(self, easy: float, hard: float, within: float, step: float | None = None) -> None:
        self._within, self._step = within, step
        self.easy, self.hard = self._on_step(easy), self._on_step(hard)
        self.logarithmic = easy * hard > 0 and max(easy / hard, hard / easy) >= _LOG_SCALE_FROM
        self.passed: dict[float, bool] = {}
        self.bracket: Bracket | None = None
        """None until the ends have been flown, and for good if the easy one fails."""
        self.probes = [self.easy, self.hard]
        self._confirming = False

    def tell(self, passed: Mapping[float, bool]) -> None:
        self.passed |= passed
        self.probes = []
        if self._confirming or not self.passed[self.easy]:
            return
        # The first failure from the easy end, so that all that was tried short of it has passed.
        values = self._from_easy_to_hard()
        edges = (Bracket(value, harder) for value, harder in pairwise(values) if not self.passed[harder])
        self.bracket = bracket = next(edges, Bracket(self.hard, None))
        room = MOST_VALUES - _CONFIRMATIONS - len(self.passed)
        if bracket.failed is not None and (count := min(_PROBES_IN_A_ROUND, self._pieces() - 1, room)) > 0:
            self.probes = self._dividing(bracket.passed, bracket.failed, count)
        if not self.probes:
            self._confirming, self.probes = True, self._confirmations(values[: values.index(bracket.passed) + 1])

    def is_narrow(self) -> bool:
        """Whether the bracket is as tight as was asked."""
        return self._pieces() <= 1

    def failed_on_easy_side(self) -> list[float]:
        """Nearest to the bracket first."""
        values = self._from_easy_to_hard()
        easier = values[: values.index(self.bracket.passed)] if self.bracket else []
        return [value for value in reversed(easier) if not self.passed[value]]

    def passed_on_hard_side(self) -> list[float]:
        values = self._from_easy_to_hard()
        harder = values[values.index(self.bracket.passed) + 1 :] if self.bracket else values
        return [value for value in harder if self.passed[value]]

    def expected_count(self) -> int:
        """About how many values will have been flown by the end."""
        count = len(self.passed) + len(self.probes)
        if self.probes and not self._confirming:
            rounds = math.log(self._pieces(), _PROBES_IN_A_ROUND + 1) - bool(self.bracket)
            count += _CONFIRMATIONS + max(0, math.ceil(_PROBES_IN_A_ROUND * rounds))
        return min(count, MOST_VALUES)

    def _from_easy_to_hard(self) -> list[float]:
        return sorted(self.passed, reverse=self.easy > self.hard)

    def _pieces(self) -> int:
        """How many times wider the bracket is than it should be."""
        one, other = (self.bracket.passed, self.bracket.failed) if self.bracket else (self.easy, self.hard)
        if other is None:
            return 1
        if self._step:
            return round(abs(one - other) / self._step)
        if self.logarithmic:
            return math.ceil(self._distance(one, other) / math.log1p(self._within))
        size = min(abs(one), abs(other)) if one * other > 0 else 0
        if self.easy * self.hard <= 0:  # no share of zero can be reached
            size = max(size, self._within * abs(self.easy - self.hard))
        return math.ceil(abs(one - other) / (self._within * size))

    def _distance(self, one: float, other: float) -> float:
        return abs(math.log(one / other) if self.logarithmic else one - other)

    def _dividing(self, start: float, end: float, count: int) -> list[float]:
        """Up to `count` new values, evenly spaced between two, with no more digits than tell them apart."""
        shares = [place / (count + 1) for place in range(count + 2)]
        even = [start * (end / start) ** s if self.logarithmic else start + s * (end - start) for s in shares]
        values = []
        for before, value, after in zip(even, even[1:], even[2:], strict=False):
            if spacing := min(abs(value - before), abs(after - value)):
                values.append(
                    self._on_step(value) if self._step else round(value, -math.floor(math.log10(spacing / 5)))
                )
        return [value for value in dict.fromkeys(values) if min(start, end) < value < max(start, end)]

    def _confirmations(self, passing: list[float]) -> list[float]:
        """The middles of the widest stretches of the easy side that have not been tried."""
        chosen: list[float] = []
        for _ in range(_CONFIRMATIONS):
            gaps = sorted(pairwise(sorted(passing + chosen)), key=lambda gap: -self._distance(*gap))
            chosen += [middle for gap in gaps for middle in self._dividing(*gap, 1)][:1]
        return chosen

    def _on_step(self, value: float) -> float:
        if self._step is None:
            return float(value)
        return round(round(value / self._step) * self._step, 12)  # an int, if the step is one
