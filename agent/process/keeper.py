"""The parent of agent processes: it forks one for each craft, and another where a restart needs it.

Forking from a parent that has already imported numpy starts thirty agents in the time that three fresh
interpreters would take. The keeper never sees a scenario, a briefing or a socket, so an agent inherits
nothing but code.
"""

import contextlib
import gc
import os
import select
import signal
import sys
import time
import traceback
from pathlib import Path

from ...protocol.transport.pipes import LineReader
from ..loader.law_copy import LawCopy
from ..loader.law_names import BUILT_IN_PACKAGE
from .arguments import AgentArguments
from .runtime import KeeperPipes, fly_craft

# When the launcher dies the groundsim stops the agents itself. Killing them first would read as deaths.
_GRACE_S = 3.0


class Keeper:
    """Under a launcher it takes `kill PID` and `spare CRAFT` on stdin, and writes `CRAFT PID STATUS` as agents end."""

    def __init__(self, arguments: AgentArguments) -> None:
        self._arguments = arguments
        self._has_launcher = arguments.logs is not None
        self._children: dict[int, int] = {}  # craft by pid
        self._restart_ahead: set[int] = set()
        self._spare_pid: int | None = None
        self._exit_statuses: dict[int, int] = {}  # of each craft's latest process
        self._deadline: float | None = None
        self._reports_in, self._reports_out = os.pipe()
        self._reports, self._orders = LineReader(self._reports_in), LineReader(0)
        self._alive_in, self._alive_out = os.pipe()
        self._wake_in, self._wake_out = os.pipe()
        for descriptor in (self._reports_in, self._wake_out):
            os.set_blocking(descriptor, False)

    def run(self) -> int:
        for code in {code.module: code for code in map(self._arguments.code_of, self._arguments.craft)}.values():
            if code.module.startswith(BUILT_IN_PACKAGE):
                LawCopy(code).load().Params.model_rebuild()
        # Left to the collector, every page of the imported modules would be copied into every child.
        gc.freeze()
        signal.set_wakeup_fd(self._wake_out, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop_now)
        try:
            for craft in self._arguments.craft:
                self._fork(craft, standby=False)
            while self._is_needed():
                self._serve()
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)
        return max(self._exit_statuses.values(), default=0)

    def _is_needed(self) -> bool:
        if self._deadline is None:
            # A launcher takes the keeper's end for a failure, so it stays even when every craft is dead.
            return bool(self._children) or self._has_launcher
        return bool(self._children) and time.monotonic() < self._deadline

    def _stop_now(self, *_: object) -> None:
        self._deadline, self._exit_statuses = 0.0, dict.fromkeys(self._arguments.craft, 130)

    def _serve(self) -> None:
        orders = [0] if self._has_launcher and self._deadline is None else []
        patience_s = None if self._deadline is None else max(0.0, self._deadline - time.monotonic())
        readable = select.select([self._wake_in, self._reports_in, *orders], [], [], patience_s)[0]
        if self._wake_in in readable:
            os.read(self._wake_in, 4096)
        if 0 in readable:
            for order, number in map(bytes.split, self._orders.read()):
                if order == b"spare":
                    self._fork(int(number), standby=True)
                elif int(number) in self._children:
                    os.kill(int(number), signal.SIGKILL)
            if self._orders.closed:
                self._deadline = time.monotonic() + _GRACE_S
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            self._read_reports()
            self._on_agent_exit(ended[0], os.waitstatus_to_exitcode(ended[1]))
        self._read_reports()

    def _read_reports(self) -> None:
        for line in self._reports.read():
            craft, restart_ahead = map(int, line.split())
            if not self._arguments.spare:
                (self._restart_ahead.add if restart_ahead else self._restart_ahead.discard)(craft)
            elif self._deadline is None:  # an agent has been given the craft, so the last spare is one no longer
                self._spare_pid = self._fork(craft, standby=True)

    def _on_agent_exit(self, pid: int, status: int) -> None:
        craft = self._children.pop(pid)
        if self._deadline is not None:
            return
        if pid == self._spare_pid:
            # It is replaced if it was killed, or could not join a run in which the craft still flies.
            is_wanted = status < 0 or (status == 1 and self._children)
            self._spare_pid = self._fork(craft, standby=True) if is_wanted else None
            return
        self._exit_statuses[craft] = status if status >= 0 else 128 - status
        if self._arguments.spare and status >= 0:
            self._deadline = 0.0  # it left of its own accord, and its spare would only do the same
        if status:
            # Only a parent can tell a kill from a crash. A full disk must not end the keeper.
            with contextlib.suppress(OSError):
                os.write(2, f"craft {craft}: process {pid} {describe_exit(status)}\n".encode())
        if craft in self._restart_ahead:
            self._fork(craft, standby=True)
        if self._has_launcher:
            try:
                os.write(1, f"{craft} {pid} {status}\n".encode())
            except BrokenPipeError:
                self._deadline = time.monotonic() + _GRACE_S

    def _fork(self, craft: int, standby: bool) -> int:
        # Blocked until the child has let go of the keeper's handlers.
        signals = {signal.SIGTERM, signal.SIGINT, signal.SIGCHLD}
        signal.pthread_sigmask(signal.SIG_BLOCK, signals)
        if pid := os.fork():
            self._children[pid] = craft
            signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)
            return pid
        status, pipes = 1, KeeperPipes(craft, self._reports_out, self._alive_in)
        try:
            signal.set_wakeup_fd(-1)
            for number in signals:
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)
            for descriptor in (self._reports_in, self._alive_out, self._wake_in, self._wake_out):
                os.close(descriptor)
            if self._arguments.logs:
                _redirect_output(Path(self._arguments.logs) / f"craft-{craft}.log")
            if (cores := self._arguments.cores) and sys.platform == "linux":
                os.sched_setaffinity(0, {cores[craft % len(cores)]})
            status = fly_craft(self._arguments, craft, standby, pipes)
        except BaseException:
            traceback.print_exc()
        finally:
            try:
                # An agent that leaves of its own accord wants no successor, or a refusal would loop.
                if not self._arguments.spare:
                    pipes.report(restart_ahead=False)
                sys.stdout.flush()
            finally:
                os._exit(status)


def describe_exit(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


def _redirect_output(log: Path) -> None:
    nothing, output = os.open(os.devnull, os.O_RDONLY), os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    for source, target in ((nothing, 0), (output, 1), (output, 2)):
        os.dup2(source, target)
    os.close(nothing)
    os.close(output)
