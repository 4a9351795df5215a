"""Starting a Dask cluster of our own, or joining the user's, and leaving it tidily."""

import asyncio
import contextlib
import logging
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Scheduler, Security, SpecCluster, Worker, rpc
from distributed.comm import inproc

from ...errors import InputError
from ...shells.signals import on_interrupt
from .cluster import MUST_MATCH, PATIENCE_S, Cluster, check_version, needing_the_scheduler
from .worker import dismiss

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
            check_version("the scheduler", "distributed", theirs)
        try:
            with warnings.catch_warnings(action="ignore"):  # about versions of libraries that we do not use there
                client = Client(address, timeout=PATIENCE_S, set_as_default=False)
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
                        client.run(dismiss, cluster.sweep_id, on_error="ignore", callback_timeout=PATIENCE_S)
                with contextlib.suppress(Exception):
                    client.close(timeout=PATIENCE_S)


async def _dask_version_at(address: str) -> str | None:
    """None if no scheduler says. The Client then finds out why."""
    with contextlib.suppress(Exception):
        credentials = Security().get_connection_args("client")
        async with asyncio.timeout(PATIENCE_S / 2), rpc(address, connection_args=credentials) as scheduler:
            versions: Any = await scheduler.versions()
            return versions["packages"]["distributed"]


def _check_scheduler(client: Client) -> None:
    for package in MUST_MATCH:
        with needing_the_scheduler():
            try:
                theirs = client.run_on_scheduler(version, package)
            except ImportError as error:
                theirs = error
        check_version("the scheduler", package, theirs)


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
