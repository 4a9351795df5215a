"""A study's run_results as one table with a row a run, and as the spread over seeds of each combination."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ....groundsim.serve.simulation import library_versions
from ...text.phrases import number
from ..plan.grid import Study, wording
from ..plan.values import is_number, value_text
from ..workers.run_result import RunResult
from .store import STUDY_FORMAT

_RUN_COLUMNS = {
    "seed": "int64",
    "status": "string",
    "error": "string",
    "digest": "string",
    "expectations_met": "boolean",
    "missed": "string",
    "warnings": "string",
}
_ALWAYS_OF_INTEREST = ("delta_v_mean", "offered_bit_rate")


@dataclass(frozen=True)
class Spread:
    """One metric over the seeds of one combination that gave it a value."""

    count: int
    mean: float
    deviation: float | None
    least: float
    greatest: float

    def text(self, runs: int) -> str:
        shown = number(self.mean) + (f" ± {number(float(f'{self.deviation:.2g}'))}" if self.deviation else "")
        return shown if self.count == runs else f"{shown} (n={self.count})"


class Results:
    def __init__(self, study: Study, run_results: Mapping[int, RunResult]) -> None:
        self.study = study
        self.run_results = dict(sorted(run_results.items()))
        self.units: dict[str, str] = {}
        """Of every metric column, in order."""
        self.drawn: dict[str, None] = {}
        """The columns of drawn values, in order."""
        self.rows = {run: self._row(run, result) for run, result in self.run_results.items()}
        self.by_combination: list[list[dict[str, Any]]] = [[] for _ in study.combinations]
        for run, row in self.rows.items():
            self.by_combination[run // len(study.seeds)].append(row)

    def frame(self) -> pd.DataFrame:
        rows = self.rows.values()
        columns = {
            key: _varied_column([row.get(key) for row in rows], values) for key, values in self.study.vary.items()
        }
        columns |= {name: pd.Series([row[name] for row in rows], dtype=kind) for name, kind in _RUN_COLUMNS.items()}
        for name in self.drawn:
            drawn = [row.get(name) for row in rows]
            columns[name] = _varied_column(drawn, drawn)
        columns |= {name: pd.Series([row.get(name) for row in rows], dtype="float64") for name in self.units}
        frame = pd.DataFrame(columns)
        frame.attrs = {"format": STUDY_FORMAT, "units": self.units}
        return frame

    def spread(self, metric: str, combination: int) -> Spread | None:
        values = [row.get(metric) for row in self.by_combination[combination]]
        finite = [float(value) for value in values if value is not None and math.isfinite(value)]
        if not finite:
            return None
        deviation = statistics.stdev(finite) if len(finite) > 1 else None
        return Spread(len(finite), statistics.mean(finite), deviation, min(finite), max(finite))

    def met(self, combination: int) -> tuple[int, int]:
        """How many runs met their expectations, and how many were judged."""
        verdicts = Counter(row["expectations_met"] for row in self.by_combination[combination])
        return verdicts[True], verdicts[True] + verdicts[False]

    def failures(self) -> dict[int, str]:
        return {run: result["error"] for run, result in self.run_results.items() if result["error"]}

    def changing(self) -> list[str]:
        """The metrics that are not the same in every complete run."""
        complete = [row for row in self.rows.values() if row["status"] == "complete"]
        return [name for name in self.units if len({row.get(name) for row in complete}) > 1]

    def judged(self) -> dict[str, dict[str, Any]]:
        """The columns that the expectations of the first complete run bound, each with its [[expect]] table."""
        for run, result in self.run_results.items():
            if result["status"] == "complete":
                tables, windowed = self.study.run(run)[0].tables.get("expect", ()), _window_columns(result)
                columns = {windowed.get(i) or self.column(table["metric"]): table for i, table in enumerate(tables)}
                return {name: table for name, table in columns.items() if name in self.units}
        return {}

    def headline(self) -> list[str]:
        """The metrics that the law puts first, then fuel and radio."""
        laws = [self.column(name) for result in self.run_results.values() for name in result["headline"]]
        return [name for name in dict.fromkeys([*laws, *_ALWAYS_OF_INTEREST]) if name in self.units]

    def overview(self, metrics: list[str]) -> tuple[list[list[str]], list[str]]:
        """The rows and headings of a table with a line a combination."""
        study, counts = self.study, [len(rows) for rows in self.by_combination]
        columns = {key: [value_text(each.values.get(key)) for each in study.combinations] for key in study.vary}
        columns["runs"] = list(map(str, counts))
        if self.failures():
            columns["failed"] = [str(sum(row["status"] != "complete" for row in rows)) for rows in self.by_combination]
        if any(row["expectations_met"] is not None for row in self.rows.values()):
            columns["met"] = [f"{met}/{of}" if of else "-" for met, of in map(self.met, range(len(counts)))]
        listed = list(columns.items())
        for metric in metrics:
            spreads = [(self.spread(metric, index), count) for index, count in enumerate(counts)]
            listed.append((self.title(metric), [spread.text(count) if spread else "-" for spread, count in spreads]))
        headings, cells = zip(*listed, strict=True)
        return [list(line) for line in zip(*cells, strict=True)], list(headings)

    def title(self, metric: str) -> str:
        return f"{metric} ({self.units[metric]})" if self.units[metric] else metric

    def warnings(self, failures: bool = True) -> list[str]:
        """What the runs found that checking them had not, and what a reader of the table could overlook."""
        found: dict[str, list[tuple[int, str]]] = {}
        for run, result in self.run_results.items():
            for warning in result["warnings"]:
                if not any(known.startswith(warning) for known in self.study.warnings):
                    found.setdefault(wording(warning), []).append((run, warning))
        warnings = [self._in_runs(len(runs), *runs[0]) for runs in found.values()]
        run_results = self.run_results.items()
        if short := [run for run, result in run_results if any(e["met"] is None for e in result["expectations"])]:
            unjudged = "the run is too short to measure some expectations, and those are not judged"
            warnings.append(self._in_runs(len(short), short[0], unjudged))
        for name, ours in library_versions().items():
            if others := {result["versions"].get(name, ours) for _, result in run_results} - {ours}:
                warnings.append(
                    f"some runs were flown with {name} {', '.join(sorted(others))}, and this is {ours}: "
                    "their digests may not repeat here"
                )
        if failures and (failed := self.failures()):
            run, error = next(iter(failed.items()))
            first = f"{self.study.run_label(run)}: {error.splitlines()[0]}"
            warnings.append(f"{len(failed)} of {len(self.rows)} runs failed; the first, with {first}")
        return warnings

    def _in_runs(self, count: int, first: int, warning: str) -> str:
        where = "with" if count == 1 else f"in {count} runs, such as"
        return f"{warning} ({where} {self.study.run_label(first)})"

    def column(self, metric: str) -> str:
        """A law is free to call a metric `error`."""
        return f"metric.{metric}" if metric in _RUN_COLUMNS or metric in self.study.vary else metric

    def _row(self, run: int, result: RunResult) -> dict[str, Any]:
        combination, seed = self.study.run(run)
        verdicts = [e["met"] for e in result["expectations"] if e["met"] is not None]
        if result["status"] != "complete" and combination.tables.get("expect"):
            verdicts = [False]
        row = combination.values | {
            "seed": seed,
            "status": result["status"],
            "error": result["error"],
            "digest": result["digest"],
            "expectations_met": all(verdicts) if verdicts else None,
            "missed": "\n".join(e["name"] for e in result["expectations"] if e["met"] is False),
            "warnings": "\n".join(result["warnings"]),
        }
        for key, value in combination.drawn[seed].items():
            row[f"drawn.{key}"], self.drawn[f"drawn.{key}"] = value, None
        for name, value in result["metrics"].items():
            row[self.column(name)] = value
            self.units[self.column(name)] = result["units"].get(name, "")
        for place, name in _window_columns(result).items():
            expectation = result["expectations"][place]
            row[name], self.units[name] = expectation["measured"], expectation["unit"]
        return row


def _window_columns(result: RunResult) -> dict[int, str]:
    """The column of each expectation that has a statistic, by its place."""
    columns: dict[int, str] = {}
    for place, expectation in enumerate(result["expectations"]):
        if expectation["statistic"]:
            name = f"expect.{expectation['name']}"
            columns[place] = f"{name} [{place}]" if name in columns.values() else name
    return columns


def _varied_column(chosen: list[Any], values: list[Any]) -> pd.Series:
    """Numbers, flags or words as themselves, and anything else as the text that `--set` takes."""
    kinds = {type(value) for value in values if value is not None}
    if all(is_number(value) or value is None for value in values):
        whole = kinds == {int} and all(value is None or abs(value) < 2**63 for value in values)
        return pd.Series(chosen, dtype=("Int64" if None in values else "int64") if whole else "float64")
    if kinds in ({bool}, {str}):
        return pd.Series(chosen, dtype="boolean" if kinds == {bool} else "string")
    return pd.Series([None if value is None else value_text(value) for value in chosen], dtype="string")
