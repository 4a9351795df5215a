"""The server paced by the wall clock. It waits for no agent, so no two runs are alike."""

import time
from collections.abc import Collection, Iterable
from typing import Any

from ...protocol.transport.keys import is_loopback
from ...protocol.wire.frames import NO_COMMAND, Act, Frame, Sense
from ..radio.direct import DirectChannel
from .server import Server
from .simulation import RunError

_DEFAULT_HOLD_PERIODS = 5
# When the groundsim is behind, agents still get this share of a tick to answer. It then catches up at
# twice the pace, and its own lateness is not counted against them.
_LEAST_WINDOW = 0.5


class RealtimeServer(Server):
    def __init__(self, *server_arguments: Any, speed: float) -> None:
        super().__init__(*server_arguments)
        channel, settings = self._world.channel, self._world.resolved.settings
        self._direct_channel = channel if isinstance(channel, DirectChannel) else None
        self._speed = speed
        self._tick_wall_s = settings.tick / speed
        hold_s = settings.agents.hold
        self._periods = self._world.resolved.swarm.period_ticks
        self._hold_ticks = [
            _DEFAULT_HOLD_PERIODS * period if hold_s is None else settings.tick_at(hold_s) for period in self._periods
        ]
        self._missed = [0] * self._count
        self._asked_at_s: dict[int, float] = {}
        self._awaited_since_s: dict[int, float] = {}  # of each restarted craft that has no ready process
        self._began_at = self._behind_s = 0.0

    async def start_agents(self) -> None:
        await super().start_agents()
        self._check_publishers_reach_each_other()
        self._began_at = time.monotonic()

    def between_ticks(self) -> None:
        """A receipt can speak of the last tick's packets, which the channel has counted only now."""
        receipts, self._registry.receipts = self._registry.receipts, []
        if self._direct_channel:
            for craft, receipt in receipts:
                self._direct_channel.confirm(craft, receipt)

    async def prepare(self) -> Collection[int]:
        self._admit_waiting()
        self._write_pids()
        return {*self._registry.asked, *self._registry.acts, *self._absent()}

    async def exchange(self, senses: Iterable[tuple[int, Sense]]) -> Iterable[tuple[int, Act]]:
        world, registry, senses = self._world, self._registry, list(senses)
        self._asked_at_s |= {craft: self._awake_s for craft, _ in senses}
        registry.ask(senses)
        due_at = self._began_at + (world.tick + 1) * self._tick_wall_s
        deadline = max(due_at, time.monotonic() + _LEAST_WINDOW * self._tick_wall_s)
        self._behind_s = deadline - due_at
        await self._sleep_until(deadline)
        self._raise_failures()
        self._record_disconnections()
        self._count_late_agents()
        self._count_absent_agents()
        # A late answer from a craft that has since frozen is kept for when it thaws.
        return [(craft, registry.acts.pop(craft)) for craft in list(registry.acts) if world.flying[craft]]

    def _check_publishers_reach_each_other(self) -> None:
        """An agent publishes on the address from which it joined, and no other host can reach loopback."""
        on_loopback = {
            craft: is_loopback(agent.endpoint.removeprefix("tcp://").rpartition(":")[0])
            for craft, agent in self._registry.admitted.items()
            if agent.endpoint
        }
        if len(set(on_loopback.values())) > 1:
            names = ", ".join(str(craft) for craft in sorted(on_loopback) if on_loopback[craft])
            raise RunError(
                f"craft {names} joined over loopback, where other hosts cannot hear it; with --direct, "
                "give every agent the groundsim's network address as --connect"
            )

    async def _sleep_until(self, deadline: float) -> None:
        while True:
            await self.pause(deadline - time.monotonic())
            # The loop's timers count whole milliseconds.
            if time.monotonic() >= deadline - 5e-4:
                return self._registry.connections.poll()

    def _count_late_agents(self) -> None:
        world, registry, timeout_s = self._world, self._registry, self._timeouts.timeout
        for craft, asked_tick in list(registry.asked.items()):
            late_ticks = world.tick - asked_tick
            if world.flying[craft] and late_ticks % self._periods[craft] == 0:
                self._missed[craft] += 1
            if late_ticks >= self._hold_ticks[craft]:
                world.thrusters.cut(craft)
            if timeout_s and self._awake_s - self._asked_at_s[craft] > timeout_s:
                self._declare_hung(craft)
        for craft, act in registry.acts.items():
            if world.tick - act.tick > self._hold_ticks[craft]:
                registry.acts[craft] = act._replace(command=NO_COMMAND)

    def _count_absent_agents(self) -> None:
        """A restarted craft whose process is still on its way is late too, and in the end dead."""
        world, limit_s = self._world, self._timeouts.join_timeout
        self._awaited_since_s = {craft: self._awaited_since_s.get(craft, self._awake_s) for craft in self._absent()}
        for craft, since_s in list(self._awaited_since_s.items()):
            if world.flying[craft] and world.tick % self._periods[craft] == 0:
                self._missed[craft] += 1
            if limit_s and self._awake_s - since_s > limit_s:
                self._declare_absent(craft)

    def _remove_agent(self, craft: int, final_frame: Frame) -> None:
        super()._remove_agent(craft, final_frame)
        self._awaited_since_s.pop(craft, None)
        if self._direct_channel:
            self._direct_channel.forget(craft)

    def _add_to_summary(self) -> None:
        super()._add_to_summary()
        self.between_ticks()
        simulation = self._simulation
        simulation.shell_entries |= {"speed": self._speed, "direct": self._direct, "missed_deadlines": self._missed}
        simulation.shell_metrics["missed_deadlines"] = sum(self._missed)
        if self._direct_channel and self._direct_channel.missing:
            simulation.warnings.append(
                f"{self._direct_channel.missing} packets never came over the real network; they count as channel loss"
            )
        if self._behind_s > 0.1 + 0.02 * self._world.tick * self._tick_wall_s:
            simulation.warnings.append(
                f"the groundsim could not keep up with --realtime {self._speed:g}, and ended "
                f"{self._behind_s:.1f} s behind the wall clock; lower the speed"
            )
