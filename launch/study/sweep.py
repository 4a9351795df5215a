"""`sweep`, as Python calls it. Dask, pandas and plotly are imported only once it is called."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ...protocol.contract.names import printable
from ..scenario.checking import ScenarioSource
from .plan.grid import check_study

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: bool = True,
) -> "pd.DataFrame":
    """Fly every combination of the values in `vary`, each with the same `seeds` seeds. Gives a row a run.

    `vary` maps dotted keys to lists of values, and `overrides` to one value for all runs. `out` is the study's
    folder, by default a new one under `runs/`; called again with it, `sweep` flies only what is missing.
    Runs go to `workers` local workers (one a core by default), or to the Dask cluster at `scheduler`.
    Raises InputError before anything starts. A failed run is a row with its error, and a warning.
    """
    study = check_study(scenario, {} if vary is None else vary, overrides or {}, seeds)
    for warning in study.warnings:
        warnings.warn(printable(warning), stacklevel=2)
    from .runner import StudyRunner

    runner = StudyRunner(study, out, progress)
    runner.fly(workers, scheduler, report)
    for warning in runner.results.warnings():
        warnings.warn(printable(warning), stacklevel=2)
    return runner.results.frame()
