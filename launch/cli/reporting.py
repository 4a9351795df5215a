"""`report` and `export`."""

from typing import Annotated

import typer

from ..report import write_report
from ..results.export import export_oem
from ..results.run_folder import Run, RunFailed, open_run
from ..text.phrases import counted
from ..text.terminal import say, say_warning, shown_path
from .options import RunArgument

app = typer.Typer()


@app.command()
def report(run: RunArgument) -> None:
    """Write a run's report.html, even if the run is unfinished."""
    try:
        path = write_report(_opened(run))
    except OSError as error:
        raise RunFailed(f"cannot write a report in {run}: {error.strerror}") from None
    say(f"report: {shown_path(path)}")


@app.command()
def export(
    run: RunArgument,
    oem: Annotated[str, typer.Option(metavar="DIR", help="The folder for the files, craft-N.oem.")],
) -> None:
    """Write a CCSDS Orbit Ephemeris Message for each craft."""
    paths = export_oem(_opened(run), oem)
    say(f"wrote {counted(len(paths), 'OEM file')} in {shown_path(paths[0].parent)}")


def _opened(path: str) -> Run:
    run = open_run(path)
    if run.incomplete:
        say_warning(run.incomplete)
    return run
