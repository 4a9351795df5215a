"""`find`: the least or the most of a key at which every seed meets every expectation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ....groundsim.config.top_level import WorldSettings
from ...errors import InputError
from ...scenario.checking import ScenarioSource, load_scenario
from ...scenario.dotted_keys import number_step
from ...text.phrases import counted, expectation_bounds, number
from ..plan.grid import MAX_RUNS, empty_study, positive_count
from ..plan.values import is_number, plain_value
from ..search.edge import MOST_VALUES, Bracket, EdgeSearch
from .question import Finding, Probe, Question, number_pair

if TYPE_CHECKING:
    from ..table.results_table import Results

_NEEDS_AN_EXPECTATION = """it has no [[expect]] table, so nothing says what success is. Add one, such as
  [[expect]]
  metric = "closest_approach"
  min = 10.0"""


class EdgeQuestion(Question):
    def __init__(
        self,
        source: ScenarioSource,
        least: Mapping[str, Any] | None,
        most: Mapping[str, Any] | None,
        overrides: Mapping[str, Any],
        seeds: int,
        within: float,
    ) -> None:
        asked = most if least is None else least
        if (least is None) == (most is None) or not isinstance(asked, Mapping) or len(asked) != 1:
            raise InputError("give --least or --most, with one key and its range, as in --least link.rate=100:9600")
        self.sense = "most" if least is None else "least"
        [(self.key, ends)] = asked.items()
        low, high = number_pair(self.key, ends, lambda: load_scenario(source, overrides))
        if low == high:
            raise InputError(f"{self.key}: the two ends of its range are the same")
        if self.key in overrides:
            raise InputError(f"{self.key}: it is both searched and set; drop one")
        if not (is_number(within := plain_value(within)) and 0 < within < 1):
            raise InputError(f"within: it is a share between 0 and 1, as 0.02 is 2% (got {within!r:.60})")
        if positive_count("seeds", seeds) > MAX_RUNS // MOST_VALUES:
            raise InputError(f"seeds: the limit for a search is {MAX_RUNS // MOST_VALUES:,}")
        easy, hard = (low, high) if least is None else (high, low)

        # With the easy value, as the scenario may need one; but a shorter duration would set expectations aside.
        study, base = empty_study(source, overrides, {} if self.key == "duration" else {self.key: _whole(easy)}, seeds)
        _refuse_what_cannot_be_judged(study.name, base.nominal, self.key)
        step = number_step(self.key, base.nominal.tick, base.laws)
        if step and any(abs(math.remainder(end, step)) > 1e-6 * step for end in (low, high)):
            raise InputError(f"{self.key}: both ends of its range must be multiples of {step:g}")
        self.search = EdgeSearch(easy, hard, within, step)
        question = {self.sense: self.key, "range": [low, high], "within": within}
        super().__init__(replace(study, vary={self.key: []}, question=question), base, base.nominal.tables())

    def expected_runs(self) -> int:
        return self.search.expected_count() * len(self.study.seeds)

    def round_text(self) -> str:
        return f"{self.key} = {_listed(self.search.probes)}"

    def _probes(self) -> list[Probe]:
        # Naming `expect` keeps a shorter run from leaving any expectation to the longer one.
        judged = {"expect": self._tables["expect"]} if self.key == "duration" else {}
        return [({self.key: value}, judged | {self.key: value}) for value in self.search.probes]

    def _tell(self, results: "Results") -> None:
        self.search.tell({value: not self._misses(results, value) for value in self.search.probes})

    def _misses(self, results: "Results", value: float) -> dict[int, str]:
        """Why each seed that did not succeed at a value did not."""
        index, seeds = self.study.vary[self.key].index(value), self.study.seeds
        misses = {}
        for run, seed in enumerate(seeds, index * len(seeds)):
            result = results.run_results[run]
            if result["status"] != "complete":
                misses[seed] = f"did not finish ({(result['error'] or result['status']).splitlines()[0]})"
                continue
            judged = zip(self.study.combinations[index].tables["expect"], result["expectations"], strict=True)
            if missed := [_miss_text(table | verdict) for table, verdict in judged if not verdict["met"]]:
                misses[seed] = f"missed {' and '.join(missed)}"
        return misses

    def _failure_text(self, results: "Results", value: float) -> str:
        misses, count = self._misses(results, value), len(self.study.seeds)
        seed, why = next(iter(misses.items()))
        if len(misses) > 1:
            return f"at {_listed([value])}, {len(misses)} of {count} seeds failed, and seed {seed} {why}"
        return f"at {_listed([value])}, seed {seed} {why}"

    def _conclude(self, results: "Results") -> Finding:
        search, bracket = self.search, self.search.bracket
        holes, beyond = search.failed_on_easy_side(), search.passed_on_hard_side()
        failed = bracket.failed if bracket else search.easy
        details = {
            "key": self.key,
            "nearest_failed": failed,
            "misses": {} if failed is None else self._misses(results, failed),
            "failed_on_easy_side": holes,
            "passed_on_hard_side": beyond,
            "seeds": list(self.study.seeds),
        }
        if bracket is None:
            sentence = f"Even the easy end of {self.key} fails: {self._failure_text(results, search.easy)}"
            sentence += f"; but {_listed(beyond)} passes, so is it the other way round?" if beyond else "."
            return Finding(None, sentence, details, None)
        clauses = [self._edge_text(results, bracket)]
        if not search.is_narrow():
            clauses.append(f"{len(search.passed)} values could not narrow that as far as was asked")
        if holes:
            easier = self._failure_text(results, holes[0])
            clauses.append(f"but success is NOT MONOTONIC, as the easier {_listed(holes)} failed ({easier})")
        if beyond:
            clauses.append(f"success is not monotonic, as the harder {_listed(beyond)} passed")
        sentence = "; ".join([*clauses, self._seeds_text()]) + "."
        return Finding(bracket.passed, sentence, details, {self.key: bracket.passed})

    def _edge_text(self, results: "Results", bracket: Bracket) -> str:
        found = f"The {self.sense} {self.key} that meets every expectation is {_listed([bracket.passed])}"
        if bracket.failed is None:
            return f"{found}, the end of the range, so the edge lies beyond it"
        return f"{found}; {self._failure_text(results, bracket.failed)}"

    def _seeds_text(self) -> str:
        count = len(self.study.seeds)
        if count == 1:
            return "one seed shows that it can work there, but not how often it does"
        # The highest chance of failure that would still let so many pass in a row one time in twenty.
        chance = 1 - 0.05 ** (1 / count)
        shown = f"{math.ceil(1000 * chance) / 10:g}%" if chance < 0.1 else f"{math.ceil(100 * chance)}%"
        return (
            f"{counted(count, 'seed')} show that it works there, but not that it is reliable: "
            f"up to {shown} of others could fail (95% confidence)"
        )


def _refuse_what_cannot_be_judged(name: str, scenario: WorldSettings, key: str) -> None:
    if not scenario.expect:
        raise InputError(f"{name}: {_NEEDS_AN_EXPECTATION}")
    for index, expectation in enumerate(scenario.expect):
        needs_s = max(expectation.after or 0, expectation.until or 0)
        if key != "duration" and scenario.tick_at(needs_s) > scenario.last_tick:
            raise InputError(
                f"{name}: expect[{index}] needs {needs_s:g} s and the run ends at {scenario.duration:g} s, so no "
                "value could meet it; lengthen the run, or set `expect` to what a shorter one must meet"
            )


def _miss_text(expectation: dict[str, Any]) -> str:
    measured = "no value" if expectation["measured"] is None else number(expectation["measured"], expectation["unit"])
    return f"'{expectation['name']}' ({measured}, expected {expectation_bounds(expectation)})"


def _whole(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _listed(values: list[float]) -> str:
    return ", ".join(f"{value:.12g}" for value in values)
