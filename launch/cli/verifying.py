"""`verify`."""

import difflib
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..results.run_folder import RunFailed
from ..scenario.checking import load_scenario
from ..scenario.toml_input import parse_overrides
from ..text import phrases
from ..text.terminal import say, say_error, say_expectations, say_warning
from .options import SetOption

app = typer.Typer()


@app.command()
def verify(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Scenarios; the shipped ones if absent.")
    ] = None,
    overrides: SetOption = None,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the published figures and ours as Markdown.")
    ] = None,
    check_page: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fail, with a diff, unless FILE is what --page would write.")
    ] = None,
) -> None:
    """Fly scenarios inline, and hold them to their expectations."""
    from ..verify import verification  # brings in pyarrow, which `run` need not wait for
    from ..verify.validation_page import validation_page

    values = parse_overrides(overrides or [])
    if not names:
        names = verification.routine_scenarios()
        # A page must be whole, so for one they stay, and are refused with the command that installs the extra.
        for name in [name for name in names if verification.lacks_the_extra(name) and not (page or check_page)]:
            say(f"{name} is skipped, because it needs the extra orbitswarm[earth]")
            names.remove(name)
    scenarios = {name: load_scenario(name, values) for name in names}
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise InputError(f"--page {page}: it must be a file in a folder that exists")
    stored_page = _read_page(check_page) if check_page else ""
    shortened = {name: verification.is_shortened(name, values, scenario) for name, scenario in scenarios.items()}
    summaries = {}
    for name, summary in verification.fly_all(scenarios):
        if summary["status"] == "interrupted":
            raise typer.Exit(130)
        summaries[name] = summary
        say(f"{name} ({len(summaries)} of {len(scenarios)}), flown in {summary['wall_seconds']:.0f} s", "bold")
        for warning in summary["warnings"]:
            say_warning(warning)
        if summary["error"]:
            say_error(summary["error"])
        if summary["expectations"]:
            say_expectations(summary["expectations"])
        else:
            say("it has no [[expect]] tables, so only its flight was checked")
        say()
    fresh_page = validation_page({name: scenario.law.name for name, scenario in scenarios.items()}, summaries)
    if page:
        page.write_text(fresh_page, encoding="utf-8")
    diff = _diff(stored_page, fresh_page) if check_page else []
    for line in diff:
        say(line)
    reasons = {name: verification.failures(summaries[name], shortened[name]) for name in sorted(summaries)}
    if failed := [f"{name} ({'; '.join(why)})" for name, why in reasons.items() if why]:
        raise RunFailed(f"{len(failed)} of {len(scenarios)} scenarios failed: {', '.join(failed)}")
    if diff:
        raise RunFailed(f"{check_page} is out of date; if the change above is right, write it again with --page")
    _say_counts([expectation for summary in summaries.values() for expectation in summary["expectations"]])


def _read_page(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--check-page {path}: {error.strerror}") from None


def _diff(stored: str, fresh: str) -> list[str]:
    return list(difflib.unified_diff(stored.splitlines(), fresh.splitlines(), "stored", "now", n=0, lineterm=""))


def _say_counts(expectations: list[dict[str, Any]]) -> None:
    verdicts = [expectation["met"] for expectation in expectations]
    unmeasured = f", {verdicts.count(None)} not measured" if None in verdicts else ""
    say(f"{verdicts.count(True)} expectations met{unmeasured}", "bold green")
    agreements = Counter(map(phrases.expectation_agreement, expectations))
    if counts := [f"{word}: {agreements[word]}" for word in phrases.AGREEMENTS if agreements[word]]:
        say(f"against the papers, {', '.join(counts)}")
