"""Flying a study's runs on Dask: a cluster of our own, or the user's."""

import asyncio
import contextlib
import logging
import queue
import tempfile
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, Scheduler, Security, SpecCluster, Worker, rpc
from distributed.comm import inproc

from ....agent.loader.law_code import FILE_MODULE
from ...errors import InputError
from ...results.run_folder import RunFailed
from ...shells.child_processes import import_path
from ...shells.signals import on_interrupt
from ..plan.grid import Study
from .run_result import RunResult, never_flown
from .worker import Job, dismiss, fly_job

_PATIENCE_S = 10
_SURVEY_EVERY_S = 1.0
# Dask's messages change from one version to the next, and another orbitswarm would give other rows.
_MUST_MATCH = ("orbitswarm", "distributed", "dask")
_LOCAL_CONFIG = {
    # Dask always opens a web port, here on loopback. With no routes it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # The workers only wait for their fork servers, so there is nothing to profile, watch or move.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    # A laptop that sleeps, or a sweep that is suspended, has lost no worker.
    "distributed.scheduler.worker-ttl": None,
}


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
                with _needing_the_scheduler():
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
            for package in _MUST_MATCH:
                found = _ask(partial(self._client.run, version, package, workers=new, on_error="return"))
                for worker, theirs in found.items():
                    # One that has just died answers with an error of the network's, and is no concern of ours.
                    if isinstance(theirs, str | ImportError):
                        _check_version(f"the worker {worker}", package, theirs)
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
    with _needing_the_scheduler():
        try:
            return question(callback_timeout=3 * _PATIENCE_S)
        except TimeoutError:
            # The time may have passed while this process was suspended.
            return question(callback_timeout=3 * _PATIENCE_S)


def _result_of(future: Future) -> RunResult:
    with _needing_the_scheduler():
        error = future.exception()
        if isinstance(error, KilledWorker):
            return never_flown(f"{error.allowed_failures + 1} workers in turn died while they flew this run")
        if isinstance(error, CancelledError):
            raise error
        if error:
            return never_flown(f"the worker could not start the run: {type(error).__name__}: {error}")
        return future.result()


@contextlib.contextmanager
def _needing_the_scheduler() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        raise RunFailed(
            f"lost the Dask scheduler ({type(error).__name__}). The finished runs are saved; "
            "the same command again flies the rest"
        ) from error


@contextlib.contextmanager
def local_cluster(workers: int | None, run_count: int) -> Iterator[Cluster]:
    """The scheduler and workers are threads here, and each worker's fork server is the process that computes.

    So the caller's script is never imported again, and there is no port through which to submit code.
    """
    # Left alone, Dask names in-process addresses after the route to a public DNS server, and has no
    # setting for that. pyproject.toml bounds its version, and a test fails if this stops working.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(_holding_interrupts())
        stack.enter_context(_quiet_dask())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="orbitswarm-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set(_LOCAL_CONFIG | {"temporary-directory": scratch}))
        # LocalCluster would open its workers' web ports on every interface.
        private = {"protocol": "inproc://", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        worker = {"cls": Worker, "options": private | {"nthreads": 1, "memory_limit": 0}}
        specs = dict.fromkeys(range(min(workers or CPU_COUNT, run_count)), worker)
        dask_cluster = stack.enter_context(SpecCluster(specs, {"cls": Scheduler, "options": private}))
        client = stack.enter_context(contextlib.closing(Client(dask_cluster, set_as_default=False)))
        cluster = Cluster(client, local=True, interrupts=interrupts)
        stack.callback(dismiss, cluster.sweep_id)
        yield cluster


@contextlib.contextmanager
def users_cluster(address: str) -> Iterator[Cluster]:
    with _quiet_dask():
        # First, because a Client can fail or hang on a scheduler of another version. On a thread of its own,
        # because a notebook's already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            theirs = thread.submit(asyncio.run, _dask_version_at(address)).result()
        if theirs:
            _check_version("the scheduler", "distributed", theirs)
        try:
            with warnings.catch_warnings(action="ignore"):  # about versions of libraries that we do not use there
                client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there ({error}). "
                "Give the address that `dask scheduler` prints, as in tcp://HOST:8786"
            ) from None
        with _holding_interrupts() as interrupts:
            cluster = Cluster(client, local=False, interrupts=interrupts)
            try:
                _check_scheduler(client)
                cluster.survey()
                yield cluster
            finally:
                with contextlib.suppress(Exception):
                    if client.status == "running":
                        client.run(dismiss, cluster.sweep_id, on_error="ignore", callback_timeout=_PATIENCE_S)
                with contextlib.suppress(Exception):
                    client.close(timeout=_PATIENCE_S)


async def _dask_version_at(address: str) -> str | None:
    """None if no scheduler says. The Client then finds out why."""
    with contextlib.suppress(Exception):
        credentials = Security().get_connection_args("client")
        async with asyncio.timeout(_PATIENCE_S / 2), rpc(address, connection_args=credentials) as scheduler:
            versions: Any = await scheduler.versions()
            return versions["packages"]["distributed"]


def _check_scheduler(client: Client) -> None:
    for package in _MUST_MATCH:
        with _needing_the_scheduler():
            try:
                theirs = client.run_on_scheduler(version, package)
            except ImportError as error:
                theirs = error
        _check_version("the scheduler", package, theirs)


def _check_version(node: str, package: str, theirs: object) -> None:
    if theirs != version(package):
        has = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
        raise InputError(f"--scheduler: {node} has {has}; the scheduler and every worker need {_needed()}, as here")


def _needed() -> str:
    return ", ".join(f"{package} {version(package)}" for package in _MUST_MATCH)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask's own log would break into the progress bar. What matters in it reaches us as an error."""
    logger = logging.getLogger("distributed")
    with contextlib.ExitStack() as restore:
        for handler in logger.handlers:
            restore.callback(handler.setLevel, handler.level)
            handler.setLevel(logging.CRITICAL + 1)
        yield


@contextlib.contextmanager
def _holding_interrupts() -> Iterator[list[int]]:
    """Note a first Ctrl-C, to be raised at a safe place. A second is raised at once.

    Raised inside Dask's threaded code, it can be swallowed, or leave a cluster half started or a lock held.
    """
    interrupts: list[int] = []

    def hold() -> None:
        interrupts.append(1)
        if len(interrupts) > 1:
            raise KeyboardInterrupt

    with on_interrupt(hold):
        yield interrupts
    if interrupts:
        raise KeyboardInterrupt
