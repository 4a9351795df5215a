"""The one tick loop. Every run goes through it, whichever shell carries its frames."""

import gc
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from ...protocol.wire.frames import Act, Sense
from ..setup.fault_schedule import Fault
from .requests import Requests
from .simulation import RunError, Simulation
from .watcher import Watcher

_PROGRESS_EVERY_S = _ATTEND_EVERY_S = 0.1
# A paced run makes up no more lost time than this, so that it does not race after a stall.
_MOST_CATCHING_UP_S = 0.25
# More than a tick makes and drops. Left at its default, the cycle collector walks a large swarm several times a tick.
_OBJECTS_A_CRAFT = 200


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
        """Carry out a kill or a restart."""

    def find_spare(self, craft: int, waited_s: float) -> bool:
        """Whether an agent is at hand for an injected restart. Raises ValueError, with why, if none will come."""
        return True

    def has_settled(self, craft: int) -> bool:
        """Whether this craft's old agent has gone, and its new one is ready."""
        return True

    @abstractmethod
    async def pause(self, wall_s: float) -> None:
        """Wait for up to this long."""

    @abstractmethod
    async def prepare(self) -> Collection[int]:
        """Give the restarted craft their agents. Returns the craft that cannot take a Sense at this tick."""

    @abstractmethod
    async def exchange(self, senses: Iterable[tuple[int, Sense]]) -> Iterable[tuple[int, Act]]:
        """Send each craft its Sense, and return the Acts that count for this tick."""


def announce(watcher: Watcher, text: str) -> None:
    logging.getLogger("orbitswarm").info("%s", text)
    watcher.note(text)


async def fly(
    simulation: Simulation, shell: Shell, watcher: Watcher, pace: float | None = None
) -> tuple[str, str | None]:
    """The status with which the run ends, and its error if it failed. `pace` holds it to that times the wall clock."""
    world, shown_at, attend_at = simulation.world, 0.0, 0.0
    tick_s = world.resolved.settings.tick
    requests = simulation.request_files and Requests(simulation.request_files, simulation, shell)

    def carry_out(faults: Iterable[Fault]) -> None:
        for fault in faults:
            announce(watcher, fault.headline(tick_s))
            if fault.kind in ("kill", "restart"):
                shell.end_agent(fault.craft, restart=fault.kind == "restart")

    thresholds = gc.get_threshold()
    try:
        if thresholds[0]:  # or else the user has turned the collector off
            gc.set_threshold(max(thresholds[0], _OBJECTS_A_CRAFT * world.resolved.swarm.count))
        await shell.start_agents()
        simulation.start_clock()
        due_at = time.monotonic()
        while world.tick < world.last_tick:
            shell.between_ticks()
            if faults := world.begin_tick():
                carry_out(faults)
            now = time.monotonic()
            if pace:
                due_at = max(due_at, now - _MOST_CATCHING_UP_S) + tick_s / pace
            # A paced run waits here, before the Senses, where an injected fault can still begin at this tick.
            while True:
                if requests and now >= attend_at:
                    carry_out(requests.attend())
                    attend_at = time.monotonic() + _ATTEND_EVERY_S
                busy = await shell.prepare()
                if not pace or (now := time.monotonic()) >= due_at:
                    break
                await shell.pause(min(due_at - now + 1e-3, _ATTEND_EVERY_S))  # timers count whole milliseconds
                simulation.flush_if_due()
                now = time.monotonic()
            simulation.advance(await shell.exchange(world.sense(busy)))
            if world.tick == world.last_tick or now - shown_at > _PROGRESS_EVERY_S:
                shown_at = now
                watcher.progress(world.tick, world.last_tick)
    except (Interrupted, KeyboardInterrupt):
        return "interrupted", None
    except RunError as error:
        return "failed", str(error)
    finally:
        gc.set_threshold(*thresholds)
        if requests:
            requests.close()
    return "complete", None
