"""Runs a groundsim in this process: for `orbitswarm groundsim`, or in the child of `orbitswarm run`."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import uvloop
import zmq

from ...groundsim.serve.lockstep import LockstepServer
from ...groundsim.serve.loop import Interrupted
from ...groundsim.serve.realtime import RealtimeServer
from ...groundsim.serve.server import Server
from ...groundsim.serve.simulation import Simulation
from ...groundsim.serve.watcher import Watcher
from ...protocol.transport.sockets import Network, raise_open_file_limit
from ..scenario.checking import Checked
from ..scenario.portable import fingerprint
from .child_processes import files_needed
from .choice import ShellChoice
from .new_simulation import new_simulation


def serve(
    checked: Checked,
    shell: ShellChoice,
    folder: Path,
    address: str,
    watcher: Watcher,
    on_listening: Callable[[Server], None],
    secret_key: bytes | None = None,
    kill_agent: Callable[[int], None] | None = None,
    start_spare: Callable[[int], None] | None = None,
) -> dict[str, Any]:
    """Fly the run with whichever agents join, and return its summary. Raises RunError if it cannot begin."""
    raise_open_file_limit(files_needed(checked.scenario.count))
    log_file = logging.FileHandler(folder / "logs" / "groundsim.log", encoding="utf-8")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s groundsim: %(message)s", handlers=[log_file])
    logging.raiseExceptions = False  # a full disk is reported once, by the recorder

    async def listen(simulation: Simulation) -> dict[str, Any]:
        with closing(Network(secret_key)) as network:
            parts = (simulation, network, address, fingerprint(checked), watcher, kill_agent, start_spare)
            try:
                server = RealtimeServer(*parts, speed=shell.speed) if shell.speed else LockstepServer(*parts)
            except zmq.ZMQError as error:
                return simulation.finish("failed", f"cannot listen on {address}: {error}")
            loop = asyncio.get_running_loop()
            loop.set_exception_handler(lambda _, context: server.end(context.get("exception") or RuntimeError()))
            for number in (signal.SIGINT, signal.SIGTERM):
                loop.add_signal_handler(number, server.end, Interrupted())
            on_listening(server)
            return await server.serve(shell.pace)

    with checked.law_copy:
        return uvloop.run(listen(new_simulation(checked, shell, folder)))
