"""A shell whose agents are other processes, reached over ZeroMQ. Lockstep and real time each add their pacing."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from typing import Any

from ...protocol.transport.sockets import Network
from ...protocol.wire.frames import Die, Frame, Refuse, Stop, Welcome
from ..config.fault import FaultSettings
from ..radio.direct import DirectChannel
from ..setup.fault_schedule import Fault
from .loop import Shell, announce, fly
from .registry import AgentRegistry, Terms
from .simulation import RunError, Simulation, law_failed
from .watcher import Watcher

log = logging.getLogger("orbitswarm")

_HOUSEKEEPING_S = 0.1
_SAY_WAITING_EVERY_S = 5.0
# An agent that keeps a spare process may be between two of them for a moment.
_SPARE_PATIENCE_S = 3.0


class Server(Shell):
    def __init__(
        self,
        simulation: Simulation,
        network: Network,
        address: str,
        fingerprint: str,
        watcher: Watcher,
        kill_agent: Callable[[int], None] | None = None,
        start_spare: Callable[[int], None] | None = None,
    ) -> None:
        """`kill_agent` takes a pid and `start_spare` a craft. Both are None where agents are started by hand.

        Raises zmq.ZMQError.
        """
        self._simulation, self._world = simulation, simulation.world
        self._watcher, self._kill_agent, self._start_spare = watcher, kill_agent, start_spare
        self._timeouts = self._world.resolved.settings.agents
        self._count = self._world.resolved.swarm.count
        self._direct = isinstance(self._world.channel, DirectChannel)
        self._loop = asyncio.get_running_loop()
        self._woken: asyncio.Future[None] | None = None
        self._ending: BaseException | None = None
        self._vacant = set(range(self._count))  # craft that are alive and wait for a process
        self._last_removed: dict[int, bytes] = {}  # an address, by craft
        self._pids_stale = True
        self._awake_s = 0.0
        """Wall time, less any for which this process itself was stopped: agents are not blamed for that."""
        resolved = self._world.resolved
        versions = range(resolved.least_protocol_version, resolved.protocol_version + 1)
        terms = Terms(versions, fingerprint, self._count, self._direct)
        self._registry = AgentRegistry(network, address, terms, self._wake)
        self.flying = False

    async def serve(self, pace: float | None = None) -> dict[str, Any]:
        """Fly the run to its end, whatever that is, and return its summary. If cancelled, it is interrupted."""
        housekeeping = asyncio.create_task(self._do_housekeeping())
        status, error, connections = "interrupted", None, self._registry.connections
        try:
            status, error = await fly(self._simulation, self, self._watcher, pace)
        except Exception as bug:
            log.exception("internal error")
            status, error = "failed", f"the groundsim had an internal error: {bug!r}; its log has the traceback"
        finally:
            housekeeping.cancel()
            self._add_to_summary()
            summary = self._simulation.finish(status, error)
            for address in connections.peers:
                connections.send(address, Stop(summary["status"]))
            log.info("%s at t = %g s%s", summary["status"], self._world.t, f": {error}" if error else "")
        return summary

    def end(self, ending: BaseException) -> None:
        """End the run from outside, with Interrupted or a RunError."""
        self._ending = self._ending or ending
        self._wake()

    async def start_agents(self) -> None:
        registry, limit_s, by_hand = self._registry, self._timeouts.join_timeout, self._kill_agent is None
        say_at_s = 0.0 if by_hand else _SAY_WAITING_EVERY_S
        while True:
            if registry.disconnected and not by_hand:
                raise RunError(f"the agent of craft {registry.disconnected[0]} ended before the run began")
            self._vacant.update(registry.disconnected)
            registry.disconnected.clear()
            self._admit_waiting()
            missing = self._absent()
            # A lower id that is sure to come may yet fail too, and every shell names the lowest.
            if by_hand or not missing or missing[0] > min(registry.failures, default=0):
                self._raise_failures()
            if not missing:
                self.flying = True
                return
            names = "craft " + ", ".join(map(str, missing))
            if limit_s and self._awake_s > limit_s:
                self._raise_failures()
                raise RunError(f"gave up after {limit_s:g} s (agents.join_timeout) waiting for {names}")
            if self._awake_s >= say_at_s:
                say_at_s += _SAY_WAITING_EVERY_S
                announce(self._watcher, f"waiting for {names}")
            await self._sleep()

    def end_agent(self, craft: int, restart: bool) -> None:
        self._remove_agent(craft, Die())
        if restart:
            self._vacant.add(craft)

    def find_spare(self, craft: int, waited_s: float) -> bool:
        if any(agent.craft == craft and agent.standby for agent in self._registry.waiting):
            return True
        if self._start_spare is None:
            if waited_s > _SPARE_PATIENCE_S:
                raise ValueError(
                    f"no process is there to take over craft {craft}. If it is dead, start its agent or its container "
                    "again, which restarts it. An agent that is started with --spare keeps a process ready"
                )
        elif not waited_s:
            self._start_spare(craft)
        elif 0 < self._timeouts.join_timeout < waited_s:
            raise ValueError(f"no process came for craft {craft} in {self._timeouts.join_timeout:g} s")
        return False

    def has_settled(self, craft: int) -> bool:
        return self._last_removed.get(craft) not in self._registry.connections.peers and craft not in self._absent()

    async def pause(self, wall_s: float) -> None:
        timer = self._loop.call_later(max(0.0, wall_s), self._wake)
        await self._sleep()
        timer.cancel()

    def _add_to_summary(self) -> None:
        self._simulation.shell_entries["frames_dropped"] = self._registry.connections.strays

    def _absent(self) -> list[int]:
        """The living craft with no agent that is ready."""
        return sorted(self._vacant | self._registry.booting)

    def _admit_waiting(self) -> None:
        """Called only before a tick's Senses go out, which is when a replay would make the same restart."""
        registry, world = self._registry, self._world
        if not registry.waiting:
            return
        for agent in list(registry.waiting):
            craft = agent.craft
            if craft not in self._vacant:
                if agent.standby or craft in registry.disconnected:
                    continue
                if world.alive[craft]:
                    registry.refuse(agent.address, f"craft {craft} already has a living agent")
                    continue
                self._record_unplanned("restart", craft, "a new agent joined")
            self._vacant.discard(craft)
            self._pids_stale = True
            restart_ahead = world.resolved.restarts(craft, from_tick=world.tick + 1 if self.flying else 0)
            welcome = Welcome(world.briefing(craft).to_map(), self._timeouts.timeout, restart_ahead, self._direct)
            registry.admit(agent, welcome)
        registry.connections.poll()

    def _record_disconnections(self) -> None:
        while self._registry.disconnected:
            self._declare_dead(self._registry.disconnected.pop(0), "its process ended")

    def _declare_hung(self, craft: int) -> None:
        self._declare_dead(craft, f"no answer in {self._timeouts.timeout:g} s")

    def _declare_absent(self, craft: int) -> None:
        self._declare_dead(craft, f"no process came for its restart in {self._timeouts.join_timeout:g} s")

    def _declare_dead(self, craft: int, reason: str) -> None:
        self._remove_agent(craft, Refuse(f"the groundsim declared this craft dead: {reason}"))
        if self._world.alive[craft]:
            self._record_unplanned("kill", craft, reason)

    def _record_unplanned(self, kind: str, craft: int, reason: str) -> None:
        world = self._world
        settings = FaultSettings.model_validate({"kind": kind, "craft": craft, "at": world.t, "unplanned": reason})
        self._simulation.unplanned(fault := Fault(settings, world.tick, craft))
        announce(self._watcher, fault.headline(world.resolved.settings.tick))

    def _remove_agent(self, craft: int, final_frame: Frame) -> None:
        self._vacant.discard(craft)
        self._pids_stale = True
        if craft in self._registry.disconnected:
            self._registry.disconnected.remove(craft)
        if agent := self._registry.remove(craft, final_frame):
            self._last_removed[craft] = agent.address
            if self._kill_agent:
                self._kill_agent(agent.pid)

    def _raise_failures(self) -> None:
        if failures := self._registry.failures:
            # The lowest id, so that every shell names the same craft.
            raise law_failed(min(failures), self._world.t, failures[min(failures)])

    def _write_pids(self) -> None:
        if self._pids_stale:
            self._pids_stale = False
            agents = {str(craft): agent.pid for craft, agent in sorted(self._registry.admitted.items())}
            self._simulation.write_json("pids.json", {"groundsim": os.getpid()} | agents)

    async def _sleep(self) -> None:
        """Until something changes, or the next housekeeping."""
        if not self._ending:
            self._woken = self._loop.create_future()
            await self._woken
        if self._ending:
            raise self._ending

    def _wake(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    async def _do_housekeeping(self) -> None:
        try:
            while True:
                before = time.monotonic()
                await asyncio.sleep(_HOUSEKEEPING_S)
                self._awake_s += min(time.monotonic() - before, 5 * _HOUSEKEEPING_S)
                self._registry.connections.poll()
                self._simulation.flush_if_due()
                self._wake()
        except Exception as error:
            self.end(error)
