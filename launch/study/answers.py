"""`find` and `stress`, as Python calls them. Dask, pandas and plotly are imported only once they are called."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from ...protocol.contract.names import printable
from ..scenario.checking import ScenarioSource
from .questions.edge_question import EdgeQuestion
from .questions.fault_question import FaultQuestion
from .questions.question import Answer, Question


def find(
    scenario: ScenarioSource,
    least: Mapping[str, tuple[float, float]] | None = None,
    most: Mapping[str, tuple[float, float]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    within: float = 0.02,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = True,
) -> Answer:
    """The least or the most of one key, as in `least={"link.rate": (100, 9600)}`, that meets every expectation.

    Every one of `seeds` seeds must meet them, and the value is found to `within` that share of itself. If even
    the easy end fails, the answer's value is None, with a warning. The other arguments are those of `sweep`.
    """
    question = EdgeQuestion(scenario, least, most, overrides or {}, seeds, within)
    return _answer(question, out, workers, scheduler, report, progress)


def stress(
    scenario: ScenarioSource,
    minimise: str | None = None,
    maximise: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    kind: str = "kill",
    faults: int = 1,
    between: tuple[float, float] | None = None,
    runs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = True,
) -> Answer:
    """The victims and times of `faults` more faults that make a metric worst: the worst found, and no proof.

    It flies at most `runs` runs, by default 20 for each craft and fault, with the faults `between` two times.
    If no run gives the metric, the answer's value is None, with a warning. The other arguments are those of `sweep`.
    """
    question = FaultQuestion(scenario, minimise, maximise, overrides or {}, kind, faults, between, runs)
    return _answer(question, out, workers, scheduler, report, progress)


def _answer(
    question: Question,
    out: str | os.PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
    report: bool,
    progress: bool,
) -> Answer:
    for warning in question.study.warnings:
        warnings.warn(printable(warning), stacklevel=3)
    from .runner import StudyRunner

    runner = StudyRunner(question, out, progress)
    runner.fly(workers, scheduler, report)
    finding, details = question.finding, question.answer_document()
    assert finding and runner.folder
    for warning in runner.results.warnings() + ([finding.sentence] if finding.value is None else []):
        warnings.warn(printable(warning), stacklevel=3)
    faults = details.get("faults", [])
    return Answer(finding.value, finding.sentence, faults, runner.folder, details, runner.results.frame())
