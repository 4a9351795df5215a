"""All that a law gives out in one step besides its command, held until the craft puts it in an Act."""

from typing import Any

from ...protocol.contract.limits import MAX_EVENTS_PER_STEP
from ...protocol.wire.frames import Published
from .misuse import LawError

Subscriptions = dict[str, tuple[int, ...] | None]


class Outbox:
    """Whoever adds to it sets `is_empty` to False. Most steps of a lean law then skip it altogether."""

    def __init__(self) -> None:
        self._clear()
        self.subscriptions, self.is_empty = {}, False  # a fresh process replaces those of the one before it

    def add_event(self, kind: str, detail: str) -> None:
        if len(self.events) == MAX_EVENTS_PER_STEP:
            raise LawError(f"more than the limit of {MAX_EVENTS_PER_STEP} events in one step")
        self.events.append((kind, detail))
        self.is_empty = False

    def take(self) -> tuple[Any, ...]:
        """The last five fields of an Act."""
        fields = tuple(self.packets), self.subscriptions, self.neighbours, self.telemetry or None, tuple(self.events)
        self._clear()
        return fields

    def _clear(self) -> None:
        self.packets: list[Published] = []
        self.subscriptions: Subscriptions | None = None  # None if unchanged, as are the neighbours
        self.neighbours: tuple[int, ...] | None = None
        self.telemetry: dict[str, float | bytes] = {}
        self.events: list[tuple[str, str]] = []
        self.is_empty = True
