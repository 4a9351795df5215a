"""`sweep`."""

import shutil
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..results.run_folder import RunFailed
from ..scenario.toml_input import parse_overrides
from ..study.grid import check_study
from ..study.values import parse_vary
from ..text.phrases import shell_word
from ..text.terminal import say, say_table, say_warning, shown_path
from .options import NoReportOption, ScenarioArgument, SetOption

if TYPE_CHECKING:
    from ..study.results_table import Results

app = typer.Typer()

_LOG_WIDTH, _COLUMN_GAP = 160, 3


@app.command()
def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key and its values, as in link.loss=0,0.1,0.3. Repeat to cross."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Seeds for each combination, counting up from the scenario's.")
    ] = 1,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="The study's folder; a new one in runs/ if absent. Give it again to resume."),
    ] = None,
    overrides: SetOption = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local workers; one a core if absent.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster, not on a local one.")
    ] = None,
    no_report: NoReportOption = False,
) -> None:
    """Fly every combination of some keys' values, times seeds."""
    study = check_study(scenario, parse_vary(vary or []), parse_overrides(overrides or []), seeds)
    for warning in study.warnings:
        say_warning(warning)
    from ..study.runner import StudyRunner

    runner = StudyRunner(study, out)
    try:
        runner.fly(workers, scheduler, not no_report)
    except KeyboardInterrupt:
        if runner.folder:
            saved = f"{len(runner.results.rows)} of {study.run_count} runs saved"
            out = shell_word(shown_path(runner.folder))
            say(f"interrupted with {saved}; to fly the rest, run it again with --out {out}")
        raise
    results, folder = runner.results, runner.folder
    assert folder
    _say_overview(results)
    if seeds > 1:
        say(f"mean ± standard deviation over seeds {study.seeds[0]} to {study.seeds[-1]}")
    for warning in results.warnings():
        say_warning(warning)
    say(f"results: {shown_path(folder / 'results.parquet')}")
    if not no_report:
        say(f"report: {shown_path(folder / 'report.html')}")
    if len(results.failures()) == study.run_count:
        raise RunFailed("every run failed")


def _say_overview(results: "Results") -> None:
    """With as many of the headline metrics as fit without folding a figure."""
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _LOG_WIDTH
    metrics = results.headline()
    rows, headings = results.overview(metrics)
    widths = [max(map(len, column)) + _COLUMN_GAP for column in zip(headings, *rows, strict=True)]
    shown = len(headings)
    while sum(widths[:shown]) > room + 1 and shown > len(headings) - len(metrics) + 1:
        shown -= 1
    say_table((row[:shown] for row in rows), headings[:shown])
