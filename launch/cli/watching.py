"""`watch` and `inject`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from ...groundsim.record.request_files import flying_host
from ..errors import InputError
from ..live.injection import open_when_started, request_fault
from ..live.listening import LOOPBACK, Listener
from ..text.terminal import say, say_warning, shown_path
from .options import NoBrowserOption, PortOption, RunArgument

app = typer.Typer()


@app.command()
def watch(
    run: RunArgument,
    port: PortOption = None,
    no_browser: NoBrowserOption = False,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Listen here, and not on loopback. The page is not encrypted.")
    ] = LOOPBACK,
    flown_by: Annotated[
        str | None,
        typer.Option(metavar="HOST", help="RUN is a folder of runs: wait for one that a groundsim on HOST is flying."),
    ] = None,
) -> None:
    """Serve a live page of a run, flying or finished, until Ctrl-C."""
    flown = None if flown_by else open_when_started(run)
    listener = Listener.open(port, host)
    flown = flown or open_when_started(_wait_for_run(Path(run).expanduser(), flown_by or ""))
    say(f"live page: {listener.url}")
    if not no_browser:
        listener.open_browser()
    from ..live.web import serve_page  # brings in pandas and aiohttp

    serve_page(flown, listener)


@app.command()
def inject(
    run: RunArgument,
    fault: Annotated[
        str, typer.Argument(metavar="FAULT", help="""As in [[fault]], with no `at`: '{kind="kill",craft=3}'.""")
    ],
) -> None:
    """Apply a fault now, to a run that is flying. The run still replays."""
    answer = request_fault(run, fault)
    say(answer["headline"])
    if answer["warning"]:
        say_warning(answer["warning"])


def _wait_for_run(runs: Path, host: str) -> Path:
    if not runs.is_dir():
        raise InputError(f"{runs}: there is no such folder")
    say(f"waiting for a run in {shown_path(runs)} that {host} is flying")
    while not (flying := [folder for folder in runs.iterdir() if flying_host(folder) == host]):
        time.sleep(0.1)
    return max(flying, key=lambda folder: folder.stat().st_mtime)
