"""`find` and `stress`."""

from typing import Annotated

import typer

from ..errors import InputError
from ..results.run_folder import RunFailed
from ..scenario.toml_input import parse_overrides
from ..study.questions.edge_question import EdgeQuestion
from ..study.questions.fault_question import KINDS, FaultQuestion
from ..study.questions.question import Question
from ..text.phrases import shell_word
from ..text.terminal import say, shown_path
from .options import NoReportOption, ScenarioArgument, SchedulerOption, SetOption, StudyOutOption, WorkersOption
from .sweeping import fly_study, say_warnings_and_files

app = typer.Typer()


@app.command()
def find(
    scenario: ScenarioArgument,
    least: Annotated[
        str | None, typer.Option(metavar="KEY=LOW:HIGH", help="Find the least that works, as in link.rate=100:9600.")
    ] = None,
    most: Annotated[
        str | None, typer.Option(metavar="KEY=LOW:HIGH", help="Find the most that works, as in link.loss=0:1.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Seeds that must all succeed, from the scenario's up.")] = 1,
    within: Annotated[float, typer.Option(metavar="SHARE", help="How closely, as a share of the value.")] = 0.02,
    out: StudyOutOption = None,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Find the least or the most of a key at which every seed meets every expectation."""
    ranges = _key_and_range("--least", least), _key_and_range("--most", most)
    question = EdgeQuestion(scenario, *ranges, parse_overrides(overrides or []), seeds, within)
    _answer(question, out, workers, scheduler, not no_report)


@app.command()
def stress(
    scenario: ScenarioArgument,
    minimise: Annotated[str | None, typer.Option(metavar="METRIC", help="A metric that is worse when lower.")] = None,
    maximise: Annotated[str | None, typer.Option(metavar="METRIC", help="A metric that is worse when higher.")] = None,
    kind: Annotated[str, typer.Option(metavar="|".join(KINDS), help="Of fault. Each lasts to the end.")] = "kill",
    faults: Annotated[int, typer.Option(metavar="K", help="How many to add to the scenario's own.")] = 1,
    between: Annotated[
        str | None, typer.Option(metavar="T0:T1", help="When they may happen, in seconds; at any time if absent.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(metavar="N", help="The most to fly; 20 for each craft and fault if absent.")
    ] = None,
    out: StudyOutOption = None,
    overrides: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    no_report: NoReportOption = False,
) -> None:
    """Find the victims and times of the faults that make a metric worst."""
    question = FaultQuestion(
        scenario, minimise, maximise, parse_overrides(overrides or []), kind, faults, between, runs
    )
    _answer(question, out, workers, scheduler, not no_report)


def _key_and_range(flag: str, typed: str | None) -> dict[str, str] | None:
    if typed is None:
        return None
    key, equals, ends = (part.strip() for part in typed.partition("="))
    if not key or not equals:
        raise InputError(f"{flag} {typed}: write KEY=LOW:HIGH, as in {flag} link.rate=100:9600")
    return {key: ends}


def _answer(question: Question, out: str | None, workers: int | None, scheduler: str | None, report: bool) -> None:
    results, folder = fly_study(question, out, workers, scheduler, report)
    say_warnings_and_files(results, folder, report)
    assert question.finding
    if question.finding.value is None:
        raise RunFailed(question.finding.sentence)
    say(f"fly the answer: orbitswarm run {shell_word(shown_path(folder / 'answer.toml'))}")
    say(question.finding.sentence, "bold")
