"""Each craft's transmit queue, and when the medium lets the packet at its head go on the air."""

import math
import random
from collections import defaultdict, deque
from typing import NamedTuple

from ...protocol.maths.streams import stream_seed
from ...protocol.maths.ticks import TICK_SLACK
from ..config.top_level import WorldSettings
from ..physics.translation import PhysicsError
from .link_table import LinkTable
from .traffic import Tally, Traffic

# The packet, its size on the air, the tick of its publish, a tally for each subscriber, and its topic.
Packet = tuple[bytes, int, int, list[Tally], str]


class Transmission(NamedTuple):
    start_s: float  # from the tick in which it starts
    end_s: float
    sender: int
    rate: float | None
    packet: Packet


class Transmitters:
    def __init__(self, settings: WorldSettings, links: LinkTable, traffic: Traffic) -> None:
        self._links, self._traffic = links, traffic
        self._tick_s, self._count, self._seed = settings.tick, settings.count, settings.seed
        self._medium = settings.link.medium or "separate"
        self._slot_s, self._backoff_s = settings.link.slot_s(), settings.link.backoff_s()
        self._backoff_streams: dict[int, random.Random] = {}
        self._backoff_ends_s: dict[int, float] = {}  # since t = 0, for each head of a queue that has drawn its wait
        self.busy_s: dict[int, float] = {}
        """For each transmitter with work to do, the seconds from this tick until it is off the air."""
        self.queues: defaultdict[int, deque[Packet]] = defaultdict(deque)

    def offer(self, sender: int, packet: Packet, replace: bool) -> None:
        queue, idle = self.queues[sender], self.busy_s.setdefault(sender, 0.0) == 0.0
        if replace and queue:
            # With no turn to wait for, an idle transmitter has put this step's first packet on the air.
            gone = idle and self._medium == "separate" and queue[0][2] == packet[2]
            for place, waiting in enumerate(queue):
                if place >= gone and waiting[4] == packet[4]:
                    queue[place] = packet
                    for tally in waiting[3]:
                        tally.lost_replaced += 1
                    return
        # An idle transmitter holds one packet itself, so that one needs no place in the queue.
        if len(queue) < self._links.transmitters[sender].queue + idle:
            queue.append(packet)
        else:
            self._traffic.overflowed += 1
            for tally in packet[3]:
                tally.lost_queue += 1

    def drop_queue(self, sender: int) -> None:
        self._backoff_ends_s.pop(sender, None)
        for packet in self.queues.pop(sender, ()):
            for tally in packet[3]:
                tally.lost_queue += 1

    def starting(self, tick: int, powered: list[bool]) -> list[Transmission]:
        """What goes on the air from this tick to the next. An unpowered radio drops its queue."""
        tick_s, slack_s, started = self._tick_s, TICK_SLACK * self._tick_s, []
        # All are checked first, so that a run that fails here has lost count of no packet.
        if self._medium == "tdma":
            for sender in self.busy_s:
                self._refuse_what_never_fits(sender, tick)
        for sender, busy_s in list(self.busy_s.items()):
            if not powered[sender]:
                self.drop_queue(sender)
            queue, rate = self.queues[sender], self._links.transmitters[sender].rate
            on_air_s = min(busy_s, tick_s)
            while queue and busy_s < tick_s - slack_s:
                air_s = 8 * queue[0][1] / rate if rate else 0.0
                start_s = busy_s + self._wait_s(sender, tick * tick_s + busy_s, air_s)
                if start_s >= tick_s - slack_s:
                    break
                self._backoff_ends_s.pop(sender, None)
                busy_s = start_s + air_s
                on_air_s += min(busy_s, tick_s) - start_s
                started.append(Transmission(start_s, busy_s, sender, rate, queue.popleft()))
            self._traffic.busy_s[sender] += on_air_s
            busy_s -= tick_s
            if busy_s > slack_s or queue:
                self.busy_s[sender] = busy_s if busy_s > slack_s else 0.0
            else:
                del self.busy_s[sender]
        return started

    def _wait_s(self, sender: int, now_s: float, air_s: float) -> float:
        """How long the medium holds back a packet that is ready at `now_s`."""
        if self._medium == "tdma":
            if not self._fits(air_s):
                return math.inf
            cycle_s, slack_s = self._count * self._slot_s, TICK_SLACK * self._slot_s
            into_turn_s = (now_s - sender * self._slot_s + slack_s) % cycle_s - slack_s
            return 0.0 if self._fits(into_turn_s + air_s) else cycle_s - into_turn_s
        if self._medium == "aloha":
            if sender not in self._backoff_ends_s:
                if sender not in self._backoff_streams:
                    self._backoff_streams[sender] = random.Random(stream_seed(self._seed, "backoff", sender))
                self._backoff_ends_s[sender] = now_s + self._backoff_s * self._backoff_streams[sender].random()
            return max(0.0, self._backoff_ends_s[sender] - now_s)
        return 0.0

    def _fits(self, span_s: float) -> bool:
        return span_s <= self._slot_s * (1 + TICK_SLACK)

    def _refuse_what_never_fits(self, sender: int, tick: int) -> None:
        if not (queue := self.queues[sender]):
            return
        _, size, _, _, topic = queue[0]
        # An override may slow the transmitter only for a while, and then the packet waits.
        if not self._fits(8 * size / (self._links.transmitters[sender].rate or math.inf)):
            rate = self._links.best_rate_from(tick, sender)
            if not self._fits(air_s := 8 * size / rate):
                raise PhysicsError(
                    f'craft {sender} has a packet of {size} bytes on topic "{topic}" that can never fit its slot: it '
                    f"takes {air_s:.4g} s at {rate:g} bit/s, and link.slot is {self._slot_s:.4g} s. Raise link.slot "
                    "or link.rate, or send less in one packet"
                )
