"""What runs on a Dask worker. Each of its threads hands runs to a fork server, and only waits."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ....agent.loader.law_code import LawCodes
from ...shells.child_processes import child_environment
from .run_result import RunResult, never_flown

_ATTEMPTS = 3


@dataclass(frozen=True)
class Job:
    sweep_id: str
    tables: dict[str, Any]
    seed: int
    law_codes: LawCodes | None
    import_path: list[str]


class _ForkServer:
    def __init__(self) -> None:
        self.line, far_end = multiprocessing.Pipe()
        self.busy = False
        with far_end:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.forkserver", str(far_end.fileno())],
                pass_fds=[far_end.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=child_environment(),
                start_new_session=True,
            )

    def kill(self) -> int:
        """End it and its run. Returns its exit code. Call with the lock held."""
        if self.process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()


_lock = threading.Lock()
_servers: defaultdict[str, list[_ForkServer]] = defaultdict(list)
_dismissed: set[str] = set()


def fly_job(job: Job) -> RunResult:
    """A run that dies is tried again, since the machine may have killed it rather than its law."""
    answer: RunResult | int = 0
    for _ in range(_ATTEMPTS):
        answer = _ask(job.sweep_id, (job.tables, job.seed, job.law_codes, job.import_path))
        if not isinstance(answer, int):
            return answer
    how = f"signal {-answer} ({signal.strsignal(-answer)})" if answer < 0 else f"exit status {answer}"
    return never_flown(f"the run's process died on each of {_ATTEMPTS} tries, last with {how}", lost=False)


def dismiss(sweep_id: str) -> None:
    """End a sweep's processes on this worker, runs in flight included, and start no more."""
    with _lock:
        _dismissed.add(sweep_id)
        for server in _servers.pop(sweep_id, ()):
            server.kill()


def _ask(sweep_id: str, request: tuple[Any, ...]) -> RunResult | int:
    with _lock:
        if sweep_id in _dismissed:
            return never_flown("the sweep is over")
        servers = _servers[sweep_id]
        # An idle server leaves after a minute, as all do while a sweep is suspended. That is no run's fault.
        servers[:] = [server for server in servers if server.busy or server.process.poll() is None]
        server = next((server for server in servers if not server.busy), None)
        if server is None:
            servers.append(server := _ForkServer())
        server.busy = True
    try:
        server.line.send(request)
        answer = server.line.recv()
    except (EOFError, OSError):
        with _lock, server.line:
            servers.remove(server)
            return server.kill()
    server.busy = False
    return answer
