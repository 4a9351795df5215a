"""`run` and `replay`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..live.beside_run import PageProcess
from ..live.listening import Listener
from ..results.run_folder import Run, RunFailed, open_run
from ..scenario.checking import check_scenario
from ..scenario.toml_input import parse_overrides
from ..shells.choice import ShellChoice
from ..shells.running import add_report, fly
from ..text.terminal import TerminalWatcher, say, say_summary, shown_path
from .options import (
    DirectOption,
    NoBrowserOption,
    NoReportOption,
    OutOption,
    PaceOption,
    PortOption,
    RealtimeOption,
    RunArgument,
    ScenarioArgument,
    SetOption,
)

app = typer.Typer()


@app.command()
def run(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    out: OutOption = None,
    inline: Annotated[bool, typer.Option("--inline", help="Fly in this one process, with the same result.")] = False,
    realtime: RealtimeOption = None,
    direct: DirectOption = False,
    no_report: NoReportOption = False,
    pace: PaceOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Open a live page, and fly at a pace that a person can follow.")
    ] = False,
    port: PortOption = None,
    no_browser: NoBrowserOption = False,
) -> None:
    """Fly a scenario, with one process for each craft."""
    shell = ShellChoice.from_options(inline, realtime, direct, pace)
    if not watch and (port is not None or no_browser):
        raise InputError("--port and --no-browser are for the live page; add --watch")
    checked = check_scenario(scenario, parse_overrides(overrides or []))
    watcher = TerminalWatcher(checked.scenario.name, checked.scenario.tick)
    with contextlib.ExitStack() as cleanup:

        def serve_page(folder: Path) -> None:
            cleanup.callback(PageProcess(listener, folder).close)
            watcher.note(f"live page: {listener.url}")
            if shell.pace and not pace:
                watcher.note(f"flying at {shell.pace:g} times the wall clock; --pace sets another speed")
            if not no_browser:
                listener.open_browser()
            listener.socket.close()  # or a browser would wait on it for ever, should the page's process die

        if watch:
            shell, listener = shell.watched(checked), Listener.open(port)
            cleanup.enter_context(listener.socket)
        conclude(fly(checked, shell, watcher, out, serve_page if watch else None), watcher, report=not no_report)


@app.command()
def replay(run: RunArgument) -> None:
    """Fly a recorded run again, in one process, and compare its digests."""
    from ..verify.replay import replay_run  # brings in pyarrow, which `run` need not wait for

    recorded = open_run(run)
    name, tick_s = recorded.path.resolve().name, recorded.scenario.get("tick", 1.0)
    replayed = replay_run(recorded, TerminalWatcher(name, tick_s))
    say(f"recorded digest {recorded.digest}")
    if replayed.digest:
        say(f"replayed digest {replayed.digest}")
    if replayed.difference:
        raise RunFailed(replayed.difference)
    say(f"identical, bit for bit, from t = 0 to {recorded.summary['t']:g} s", "bold green")


def conclude(flown: Run, watcher: TerminalWatcher, report: bool) -> None:
    """Show a run's summary, and leave with its exit status."""
    say_summary(flown.summary)
    for warning in flown.summary["warnings"]:
        if warning not in watcher.warned:
            watcher.warn(warning)
    # An interrupted run leaves at once; `orbitswarm report` can still be asked for one.
    if report and flown.status != "interrupted" and (page := add_report(flown, watcher)):
        say(f"report: {shown_path(page)}")
    say(f"run folder: {shown_path(flown.path)}")
    if flown.status == "interrupted":
        raise typer.Exit(130)
    if flown.status != "complete":
        raise RunFailed(flown.summary["error"], flown)
