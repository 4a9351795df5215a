"""`verify`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..results.run_folder import RunFailed
from ..scenario.checking import load_scenario
from ..scenario.toml_input import parse_overrides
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
) -> None:
    """Fly scenarios inline, and hold them to their expectations."""
    from ..verify import verification  # brings in pyarrow, which `run` need not wait for

    values = parse_overrides(overrides or [])
    scenarios = {name: load_scenario(name, values) for name in names or verification.routine_scenarios()}
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise InputError(f"--page {page}: it must be a file in a folder that exists")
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
    if page:
        page.write_text(verification.validation_page(scenarios, summaries), encoding="utf-8")
    if failed := sorted(name for name, summary in summaries.items() if not verification.passed(summary)):
        raise RunFailed(f"{len(failed)} of {len(scenarios)} scenarios failed: {', '.join(failed)}")
    verdicts = [expectation["met"] for summary in summaries.values() for expectation in summary["expectations"]]
    unmeasured = f", {verdicts.count(None)} not measured" if None in verdicts else ""
    say(f"{verdicts.count(True)} expectations met{unmeasured}", "bold green")
