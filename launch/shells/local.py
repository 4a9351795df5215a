"""The process shell on one machine: starts the groundsim and the agents, and leaves none behind."""

import contextlib
import json
import os
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from ...agent.loader.law_code import pack_codes
from ...agent.process.arguments import AgentArguments
from ...agent.process.keeper import describe_exit
from ...groundsim.record.files import mark_failed_in_place, write_json
from ...groundsim.serve.watcher import Watcher
from ...protocol.transport.pipes import LineReader
from ..scenario.checking import Checked
from .child_processes import child_environment, code_file, import_path
from .choice import ShellChoice
from .signals import on_interrupt

# A Unix socket's path may hold 103 bytes on macOS, and ours add up to 35 to the temporary folder's.
_LONGEST_TEMPORARY_PATH = 64
# After an interrupt, how long the groundsim has to close the record before it is killed.
_CLOSING_PATIENCE_S = 8.0
_LEAST_AGENTS_TO_PIN_TO_A_CORE = 8


def fly_in_processes(checked: Checked, shell: ShellChoice, folder: Path, watcher: Watcher) -> dict[str, Any]:
    """The summary of the run, whatever became of it."""
    short_enough = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_PATH
    children = _Children()
    with (
        on_interrupt(children.interrupt),
        tempfile.TemporaryDirectory(prefix="orbitswarm-", dir=None if short_enough else "/tmp") as private,
        contextlib.ExitStack() as cleanup,
    ):
        children.start(checked, shell, folder, Path(private), cleanup)
        try:
            children.watch(watcher)
        except BaseException:
            # The watcher has failed, as it does on a closed terminal. The record is still closed in good order.
            children.interrupt()
            children.watch(Watcher())
            raise
    return children.summary or _close_abandoned_record(checked, shell, folder, children.ending())


class _Children:
    """The groundsim and the keeper are each in a session of their own, so Ctrl-C reaches the launcher alone."""

    def __init__(self) -> None:
        self.interrupted_at: float | None = None
        self._error: str | None = None
        self.summary: dict[str, Any] | None = None

    def interrupt(self) -> None:
        self.interrupted_at = self.interrupted_at or time.monotonic()

    def start(
        self, checked: Checked, shell: ShellChoice, folder: Path, private: Path, cleanup: contextlib.ExitStack
    ) -> None:
        def spawn(
            command: list[str], log_name: str, stdout: int | None = None, pass_fds: Sequence[int] = ()
        ) -> subprocess.Popen[bytes]:
            with (folder / "logs" / log_name).open("ab") as log:
                child = subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=log if stdout is None else stdout,
                    stderr=log,
                    pass_fds=pass_fds,
                    env=child_environment(),
                    start_new_session=True,
                )
            cleanup.callback(_end_group, child)
            if sys.platform == "linux" and not shell.speed:
                # In lockstep no frame is more urgent than another, so a process that wakes need not push
                # aside the one that is running. The child's threads and forks inherit this.
                with contextlib.suppress(OSError):
                    os.sched_setscheduler(child.pid, os.SCHED_BATCH, os.sched_param(0))
            return child

        scenario, address = checked.scenario, f"ipc://{private}/g"
        reports_in, reports_out = os.pipe()
        cleanup.callback(os.close, reports_in)
        job = {"scenario": scenario.tables(), "shell": asdict(shell), "folder": str(folder), "address": address}
        job["warnings"] = checked.warnings
        try:
            (private / "law").write_bytes(pack_codes(checked.codes))
            (private / "job.json").write_text(json.dumps(job | {"reports": reports_out, "import_path": import_path()}))
            command = [sys.executable, "-P", "-m", f"{__package__}.groundsim_child", str(private / "job.json")]
            self._groundsim = spawn(command, "groundsim.log", pass_fds=[reports_out])
        finally:
            os.close(reports_out)
        craft = list(range(scenario.count))
        logs, cores = str(folder / "logs"), [] if shell.speed else _cores_to_pin_to(scenario.count)
        with code_file(checked.codes) as code:
            options = {"keeper": True, "cores": cores, "logs": logs, "import_path": import_path()}
            options["protocol_version"] = checked.resolved.protocol_version
            arguments = AgentArguments(craft, scenario.law.name, address, **options, code_descriptor=code.fileno())
            self._keeper = spawn(arguments.command(), "keeper.log", subprocess.PIPE, pass_fds=[code.fileno()])
        self._reports = LineReader(reports_in)
        self._endings = LineReader(self._keeper.stdout.fileno() if self._keeper.stdout else -1)

    def watch(self, watcher: Watcher) -> None:
        """Until the groundsim has reported its summary, or gone."""
        self._watcher = watcher
        with selectors.DefaultSelector() as selector:
            for reader in (self._reports, self._endings):
                selector.register(reader.descriptor, selectors.EVENT_READ, reader)
            while not (self._reports.closed or self.summary):
                for key, _ in selector.select(timeout=0.05):
                    for line in key.data.read():
                        (self._on_report if key.data is self._reports else self._on_agent_ended)(line)
                    if key.data is self._endings and self._endings.closed:
                        selector.unregister(key.fd)
                        self._on_keeper_ended()
                if self.interrupted_at and self._groundsim.stdin:
                    self._groundsim.stdin.close()
                    if time.monotonic() - self.interrupted_at > _CLOSING_PATIENCE_S:
                        return

    def ending(self) -> dict[str, Any]:
        """The status and error of a run whose groundsim gave no summary."""
        if self.interrupted_at:
            return {"status": "interrupted", "error": None}
        exited = f"the groundsim {describe_exit(self._groundsim.returncode)}; see logs/groundsim.log"
        return {"status": "failed", "error": self._error or exited}

    def _on_report(self, line: bytes) -> None:
        match json.loads(line):
            case {"progress": [tick, last_tick]}:
                self._watcher.progress(tick, last_tick)
            case {"note": text}:
                self._watcher.note(text)
            case {"kill": pid}:
                _tell(self._keeper.stdin, f"kill {pid}")
            case {"spare": craft}:
                _tell(self._keeper.stdin, f"spare {craft}")
            case {"summary": summary}:
                self.summary = summary
            case {"error": error}:
                self._error = error

    def _on_agent_ended(self, line: bytes) -> None:
        craft, _, status = map(int, line.split())
        # An agent that never connected leaves no trace at the groundsim, which would wait for it.
        message = f"the agent of craft {craft} {describe_exit(status)} before the run began"
        _tell(self._groundsim.stdin, json.dumps({"fail_unless_flying": f"{message}; see logs/craft-{craft}.log"}))

    def _on_keeper_ended(self) -> None:
        message = "the keeper, the parent of the agents' processes, ended before the run did; see logs/keeper.log"
        _tell(self._groundsim.stdin, json.dumps({"fail": message}))


def _cores_to_pin_to(count: int) -> list[int]:
    """An agent that stays on one core finds its cache warmer. With many on each, the load evens out by itself."""
    cores = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
    return cores if count >= _LEAST_AGENTS_TO_PIN_TO_A_CORE * len(cores) else []


def _tell(pipe: IO[bytes] | None, line: str) -> None:
    if pipe and not pipe.closed:
        with contextlib.suppress(BrokenPipeError):
            pipe.write(line.encode() + b"\n")


def _end_group(child: subprocess.Popen[bytes]) -> None:
    """End a child and all that it started. It is reaped last, so its group's id cannot have been reused."""
    # Asked first, the keeper reaps its agents itself, which leaves no zombies where init is slow to.
    with contextlib.suppress(ProcessLookupError):
        os.kill(child.pid, signal.SIGTERM)
    if child.stdout:
        with selectors.DefaultSelector() as selector:
            selector.register(child.stdout, selectors.EVENT_READ)
            while selector.select(timeout=1.0) and child.stdout.read(1 << 16):
                pass
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    for pipe in filter(None, (child.stdin, child.stdout)):
        pipe.close()


def _close_abandoned_record(
    checked: Checked, shell: ShellChoice, folder: Path, ending: dict[str, Any]
) -> dict[str, Any]:
    """Say in the summary that the run is over, for a groundsim that could not."""
    from ...groundsim.serve.simulation import RunError  # these bring in pyarrow
    from .new_simulation import new_simulation

    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except OSError:
        with checked.law_copy:
            try:
                simulation = new_simulation(checked, shell, folder)
            except RunError:
                simulation = new_simulation(checked, shell, None)
            return simulation.finish(ending["status"], ending["error"])
    if summary["status"] == "running":
        summary |= ending
        try:
            write_json(folder / "summary.json", summary)
        except OSError:
            mark_failed_in_place(folder)
    return summary
