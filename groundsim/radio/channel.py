"""The radio channel: decides each packet's fate on each link, in simulated time."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from operator import attrgetter

from ...protocol.maths.arrays import Floats
from ...protocol.maths.ticks import TICK_SLACK, first_tick_at
from ...protocol.wire.packets import encode_packet
from ..config.top_level import WorldSettings
from .information_age import InformationAge
from .link_table import LinkTable
from .paths import Paths
from .traffic import Arrival, Tally, Traffic
from .transmitters import Packet, Transmission, Transmitters

Subscriptions = Mapping[str, tuple[int, ...] | None]


class Channel:
    def __init__(self, settings: WorldSettings) -> None:
        self.links = LinkTable(settings)
        self.traffic = Traffic(settings)
        self.information_age = InformationAge(settings.tick, self._listens)
        self._transmitters = Transmitters(settings, self.links, self.traffic)
        self._paths = Paths(settings)
        self._medium = settings.link.medium or "separate"
        self._budget = settings.link.link_budget()
        self._tick_s = settings.tick
        self._tick = 0
        self._never_s = 2 * (settings.duration + settings.tick)
        self._subscriptions: list[Subscriptions] = [{} for _ in range(settings.count)]
        # For each topic and sender, who listens. The sender None stands for everyone.
        self._listeners: defaultdict[tuple[str, int | None], set[int]] = defaultdict(set)
        # For each topic and sender, the tallies of its listeners in this window.
        self._routes: dict[tuple[str, int], list[Tally]] = {}
        # For each tick and receiver, what arrives then.
        self._calendar: defaultdict[int, defaultdict[int, list[Arrival]]] = defaultdict(lambda: defaultdict(list))
        # Under ALOHA, what is on the air: the time since t = 0 at which it ends, and whose packets overlap it.
        self._on_air: list[tuple[float, Transmission, set[int]]] = []

    def arriving(self, tick: int) -> Mapping[int, list[Arrival]]:
        """What reaches each receiver at a tick. `begin_tick` counts it, once we know who lived to hear it."""
        return self._calendar.get(tick, {})

    def begin_tick(
        self, tick: int, position: Floats, listening: list[bool], reference_eci: Floats | None = None
    ) -> None:
        """Count this tick's arrivals. Call before `publish`."""
        self._tick = tick
        self._paths.move(position, reference_eci)
        self.links.begin_tick(tick)
        for receiver, arrivals in self._calendar.pop(tick, {}).items():
            if listening[receiver]:
                self._deliver(receiver, arrivals)
                self.information_age.hear(arrivals)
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
        for topic, sender in before - after:
            senders = range(len(self._subscriptions)) if sender is None else (sender,)
            dropped = [other for other in senders if not self._listens(receiver, topic, other)]
            self.information_age.forget(topic, self.links.in_use(dropped, receiver))

    def publish(self, sender: int, sent_tick: int, topic: str, payload: bytes, replace: bool = False) -> None:
        transmitter = self.links.transmitters[sender]
        packet, size, payload_size = self._wrap(sender, sent_tick, topic, payload)
        size += transmitter.header
        self.traffic.count_published(sender, topic, size, payload_size, transmitter.rate, replace)
        tallies = self._routes.get((topic, sender))
        if tallies is None:
            tallies = self._route(topic, sender)
        for tally in tallies:
            tally.sent += 1
            tally.bytes += size
        if transmitter.rate is None and sender not in self._transmitters.busy_s:
            self._transmit(sender, (packet, size, sent_tick, tallies, topic), 0.0)
        else:
            self._transmitters.offer(sender, (packet, size, sent_tick, tallies, topic), replace)

    def end_tick(self, powered: list[bool]) -> None:
        """Send each queued packet whose turn comes before the next tick."""
        if not (self._transmitters.busy_s or self._on_air):
            return
        started, now_s = self._transmitters.starting(self._tick, powered), self._tick * self._tick_s
        if self._medium != "separate":
            started.sort(key=attrgetter("start_s"))
            for transmission in started:
                self.traffic.count_channel_use(now_s + transmission.start_s, now_s + transmission.end_s)
        if self._medium == "aloha":
            self._contend(started, now_s)
        else:
            for _, end_s, sender, rate, packet in started:
                self._transmit(sender, packet, end_s, rate)

    def drop_queue(self, sender: int) -> None:
        """What waits for a transmitter is lost with the process that published it."""
        self._transmitters.drop_queue(sender)

    def close(self) -> None:
        """End the last window, counting what is still queued or on its way."""
        for arrivals in (a for by_receiver in self._calendar.values() for a in by_receiver.values()):
            for arrival in arrivals:
                arrival[3].in_flight += 1
        queued = [packet for queue in self._transmitters.queues.values() for packet in queue]
        for packet in queued + [transmission.packet for _, transmission, _ in self._on_air]:
            for tally in packet[3]:
                tally.in_flight += 1
        self._calendar.clear()
        self._transmitters.queues.clear()
        self._on_air.clear()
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

    def _listens(self, receiver: int, topic: str, sender: int) -> bool:
        return receiver in self._listeners[topic, sender] or receiver in self._listeners[topic, None]

    def _contend(self, started: list[Transmission], now_s: float) -> None:
        """A packet is judged only when its air time ends, since one that is not yet published can still hit it."""
        slack_s = TICK_SLACK * self._tick_s
        for transmission in started:
            self._judge_ended_by(now_s + transmission.start_s, now_s)
            # A transmitter's own packets touch, and rounding must not make them overlap.
            rivals = {other.sender for _, other, _ in self._on_air} - {transmission.sender}
            for _, other, its_rivals in self._on_air:
                if other.sender != transmission.sender:
                    its_rivals.add(transmission.sender)
            self._on_air.append((now_s + transmission.end_s, transmission, rivals))
        self._judge_ended_by(now_s + self._tick_s + slack_s, now_s)

    def _judge_ended_by(self, time_s: float, now_s: float) -> None:
        on_air, self._on_air = self._on_air, [entry for entry in self._on_air if entry[0] > time_s]
        for ends_at_s, (_, _, sender, rate, packet), rivals in on_air:
            if ends_at_s <= time_s:
                self._transmit(sender, packet, ends_at_s - now_s, rate, rivals)

    def _drowns_out(self, rival: int, receiver: int) -> bool:
        if rival == receiver:
            return True
        range_m, paths = self.links.link(rival, receiver).range, self._paths
        in_range = range_m is None or paths.length(rival, receiver) <= range_m
        return in_range and not paths.is_behind_earth(rival, receiver)

    def _transmit(
        self, sender: int, sent: Packet, ends_in_s: float, rate: float | None = None, rivals: Collection[int] = ()
    ) -> None:
        packet, size, sent_tick, tallies, _ = sent
        paths, budget, near_earth = self._paths, self._budget, self._paths.earth_centre is not None
        known_delay_s, arrivals = -1.0, {}
        for tally in tallies:
            link = tally.link
            if link.cut:
                tally.lost_outage += 1
            elif link.range is not None and paths.length(sender, tally.dst) > link.range:
                tally.lost_range += 1
            elif near_earth and paths.is_behind_earth(sender, tally.dst):
                tally.lost_earth += 1
            elif rivals and any(self._drowns_out(rival, tally.dst) for rival in rivals):
                tally.lost_collision += 1
            elif (link.lossy and link.drops()) or (
                budget and rate and link.draw() < budget.packet_loss(paths.length(sender, tally.dst), rate, size)
            ):
                tally.lost_channel += 1
            else:
                delay_s = link.delay + link.jitter * link.draw() if link.jitter else link.delay
                if delay_s != known_delay_s:
                    known_delay_s = delay_s
                    ticks = first_tick_at(min(ends_in_s + delay_s, self._never_s), self._tick_s)
                    arrivals = self._calendar[self._tick + max(1, ticks)]
                arrivals[tally.dst].append((packet, size, sent_tick, tally))


def _sources(subscriptions: Subscriptions) -> set[tuple[str, int | None]]:
    return {
        (topic, sender)
        for topic, senders in subscriptions.items()
        for sender in ((None,) if senders is None else senders)
    }
