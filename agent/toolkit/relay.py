"""Reaching craft that are out of earshot, by having every craft pass each message on once."""

import copy
import heapq
from collections import defaultdict, deque
from typing import Any

from ...protocol.contract.limits import MAX_PACKETS_PER_STEP
from ...protocol.maths.ticks import time_of
from ..api.law import Law
from ..api.misuse import LawError
from ..api.observation import Message, Observation

_REMEMBERED = 1024  # messages of each first sender
_MOST_WAITING = 1024
_ROOM_FOR_THE_LAW = 16  # of a step's packets, which the law may still publish after `update`


class Relay:
    """Floods messages on a topic of its own, to craft up to `hops` transmissions away.

    Make it in `start` on every craft, and call `update` in every step. Nothing is acknowledged or sent twice.
    A message is known by its first sender, its tick and a serial, so a sender that restarts repeats no name.
    """

    def __init__(self, law: Law, topic: str, hops: int = 8) -> None:
        if isinstance(hops, bool) or not hasattr(hops, "__index__") or hops < 1:
            raise LawError(f"a relay's hops must be a whole number, 1 or more, not {hops!r:.40}")
        self.topic = topic
        self._law, self._hops = law, int(hops)
        self._serial = 0
        self._new_from_tick: int | None = None if law.briefing.restarted else 0
        self._seen: defaultdict[int, _Seen] = defaultdict(_Seen)
        self._waiting: deque[tuple[Any, ...]] = deque()
        law.radio.subscribe(topic)

    def publish(self, payload: Any) -> None:
        # The packet's own header names the sender and the tick, so only those who pass it on must add them.
        self._law.radio.publish(self.topic, (self._serial, self._hops - 1, payload))
        self._serial = (self._serial + 1) % MAX_PACKETS_PER_STEP

    def update(self, obs: Observation) -> list[Message]:
        """Pass on what is new, and return it with its first sender and the time at which that one sent it."""
        law, tick_s, news = self._law, self._law.briefing.tick, []
        if self._new_from_tick is None:
            # The process before this one may have returned an earlier message, so those are only passed on.
            self._new_from_tick = obs.tick - 1
        waited = len(self._waiting)
        for sender, topic, sent_at, packet in obs.inbox:
            if topic != self.topic:
                continue
            match packet:
                case (int(serial), int(hops_left), payload):
                    tick = round(sent_at / tick_s)
                case (int(serial), int(hops_left), payload, int(first_sender), int(tick)):
                    sender = first_sender
                case _:
                    raise LawError(f'craft {sender} published on "{topic}" without a Relay, which needs its own topic')
            if sender != law.id and self._seen[sender].add(tick, serial):
                if tick >= self._new_from_tick:
                    news.append(Message(sender, topic, time_of(tick, tick_s), payload))
                if hops_left > 0:
                    self._waiting.append((serial, hops_left - 1, payload, sender, tick))
        self._pass_on(len(self._waiting) - waited)
        return news

    def _pass_on(self, new_count: int) -> None:
        """What exceeds the limit on one step's packets waits for the next."""
        law, waiting = self._law, self._waiting
        while waiting and len(Law.outbox_of(law).packets) < MAX_PACKETS_PER_STEP - _ROOM_FOR_THE_LAW:
            law.radio.publish(self.topic, waiting.popleft())
        if (dropped := len(waiting) - _MOST_WAITING) > 0:
            law.event("relay_overflow", f"{dropped} messages on {self.topic} were not passed on")
            for _ in range(dropped):
                waiting.popleft()
        # The law is about to be given the same payloads, and may change them.
        for back in range(1, min(new_count, len(waiting)) + 1):
            waiting[-back] = copy.deepcopy(waiting[-back])


class _Seen:
    """One sender's newest messages. Any that is older than all of those counts as seen."""

    def __init__(self) -> None:
        self._names: set[tuple[int, int]] = set()
        self._oldest_first: list[tuple[int, int]] = []

    def add(self, tick: int, serial: int) -> bool:
        """True if it is new."""
        name, heap = (tick, serial), self._oldest_first
        if name in self._names or (len(heap) == _REMEMBERED and name < heap[0]):
            return False
        self._names.add(name)
        heapq.heappush(heap, name)
        if len(heap) > _REMEMBERED:
            self._names.remove(heapq.heappop(heap))
        return True
