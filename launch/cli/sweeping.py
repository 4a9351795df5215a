"""`sweep`."""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..results.run_folder import RunFailed
from ..scenario.toml_input import parse_overrides
from ..study.plan.grid import Study, check_study
from ..study.plan.values import parse_vary
from ..study.questions.question import Question
from ..text.phrases import shell_word
from ..text.terminal import say, say_table, say_warning, shown_path
from .options import NoReportOption, ScenarioArgument, SchedulerOption, SetOption, StudyOutOption, WorkersOption

if TYPE_CHECKING:
    from ..study.table.results_table import Results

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
    out: StudyOutOption = None,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Fly every combination of some keys' values, times seeds. With no --vary, a Monte Carlo study."""
    study = check_study(scenario, parse_vary(vary or []), parse_overrides(overrides or []), seeds)
    results, folder = fly_study(study, out, workers, scheduler, not no_report)
    _say_overview(results)
    if seeds > 1:
        say(f"mean ± standard deviation over seeds {study.seeds[0]} to {study.seeds[-1]}")
        if len(study.combinations) == 1:
            _say_success_and_worst_run(results)
    say_warnings_and_files(results, folder, not no_report)
    if len(results.failures()) == study.run_count:
        raise RunFailed("every run failed")


def fly_study(
    plan: Study | Question, out: str | None, workers: int | None, scheduler: str | None, report: bool
) -> tuple["Results", Path]:
    for warning in (plan.study if isinstance(plan, Question) else plan).warnings:
        say_warning(warning)
    from ..study.runner import StudyRunner

    runner = StudyRunner(plan, out)
    try:
        runner.fly(workers, scheduler, report)
    except KeyboardInterrupt:
        if runner.folder:
            of = "" if isinstance(plan, Question) else f" of {plan.run_count}"
            saved, out = f"{len(runner.results.rows)}{of} runs saved", shell_word(shown_path(runner.folder))
            say(f"interrupted with {saved}; to fly the rest, run it again with --out {out}")
        raise
    assert runner.folder
    return runner.results, runner.folder


def say_warnings_and_files(results: "Results", folder: Path, report: bool) -> None:
    for warning in results.warnings():
        say_warning(warning)
    say(f"results: {shown_path(folder / 'results.parquet')}")
    if report:
        say(f"report: {shown_path(folder / 'report.html')}")


def _say_success_and_worst_run(results: "Results") -> None:
    from ..study.table.monte_carlo import success_text, worst_run

    met, judged = results.met(0)
    if judged:
        say(success_text(met, judged), "bold")
    if worst := worst_run(results, 0):
        say(f"the worst run ({worst[1]}): {results.study.run_command(worst[0])}")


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
