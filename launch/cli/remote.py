"""`groundsim`, `agent`, `keygen` and `compose`: a swarm whose parts are started one by one."""

import logging
import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...agent.process.arguments import AgentArguments
from ...protocol.transport.keys import read_key_file, write_key_file
from ..errors import InputError
from ..results.run_folder import Run, RunFailed
from ..scenario.checking import check_scenario
from ..scenario.portable import fingerprint
from ..scenario.toml_input import parse_overrides
from ..shells.addresses import DEFAULT_ADDRESS, connect_address, listen_address
from ..shells.child_processes import child_environment, code_file, import_path
from ..shells.choice import ShellChoice
from ..shells.running import prepare_folder
from ..text.terminal import TerminalWatcher, say, say_warning, shown_path
from .flying import conclude
from .options import (
    DirectOption,
    NoReportOption,
    OutOption,
    PaceOption,
    PortOption,
    RealtimeOption,
    ScenarioArgument,
    SetOption,
)

app = typer.Typer()

KeyOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="Encrypt, and deal only with holders of this file from `keygen`.")
]


@app.command()
def groundsim(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where agents join. It uses this port and the next.")
    ] = DEFAULT_ADDRESS,
    key: KeyOption = None,
    is_open: Annotated[bool, typer.Option("--open", help="Listen beyond loopback with no key.")] = False,
    out: OutOption = None,
    realtime: RealtimeOption = None,
    direct: DirectOption = False,
    no_report: NoReportOption = False,
    pace: PaceOption = None,
) -> None:
    """Start only the groundsim, and fly when every craft's agent has joined."""
    # These bring in pyarrow, which no other command here need wait for.
    from ...groundsim.serve.simulation import RunError
    from ..shells.lone_groundsim import serve

    shell, secret_key = ShellChoice.from_options(False, realtime, direct, pace), _read_key(key, is_open)
    checked = shell.adapt(check_scenario(scenario, parse_overrides(overrides or [])))
    address = listen_address(listen, may_leave_loopback=bool(secret_key) or is_open)
    watcher = TerminalWatcher(checked.scenario.name, checked.scenario.tick)
    folder = prepare_folder(checked, watcher, out)
    logging.getLogger("orbitswarm").addHandler(_WarningsShown(watcher))
    listening = f"listening on {address.removeprefix('tcp://')} and the next port, with {'a' if key else 'no'} key"
    try:
        summary = serve(checked, shell, folder, address, watcher, lambda _: watcher.note(listening), secret_key)
    except RunError as error:
        raise RunFailed(str(error)) from None
    finally:
        watcher.release_terminal()
    conclude(Run(folder, summary), watcher, report=not no_report)


@app.command()
def agent(
    scenario: ScenarioArgument,
    craft: Annotated[
        str, typer.Option(metavar="N", help="The id of the craft to fly, or FIRST-LAST for a process for each.")
    ],
    overrides: SetOption = None,
    connect: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the groundsim listens.")] = DEFAULT_ADDRESS,
    key: KeyOption = None,
    is_open: Annotated[
        bool, typer.Option("--open", help="In a --direct run, publish beyond loopback with no key.")
    ] = False,
    spare: Annotated[
        bool,
        typer.Option("--spare", help="Stay through the craft's deaths, with a process ready for `inject` to restart."),
    ] = False,
) -> None:
    """Start only a craft's agent. Give it the groundsim's scenario and --set values."""
    _read_key(key, is_open)
    address = connect_address(connect)
    checked = check_scenario(scenario, parse_overrides(overrides or []))
    settings = checked.scenario
    ids = _craft_ids(craft, settings.count)
    if spare and len(ids) > 1:
        raise InputError("--spare stands by for one craft; start an agent for each")
    code = code_file(checked.codes)
    command = AgentArguments(
        ids,
        settings.law.name,
        address,
        fingerprint(checked),
        settings.agents.join_timeout,
        key_file=key and os.path.expanduser(key),
        open=is_open,
        keeper=spare or len(ids) > 1 or checked.resolved.restarts(ids[0]),
        spare=spare,
        import_path=import_path(),
        protocol_version=checked.resolved.protocol_version,
        code_descriptor=code.fileno(),
    ).command()
    sys.stdout.flush()
    # The scenario holds the truth, so the process that flies is one that has never read it.
    os.execve(command[0], command, child_environment())


@app.command()
def keygen(file: Annotated[str, typer.Argument(metavar="FILE", help="The key file to make.")]) -> None:
    """Make a key file, to give to the groundsim and every agent as --key."""
    try:
        write_key_file(Path(file).expanduser())
    except FileExistsError:
        raise InputError(f"{file} already exists, and a key is never replaced; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    say(f"wrote {file}; copy it privately to each host, because whoever holds it can join and listen")


@app.command()
def compose(
    scenario: ScenarioArgument,
    overrides: SetOption = None,
    realtime: RealtimeOption = None,
    direct: DirectOption = False,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Write a whole build context here, which needs no clone.")
    ] = None,
    pace: PaceOption = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Add the live page, and fly at a pace that a person can follow.")
    ] = False,
    port: PortOption = None,
) -> None:
    """Print a Compose file with a container for each craft, to save in a clone's root."""
    from ..deploy.compose import WATCH_PORT, Composition

    if port is not None and not (watch and port):
        raise InputError("--port is the live page's, from 1 to 65535, and needs --watch")
    shell = ShellChoice.from_options(False, realtime, direct, pace)
    composition = Composition(scenario, overrides or [], shell, (port or WATCH_PORT) if watch else None)
    for warning in composition.warnings:
        say_warning(warning)
    if out is None:
        sys.stdout.write(composition.file_for_clone())
        return
    folder = Path(out).expanduser()
    composition.write_context(folder)
    say(f"wrote {shown_path(folder)}; fly it with `docker compose up` in that folder")


def _craft_ids(text: str, count: int) -> list[int]:
    if not (given := re.fullmatch(r"\s*([-+]?\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text)):
        raise InputError(f"--craft {text}: give an id such as 3, or a range such as 0-7")
    first, last = int(given[1]), int(given[2] or given[1])
    if first > last:
        raise InputError(f"--craft {text}: give the lower id first")
    if first < 0 or last >= count:
        raise InputError(f"--craft {text}: there is no such craft; ids run from 0 to {count - 1}")
    return list(range(first, last + 1))


def _read_key(key: str | None, is_open: bool) -> bytes | None:
    if key is None:
        return None
    if is_open:
        raise InputError("--key and --open cannot go together: --open means that there is no key")
    try:
        return read_key_file(os.path.expanduser(key))
    except OSError as error:
        raise InputError(f"--key {key}: cannot read it: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"--key {key}: {error}") from None


class _WarningsShown(logging.Handler):
    """Whoever waits at the groundsim needs to see why an agent was turned away. The log has every repeat."""

    _MOST_SHOWN = 50

    def __init__(self, watcher: TerminalWatcher) -> None:
        super().__init__(logging.WARNING)
        self._watcher = watcher

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # A dropped frame's message ends with a running count.
        text = text.rpartition(" (")[0] if text.endswith("so far)") else text
        if text not in self._watcher.warned and len(self._watcher.warned) < self._MOST_SHOWN:
            self._watcher.warn(text)
