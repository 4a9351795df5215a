"""`stress`: the victims and times of the faults that make a metric worst."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ....groundsim.radio.traffic import PER_TOPIC_METRICS
from ....groundsim.scoring.scoreboard import Scoreboard
from ....protocol.contract.settings import suggest
from ....protocol.maths.ticks import time_of
from ...errors import InputError
from ...scenario.checking import Checked, ScenarioSource
from ...scenario.model import Scenario
from ...text.phrases import counted, expectation_name, number
from ..plan.grid import MAX_RUNS, Combination, empty_study, positive_count
from ..search.worst_faults import Strikes, WorstFaultSearch
from .question import Finding, Probe, Question, number_pair

if TYPE_CHECKING:
    from ..table.results_table import Results

KINDS = {"kill": "kill", "freeze": "freeze", "outage": "radio outage", "thruster": "dead thruster"}
_RUNS_FOR_A_CRAFT_AND_FAULT = 20


class FaultQuestion(Question):
    def __init__(
        self,
        source: ScenarioSource,
        minimise: str | None,
        maximise: str | None,
        overrides: Mapping[str, Any],
        kind: str,
        faults: int,
        between: Any,
        runs: int | None,
    ) -> None:
        metric = maximise if minimise is None else minimise
        if (minimise is None) == (maximise is None) or not isinstance(metric, str):
            raise InputError("give --minimise or --maximise, with a metric, as in --minimise closest_wreck_approach")
        self.metric, self.sign = metric, -1 if minimise is None else 1
        self.kind, self.fault_count = str(kind).lower(), positive_count("faults", faults)
        if self.kind not in KINDS:
            raise InputError(f"kind: `stress` cannot search for '{kind}'; {suggest(self.kind, KINDS)}")

        study, base = empty_study(source, overrides, {}, 1)
        scenario = base.scenario
        _check_metric(metric, base)
        if self.fault_count > scenario.count:
            raise InputError(f"faults: each has a victim of its own, and there are only {scenario.count} craft")
        least = scenario.count * self.fault_count
        self._runs = positive_count(
            "runs", min(MAX_RUNS, _RUNS_FOR_A_CRAFT_AND_FAULT * least) if runs is None else runs
        )
        if not least <= self._runs <= MAX_RUNS:
            raise InputError(f"runs: it must be from {least:,}, which tries every victim once, to {MAX_RUNS:,}")
        ticks, self.tick_s = _ticks_between(between, scenario), scenario.tick
        self.span_s = time_of(ticks[0], self.tick_s), time_of(ticks[-1], self.tick_s)
        self.search = WorstFaultSearch(scenario.count, ticks, self.fault_count, self._runs)

        # After the scenario's own, whose draws then stay as they are.
        places = range(len(scenario.fault), len(scenario.fault) + self.fault_count)
        self._columns = [f"fault.{place}.{key}" for place in places for key in ("craft", "at")]
        question = {"maximise" if minimise is None else "minimise": metric, "kind": self.kind}
        question |= {"faults": self.fault_count, "between": list(self.span_s), "runs": self._runs}
        study = replace(study, vary={column: [] for column in self._columns}, question=question)
        # As drawn, so that a dispersion of `fault.*.at` does not move the faults that we add.
        super().__init__(study, base, scenario.tables())

    def expected_runs(self) -> int:
        return self._runs

    def round_text(self) -> str:
        probes = self.search.probes
        victims = sorted({strikes[-1].craft for strikes in probes})
        who = ", ".join(map(str, victims)) if len(victims) <= 8 else f"{victims[0]} to {victims[-1]}"
        return (f"fault {len(probes[0])} on " if self.fault_count > 1 else "") + f"craft {who}"

    def faults(self, strikes: Strikes) -> list[dict[str, Any]]:
        return [{"kind": self.kind, "craft": craft, "at": time_of(tick, self.tick_s)} for craft, tick in strikes]

    def faults_text(self, strikes: Strikes) -> str:
        return " and ".join(f"craft {fault['craft']} at {fault['at']:.10g} s" for fault in self.faults(strikes))

    def _overrides(self, strikes: Strikes) -> dict[str, Any]:
        return {"fault": [*self._tables.get("fault", ()), *self.faults(strikes)]}

    def _probes(self) -> list[Probe]:
        def values(strikes: Strikes) -> dict[str, Any]:
            figures = (fault[key] for fault in self.faults(strikes) for key in ("craft", "at"))
            return dict(zip(self._columns, figures, strict=False))

        return [(values(strikes), self._overrides(strikes)) for strikes in self.search.probes]

    def _combination(self, values: dict[str, Any], overrides: dict[str, Any]) -> Combination:
        combination = super()._combination(values, overrides)
        return replace(combination, drawn={seed: own | self._base.drawn for seed, own in combination.drawn.items()})

    def _tell(self, results: "Results") -> None:
        column, scores = results.column(self.metric), {}
        for run, strikes in enumerate(self.search.probes, len(self.search.scores)):
            value = results.rows[run].get(column)
            scores[strikes] = None if value is None else self.sign * value
        self.search.tell(scores)

    def _conclude(self, results: "Results") -> Finding:
        scores, column = self.search.scores, results.column(self.metric)
        flown = list(scores)
        failed = [flown[run] for run, row in results.rows.items() if row["status"] != "complete"]
        null = [strikes for strikes in flown if scores[strikes] is None and strikes not in failed]
        worst = self.search.worst(self.fault_count)
        details = {
            "metric": self.metric,
            "faults": self.faults(worst or ()),
            "runs": len(flown),
            "failed": list(map(self.faults, failed)),
            "null": list(map(self.faults, null)),
        }
        unscored = [
            f"{counted(len(runs), 'run')} {what} and may be worse (first, {self.faults_text(runs[0])})"
            for runs, what in ((failed, "FAILED"), (null, f"had no {self.metric}"))
            if runs
        ]
        if worst is None:
            none = f"No run with {counted(self.fault_count, 'fault')} gave a value"
            return Finding(None, "; ".join([none, *unscored]) + ".", details, None)

        row = results.rows[flown.index(worst)]
        clauses = [
            f"The {'lowest' if self.sign > 0 else 'highest'} {self.metric} found is "
            f"{number(row[column], results.units[column])}, with a {KINDS[self.kind]} of {self.faults_text(worst)}"
        ]
        if row["missed"]:
            clauses.append("that run misses " + " and ".join(f"'{name}'" for name in row["missed"].splitlines()))
        if ties := sum(len(other) == len(worst) and scores[other] == scores[worst] for other in flown) - 1:
            clauses.append(f"{counted(ties, 'other run')} gave the same")
        fewer = self.search.worst()
        if fewer and scores[fewer] != scores[worst]:
            value = number(results.rows[flown.index(fewer)][column], results.units[column])
            clauses.append(f"fewer faults are worse still: {value} with {self.faults_text(fewer)}")
        caveat = f"this is the worst found in {counted(len(flown), 'run')} of one seed, not a proof that none is worse"
        return Finding(row[column], "; ".join([*clauses, *unscored, caveat]) + ".", details, self._overrides(worst))


def _check_metric(metric: str, checked: Checked) -> None:
    with checked.law_copy:
        known = list(Scoreboard(checked.resolved).metric_units)
    known += [f"expect.{expectation_name(e.model_dump())}" for e in checked.scenario.expect if e.statistic]
    if metric not in known and metric.partition(".")[0] not in PER_TOPIC_METRICS:
        raise InputError(f"there is no metric '{metric}'; {suggest(metric, known)}")


def _ticks_between(between: Any, scenario: Scenario) -> range:
    """A fault at the last tick would never happen."""
    start_s, end_s = (0, scenario.duration) if between is None else number_pair("between", between, lambda: scenario)
    if start_s < 0 or scenario.tick_at(end_s) > scenario.last_tick:
        raise InputError(f"between: it must lie within the run, from 0 to {scenario.duration:g} s")
    ticks = scenario.ticks_in(start_s, end_s, with_end=True)
    if not (ticks := range(ticks.start, min(ticks.stop, scenario.last_tick))):
        raise InputError(f"between: no tick at which a fault could happen lies from {start_s:g} s to {end_s:g} s")
    return ticks
