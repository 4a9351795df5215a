"""A law's scorer behind a guard: it cannot change the truth, take our names, or give what a summary cannot hold."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from ...protocol.contract.names import as_laws_own, users_traceback
from ...protocol.contract.scorer import Scorer, Truth
from ..config.top_level import SettingsError

T = TypeVar("T")


class ScorerError(Exception):
    """A law's scorer raised an error or gave a value that it had not declared."""


class LawScorer:
    """With no `scorer`, or once it has failed, this gives nothing. Names here are as the run records them."""

    def __init__(self, scorer: Scorer | None, built_in: Collection[str]) -> None:
        def recorded(name: str, *suffixes: str) -> str:
            # A name such as `offered_bit_rate.x` would pass for a topic's.
            taken = any((name + suffix).partition(".")[0] in built_in for suffix in ("", *suffixes))
            return as_laws_own(name) if taken else name

        self._scorer = scorer
        series, figures = (_declaration(scorer, attribute) for attribute in ("series", "figures"))
        self._series_names = {name: recorded(name, "_max") for name in series}
        self._figure_names = {name: recorded(name) for name in figures}
        self.series = {self._series_names[name]: unit for name, unit in series.items()}
        self.figures = {self._figure_names[name]: unit for name, unit in figures.items()}
        names = self._figure_names | self._series_names
        self.renamed = {name: ours for name, ours in names.items() if ours != name}
        self._names = {f"{name}_max": f"{ours}_max" for name, ours in self._series_names.items()} | names
        self.formed_within = _threshold(scorer.formed_within) if scorer else None

    def measure(self, truth: Truth) -> dict[str, float]:
        return self._ask(lambda scorer: _declared(scorer.measure(truth.copy()), self._series_names, "series"), {})

    def finish(self, metrics: Mapping[str, float | None]) -> dict[str, float]:
        # The scorer knows its own series by the names that it gave them.
        given = {name: metrics[ours] for name, ours in self._names.items() if ours in metrics}
        return self._ask(
            lambda scorer: _declared(scorer.finish({**metrics, **given}), self._figure_names, "figures"), {}
        )

    def headline(self) -> list[str]:
        return self._ask(lambda scorer: [self._names.get(name, name) for name in _texts(scorer.headline)], [])

    def notes(self) -> list[str]:
        return self._ask(lambda scorer: _texts(scorer.notes()), [])

    def _ask(self, question: Callable[[Scorer], T], nothing: T) -> T:
        if self._scorer is None:
            return nothing
        try:
            return question(self._scorer)
        except (Exception, SystemExit) as error:
            # It has no more say, so that the run can still be closed and its record kept.
            self._scorer = None
            hint = "; the truth is read-only, so work on a copy" if "read-only" in str(error) else ""
            raise ScorerError(f"the law's scorer failed: {error}{hint}\n{users_traceback(error)}".rstrip()) from None


def _declaration(scorer: Scorer | None, attribute: str) -> dict[str, str]:
    declared = getattr(scorer, attribute) if scorer else {}
    if not (isinstance(declared, Mapping) and all(isinstance(name, str) and name.isprintable() for name in declared)):
        raise SettingsError(f"law: its scorer's `{attribute}` must map printable names to units, not {declared!r:.80}")
    return {name: "" if unit is None else str(unit) for name, unit in declared.items()}


def _threshold(formed_within: Any) -> float | None:
    if formed_within is None:
        return None
    try:
        return float(formed_within) if math.isfinite(formed_within) else None
    except TypeError:
        raise SettingsError(f"law: its scorer's `formed_within` must be a number, not {formed_within!r:.60}") from None


def _texts(texts: Any) -> list[str]:
    return [texts] if isinstance(texts, str) else [str(text) for text in texts or ()]


def _declared(values: Mapping[str, float | None] | None, names: Mapping[str, str], attribute: str) -> dict[str, float]:
    checked = {}
    for name, value in (values or {}).items():
        if name not in names:
            raise ValueError(f"'{name}' is not declared in its `{attribute}`")
        if value is not None:
            if not math.isfinite(value):
                raise ValueError(f"'{name}' is {value}; leave out a value that has no meaning")
            # Beyond this a table's column of floats could not take a whole number.
            checked[names[name]] = value if type(value) is int and abs(value) < 2**53 else float(value)
    return checked
