"""The one tick loop. Every run goes through it, whichever shell carries its frames."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from ...protocol.wire.frames import Act, Sense
from .simulation import RunError, Simulation
from .watcher import Watcher

_PROGRESS_EVERY_S = 0.1


class Interrupted(Exception):
    """The run was asked to stop."""


class Shell(ABC):
    """How Senses go out and Acts come back, and when. Any method may raise Interrupted or RunError."""

    @abstractmethod
    async def start_agents(self) -> None:
        """Return when every craft has an agent."""

    def between_ticks(self) -> None:  # noqa: B027
        """Called before each tick's faults."""

    @abstractmethod
    def end_agent(self, craft: int, restart: bool) -> None:
        """Carry out a scheduled kill or restart."""

    @abstractmethod
    async def prepare(self) -> Collection[int]:
        """Give the restarted craft their agents. Returns the craft that cannot take a Sense at this tick."""

    @abstractmethod
    async def exchange(self, senses: Iterable[tuple[int, Sense]]) -> Iterable[tuple[int, Act]]:
        """Send each craft its Sense, and return the Acts that count for this tick."""


def announce(watcher: Watcher, text: str) -> None:
    logging.getLogger("orbitswarm").info("%s", text)
    watcher.note(text)


async def fly(simulation: Simulation, shell: Shell, watcher: Watcher) -> tuple[str, str | None]:
    """The status with which the run ends, and its error if it failed."""
    world, shown_at = simulation.world, 0.0
    try:
        await shell.start_agents()
        simulation.start_clock()
        while world.tick < world.last_tick:
            shell.between_ticks()
            for fault in world.begin_tick():
                announce(watcher, fault.headline(world.t))
                shell.end_agent(fault.craft, restart=fault.kind == "restart")
            busy = await shell.prepare()
            simulation.advance(await shell.exchange(world.sense(busy)))
            if world.tick == world.last_tick or time.monotonic() - shown_at > _PROGRESS_EVERY_S:
                shown_at = time.monotonic()
                watcher.progress(world.tick, world.last_tick)
    except (Interrupted, KeyboardInterrupt):
        return "interrupted", None
    except RunError as error:
        return "failed", str(error)
    return "complete", None
