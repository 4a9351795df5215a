"""The radio channel: decides each packet's fate on each link, in simulated time."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from ...protocol.maths.arrays import Floats
from ...protocol.maths.ticks import TICK_SLACK, first_tick_at
from ...protocol.wire.packets import encode_packet
from ..config.top_level import WorldSettings
from .link_table import LinkTable
from .traffic import Tally, Traffic

Subscriptions = Mapping[str, tuple[int, ...] | None]
# The packet, its size on the air, the tick at which it was sent, and the tally of one link or of all.
Arrival = tuple[bytes, int, int, Tally]
Transmission = tuple[bytes, int, int, list[Tally]]


class Channel:
    def __init__(self, settings: WorldSettings) -> None:
        self.links = LinkTable(settings)
        self.traffic = Traffic(settings)
        self._tick_s = settings.tick
        self._tick = 0
        self._never_s = 2 * (settings.duration + settings.tick)
        self._position: Floats = np.zeros((settings.count, 3))
        self._points: list[list[float]] = []
        self._subscriptions: list[Subscriptions] = [{} for _ in range(settings.count)]
        # For each topic and sender, who listens. The sender None stands for everyone.
        self._listeners: defaultdict[tuple[str, int | None], set[int]] = defaultdict(set)
        # For each topic and sender, the tallies of its listeners in this window.
        self._routes: dict[tuple[str, int], list[Tally]] = {}
        # For each tick and receiver, what arrives then.
        self._calendar: defaultdict[int, defaultdict[int, list[Arrival]]] = defaultdict(lambda: defaultdict(list))
        # For each busy transmitter, the seconds from this tick until it is free, and what waits for it.
        self._busy_s: dict[int, float] = {}
        self._queues: defaultdict[int, deque[Transmission]] = defaultdict(deque)

    def arriving(self, tick: int) -> Mapping[int, list[Arrival]]:
        """What reaches each receiver at a tick. `begin_tick` counts it, once we know who lived to hear it."""
        return self._calendar.get(tick, {})

    def begin_tick(
        self, tick: int, position: Floats, listening: list[bool], reference_eci: Floats | None = None
    ) -> None:
        """Count this tick's arrivals. Call before `publish`."""
        self._tick, self._position, self._points = tick, position, []
        self.links.begin_tick(tick)
        for receiver, arrivals in self._calendar.pop(tick, {}).items():
            if listening[receiver]:
                self._deliver(receiver, arrivals)
            else:
                for arrival in arrivals:
                    arrival[3].lost_receiver += 1
        if self.traffic.begin_tick(tick):
            self._routes.clear()

    def subscribe(self, receiver: int, subscriptions: Subscriptions) -> None:
        """Replace all of a craft's subscriptions."""
        before, after = _sources(self._subscriptions[receiver]), _sources(subscriptions)
        self._subscriptions[receiver] = subscriptions
        for topic, sender in before ^ after:
            self._listeners[topic, sender] ^= {receiver}
            if sender is None:
                self._routes.clear()
            else:
                self._routes.pop((topic, sender), None)

    def publish(self, sender: int, sent_tick: int, topic: str, payload: bytes) -> None:
        transmitter = self.links.transmitters[sender]
        packet, size, payload_size = self._wrap(sender, sent_tick, topic, payload)
        size += transmitter.header
        self.traffic.count_published(sender, topic, size, payload_size, transmitter.rate)
        tallies = self._routes.get((topic, sender))
        if tallies is None:
            tallies = self._route(topic, sender)
        for tally in tallies:
            tally.sent += 1
            tally.bytes += size
        if transmitter.rate is None and sender not in self._busy_s:
            self._transmit(sender, (packet, size, sent_tick, tallies), 0.0)
            return
        # An idle transmitter takes the first packet at once, so that one needs no place in the queue.
        queue = self._queues[sender]
        if len(queue) < transmitter.queue + (self._busy_s.setdefault(sender, 0.0) == 0.0):
            queue.append((packet, size, sent_tick, tallies))
        else:
            self.traffic.overflowed += 1
            for tally in tallies:
                tally.lost_queue += 1

    def end_tick(self, powered: list[bool]) -> None:
        """Send each queued packet whose turn comes before the next tick. An unpowered radio drops its queue."""
        slack_s = TICK_SLACK * self._tick_s
        for sender, busy_s in list(self._busy_s.items()):
            queue, rate = self._queues[sender], self.links.transmitters[sender].rate
            if not powered[sender]:
                self.drop_queue(sender)
            while queue and busy_s < self._tick_s - slack_s:
                transmission = queue.popleft()
                busy_s += 8 * transmission[1] / rate if rate else 0.0
                self._transmit(sender, transmission, busy_s)
            self.traffic.busy_s[sender] += min(busy_s, self._tick_s)
            busy_s -= self._tick_s
            if busy_s > slack_s or queue:
                self._busy_s[sender] = busy_s if busy_s > slack_s else 0.0
            else:
                del self._busy_s[sender]

    def drop_queue(self, sender: int) -> None:
        """What waits for a transmitter is lost with the process that published it."""
        queue = self._queues[sender]
        while queue:
            for tally in queue.popleft()[3]:
                tally.lost_queue += 1

    def close(self) -> None:
        """End the last window, counting what is still queued or on its way."""
        for arrivals in (a for by_receiver in self._calendar.values() for a in by_receiver.values()):
            for arrival in arrivals:
                arrival[3].in_flight += 1
        for transmission in (t for queue in self._queues.values() for t in queue):
            for tally in transmission[3]:
                tally.in_flight += 1
        self._calendar.clear()
        self._queues.clear()
        self.traffic.close()

    def _wrap(self, sender: int, sent_tick: int, topic: str, payload: bytes) -> tuple[bytes, int, int]:
        """What the receivers' Senses will carry, the size of the encoded packet, and that of its payload."""
        packet = encode_packet(sender, sent_tick, topic, payload)
        return packet, len(packet), len(payload)

    def _deliver(self, receiver: int, arrivals: list[Arrival]) -> None:
        tick = self._tick
        for _, size, sent_tick, tally in arrivals:
            age = tick - sent_tick
            tally.delivered += 1
            tally.delivered_bytes += size
            tally.age_ticks += age
            if age > tally.worst_age_ticks:
                tally.worst_age_ticks = age

    def _route(self, topic: str, sender: int) -> list[Tally]:
        receivers = sorted((self._listeners[topic, None] | self._listeners[topic, sender]) - {sender})
        tallies = self._routes[topic, sender] = self.traffic.tallies(sender, receivers, topic, self.links)
        return tallies

    def _transmit(self, sender: int, transmission: Transmission, ends_in_s: float) -> None:
        packet, size, sent_tick, tallies = transmission
        known_delay_s, arrivals = -1.0, {}
        for tally in tallies:
            link = tally.link
            if link.cut:
                tally.lost_outage += 1
            elif link.range is not None and self._distance(sender, tally.dst) > link.range:
                tally.lost_range += 1
            elif link.lossy and link.drops():
                tally.lost_channel += 1
            else:
                delay_s = link.delay + link.jitter * link.draw() if link.jitter else link.delay
                if delay_s != known_delay_s:
                    known_delay_s = delay_s
                    ticks = first_tick_at(min(ends_in_s + delay_s, self._never_s), self._tick_s)
                    arrivals = self._calendar[self._tick + max(1, ticks)]
                arrivals[tally.dst].append((packet, size, sent_tick, tally))

    def _distance(self, first: int, second: int) -> float:
        self._points = self._points or self._position.tolist()
        return math.dist(self._points[first], self._points[second])


def _sources(subscriptions: Subscriptions) -> set[tuple[str, int | None]]:
    return {
        (topic, sender)
        for topic, senders in subscriptions.items()
        for sender in ((None,) if senders is None else senders)
    }
