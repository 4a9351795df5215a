"""Flying a study's runs on a Dask cluster whose installation matches ours."""

import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

from distributed import Client, Future, KilledWorker

from ....agent.loader.law_code import FILE_MODULE
from ...errors import InputError
from ...results.run_folder import RunFailed
from ...shells.child_processes import import_path
from ..plan.grid import Study
from .run_result import RunResult, never_flown
from .worker import Job, fly_job

PATIENCE_S = 10
_SURVEY_EVERY_S = 1.0
# Dask's messages change from one version to the next, and another orbitswarm would give other rows.
MUST_MATCH = ("orbitswarm", "distributed", "dask")


class Cluster:
    def __init__(self, client: Client, local: bool, interrupts: list[int]) -> None:
        self._interrupts = interrupts
        self._client = client
        self._local = local
        self._checked_workers: set[str] = set()
        self.sweep_id = uuid.uuid4().hex

    def fly(self, study: Study, runs: list[int], note: Callable[[str], None]) -> Iterator[tuple[int, RunResult] | None]:
        """Each run's number and result as it ends, and None now and then while none does."""
        waiting, flying = deque(runs), dict[Future, int]()
        ended = queue.SimpleQueue[Future]()
        threads, surveyed_at = -1, -_SURVEY_EVERY_S
        while waiting or flying:
            if self._interrupts:
                raise KeyboardInterrupt
            if time.monotonic() - surveyed_at >= _SURVEY_EVERY_S:
                before, threads, surveyed_at = threads, self.survey(), time.monotonic()
                if before and not threads:
                    note(f"waiting for a worker to join the scheduler; each needs {_needed()}")
            # No more than can fly at once: none then waits behind a long run, or is blamed for a worker's death.
            while waiting and len(flying) < threads:
                number = waiting.popleft()
                with needing_the_scheduler():
                    key = f"orbitswarm-{uuid.uuid4().hex}-{number}"  # new each time, or Dask recalls a lost run
                    future = self._client.submit(fly_job, self._job(study, number), key=key)
                flying[future] = number
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=0.25)
            except queue.Empty:
                yield None
            else:
                if not self._local:
                    self.survey()  # a worker that has only just joined may have flown it
                yield flying.pop(future), _result_of(future)

    def survey(self) -> int:
        """Refuse any new worker whose installation is not ours. Returns the number of threads."""
        threads = _ask(self._client.nthreads)
        if not self._local and (new := sorted(threads.keys() - self._checked_workers)):
            for package in MUST_MATCH:
                found = _ask(partial(self._client.run, version, package, workers=new, on_error="return"))
                for worker, theirs in found.items():
                    # One that has just died answers with an error of the network's, and is no concern of ours.
                    if isinstance(theirs, str | ImportError):
                        check_version(f"the worker {worker}", package, theirs)
            self._checked_workers.update(new)
        return sum(threads.values())

    def _job(self, study: Study, number: int) -> Job:
        combination, seed = study.run(number)
        codes = combination.law_codes
        if self._local:
            return Job(self.sweep_id, combination.tables, seed, codes, import_path())
        # A worker elsewhere has none of our folders, and has its own copy of an installed law.
        sent = {craft: replace(code, folder="law") for craft, code in codes.items() if code.module == FILE_MODULE}
        return Job(self.sweep_id, combination.tables, seed, sent, [])


def _ask(question: Callable[..., Any]) -> Any:
    with needing_the_scheduler():
        try:
            return question(callback_timeout=3 * PATIENCE_S)
        except TimeoutError:
            # The time may have passed while this process was suspended.
            return question(callback_timeout=3 * PATIENCE_S)


def _result_of(future: Future) -> RunResult:
    with needing_the_scheduler():
        error = future.exception()
        if isinstance(error, KilledWorker):
            return never_flown(f"{error.allowed_failures + 1} workers in turn died while they flew this run")
        if isinstance(error, CancelledError):
            raise error
        if error:
            return never_flown(f"the worker could not start the run: {type(error).__name__}: {error}")
        return future.result()


@contextlib.contextmanager
def needing_the_scheduler() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        raise RunFailed(
            f"lost the Dask scheduler ({type(error).__name__}). The finished runs are saved; "
            "the same command again flies the rest"
        ) from error


def check_version(node: str, package: str, theirs: object) -> None:
    if theirs != version(package):
        has = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
        raise InputError(f"--scheduler: {node} has {has}; the scheduler and every worker need {_needed()}, as here")


def _needed() -> str:
    return ", ".join(f"{package} {version(package)}" for package in MUST_MATCH)
