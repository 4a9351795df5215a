"""What other processes ask of a flying run: to inject a fault, or for a snapshot to draw."""

import json
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..config.fault import FaultSettings
from ..record.request_files import RequestFiles
from ..setup.fault_schedule import Fault, fault_now
from .simulation import Simulation

if TYPE_CHECKING:
    from .loop import Shell

# A process that is stopped on another host never ends, and the answer does not wait for ever on it.
_ENDING_PATIENCE_S = 5.0


class Requests:
    def __init__(self, files: RequestFiles, simulation: Simulation, shell: "Shell") -> None:
        self._files, self._simulation, self._world, self._shell = files, simulation, simulation.world, shell
        self._first_seen_at: dict[str, float] = {}  # of each restart that waits for its process
        self._unanswered: dict[str, tuple[Fault, float]] = {}  # begun, with when

    def attend(self) -> Iterator[Fault]:
        """Begin each fault that is asked for, and yield it for the shell to carry out.

        Call after a tick's own faults and before its Senses, which is when a replay will begin the same fault.
        """
        for request, (fault, begun_at) in list(self._unanswered.items()):
            if self._shell.has_settled(fault.craft) or time.monotonic() - begun_at > _ENDING_PATIENCE_S:
                self._confirm(request)
        requests, snapshot_wanted = self._files.waiting()
        self._first_seen_at = {name: at for name, at in self._first_seen_at.items() if name in requests}
        for request in requests:
            try:
                fault = self._checked(request)
            except (ValueError, TypeError, RecursionError) as refusal:
                if self._files.remove(request):
                    self._files.answer(request, refusal=str(refusal))
                continue
            # Of the groundsim and one who withdraws a request, only one can remove it.
            if fault and self._files.remove(request):
                self._simulation.unplanned(fault)
                self._unanswered[request] = fault, time.monotonic()
                yield fault
        if snapshot_wanted:
            self._files.write_snapshot(self._world.snapshot())
            self._simulation.flush_if_due(watched=True)

    def close(self) -> None:
        for request in list(self._unanswered):
            self._confirm(request)

    def _checked(self, request: str) -> Fault | None:
        """None if it has been withdrawn, or must wait. Raises ValueError with the reason for a refusal."""
        if (content := self._files.read(request)) is None:
            return None
        world = self._world
        settings = FaultSettings.model_validate({"unplanned": "injected"} | json.loads(content) | {"at": world.t})
        above = [*world.resolved.faults, *self._simulation.unplanned_faults]
        fault = fault_now(world.resolved.settings, settings, above, world.alive.tolist())
        if fault.kind == "restart":
            now = time.monotonic()
            if not self._shell.find_spare(fault.craft, now - self._first_seen_at.setdefault(request, now)):
                return None
        return fault

    def _confirm(self, request: str) -> None:
        fault, settings = self._unanswered.pop(request)[0], self._world.resolved.settings
        died_again = fault.kind == "restart" and not self._world.alive[fault.craft]
        self._files.answer(
            request,
            fault=fault.table(),
            headline=fault.headline(settings.tick),
            warning=f"craft {fault.craft} has died again" if died_again else fault.rounding(settings),
        )
