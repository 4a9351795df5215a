"""What the page of every study has: its heading, its warnings and its failed runs."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ....groundsim.radio import traffic
from ....groundsim.scoring import safety_account, scoreboard
from ...report.page import Html, join, table, tag, write_page
from ...text.phrases import counted, number, shell_word
from ..plan.grid import describe
from ..questions.question import Finding
from ..table.results_table import Results

_MOST_FAILURES_LISTED = 50


def write_study_page(results: Results, path: Path, title: str, lead: Html | None, body: Iterable[Html | None]) -> None:
    """`lead` comes above the warnings, and `body` below them."""
    description = tag("p", results.study.description) if results.study.description else None
    head = [tag("h1", title), description, tag("p", _method(results), class_="quiet"), lead, *_banners(results)]
    write_page(path, title, [*head, *body, _constants(results), _failures(results)])


def answer_lead(finding: Finding | None, folder: Path) -> Html:
    if finding is None:
        return tag("div", "The search has not finished. The same command again goes on with it.", class_="banner bad")
    if finding.value is None:
        return tag("div", finding.sentence, class_="banner bad")
    command = tag("pre", f"orbitswarm run {shell_word(folder.absolute() / 'answer.toml')}")
    return join([tag("div", finding.sentence, class_="banner", id="answer"), tag("p", "To fly it:"), command])


def overview(
    results: Results, metrics: list[str], order: Iterable[int] | None = None, heading: str = "Overview"
) -> Html:
    """A line for each combination, or for those in `order`."""
    rows, headings = results.overview(metrics)
    note = "Mean ± standard deviation over seeds. n is given where only some runs have a value."
    return join(
        [
            tag("h2", heading),
            tag("p", note, class_="quiet") if len(results.study.seeds) > 1 else None,
            table(
                rows if order is None else [rows[i] for i in order],
                headings,
                range(len(results.study.vary), len(headings)),
            ),
        ]
    )


def grouped(metrics: list[str], plot: Callable[[str], Html]) -> list[Html]:
    """Their plots, under headings that fold."""
    radio = [name for name in metrics if name.partition(".")[0] in traffic.METRIC_UNITS]
    flight = [
        name for name in metrics if name in scoreboard.METRIC_UNITS | safety_account.METRIC_UNITS and name not in radio
    ]
    laws = [name for name in metrics if name not in radio + flight]
    return [
        tag("details", tag("summary", heading), tag("div", *map(plot, names), class_="columns"), open="")
        for heading, names in {"The law's other scores": laws, "Flight": flight, "Radio": radio}.items()
        if names
    ]


def _method(results: Results) -> str:
    study, seeds = results.study, results.study.seeds
    flown_with = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    fixed = f" Set for all: {describe(study.overrides)}." if study.overrides else ""
    each = "," if not study.vary or study.question else ": every combination is"
    return f"{counted(study.run_count, 'run')}{each} flown with {flown_with}.{fixed}"


def _banners(results: Results) -> list[Html]:
    done, total, failed = len(results.rows), results.study.run_count, len(results.failures())
    banners = [
        tag("div", text, class_="banner warn") for text in [*results.study.warnings, *results.warnings(failures=False)]
    ]
    if failed:
        link = tag("a", "their errors", href="#failures")
        text = f"{failed} of {done} runs failed. They have no metrics, so the plots leave them out; see "
        banners.insert(0, tag("div", text, link, ".", class_="banner bad"))
    if done < total and not results.study.question:
        text = f"Only {done} of {total} runs have been flown. The same command again flies the rest."
        banners.insert(0, tag("div", text, class_="banner bad"))
    return banners


def _constants(results: Results) -> Html | None:
    changing = results.changing()
    if not (metrics := [name for name in results.units if name not in changing]):
        return None
    row = next(row for row in results.rows.values() if row["status"] == "complete")
    listed = [(name, number(row[name], results.units[name])) for name in metrics if row.get(name) is not None]
    never = ", ".join(name for name in metrics if row.get(name) is None)
    note = tag("p", f"No run has a value for: {never}.", class_="quiet") if never else None
    return join([tag("h2", "The same in every run"), table(listed, ["metric", "value"]), note])


def _failures(results: Results) -> Html | None:
    if not (failures := list(results.failures().items())):
        return None
    listed = [
        tag("details", tag("summary", f"{results.study.run_label(run)}: {error.splitlines()[0]}"), tag("pre", error))
        for run, error in failures[:_MOST_FAILURES_LISTED]
    ]
    more = tag("p", "The rest are in results.parquet.") if len(failures) > len(listed) else None
    return join([tag("h2", "Failed runs", id="failures"), *listed, more])
