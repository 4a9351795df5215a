"""The server paced by its agents: a tick ends when all have answered, so every run is alike."""

from collections.abc import Callable, Collection, Iterable

from ...protocol.wire.frames import Act, Sense
from .server import Server


class LockstepServer(Server):
    async def prepare(self) -> Collection[int]:
        def all_ready() -> bool:
            self._record_disconnections()
            self._admit_waiting()
            return not self._absent()

        self._admit_waiting()
        if self._absent():
            if not await self._wait_until(all_ready, self._timeouts.join_timeout):
                for craft in self._absent():
                    self._declare_absent(craft)
            self._raise_failures()
        self._write_pids()
        return ()

    async def exchange(self, senses: Iterable[tuple[int, Sense]]) -> Iterable[tuple[int, Act]]:
        registry = self._registry
        registry.ask(senses)
        if not await self._wait_until(lambda: not registry.asked, self._timeouts.timeout):
            for craft in list(registry.asked):
                self._declare_hung(craft)
        self._raise_failures()
        self._record_disconnections()
        acts, registry.acts = registry.acts, {}
        return acts.items()

    async def _wait_until(self, done: Callable[[], bool], patience_s: float) -> bool:
        """False if `patience_s` passes with no agent answering. A busy machine is slow, but not silent."""
        frames_taken, quiet_since_s = self._registry.frames_taken, self._awake_s
        if done():
            # Let signals and timers in, even when no craft steps for many ticks on end.
            self._loop.call_soon(self._wake)
            await self._sleep()
        while not done():
            if self._registry.frames_taken != frames_taken:
                frames_taken, quiet_since_s = self._registry.frames_taken, self._awake_s
            elif patience_s and self._awake_s - quiet_since_s > patience_s:
                return False
            await self._sleep()
        return True
