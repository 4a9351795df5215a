"""The radio's accounts: a tally for each link, topic and window, and the totals that the summary gives."""

from collections import defaultdict
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from ...protocol.maths.ticks import last_tick_at, time_of
from ..config.top_level import WorldSettings
from .link_table import Link, LinkTable

LOSS_CAUSES = ("range", "queue", "channel", "outage", "receiver", "collision", "earth", "replaced")

METRIC_UNITS = {
    "packets_published": "",
    "bytes_published": "bytes",
    "packets_sent": "",
    "packets_delivered": "",
    "packets_lost": "",
    "packets_in_flight": "",
    **{f"lost_{cause}": "" for cause in LOSS_CAUSES},
    "loss_rate": "",
    "offered_bit_rate": "bit/s",
    "offered_bit_rate_max": "bit/s",
    "payload_bit_rate": "bit/s",
    "delivered_bit_rate": "bit/s",
    "age_mean": "s",
    "age_max": "s",
    "information_age_mean": "s",
    "information_age_max": "s",
    "radio_busy_max": "",
    "channel_use": "",
}
# These are also given for each topic, as NAME.TOPIC.
PER_TOPIC_METRICS = (
    *("packets_published", "offered_bit_rate", "payload_bit_rate", "delivered_bit_rate"),
    *("information_age_mean", "information_age_max"),
)


@dataclass(slots=True, eq=False)
class Tally:
    """The packets that one link was offered on one topic in one window."""

    t: float
    src: int
    dst: int
    topic: str
    link: Link
    sent: int = 0
    delivered: int = 0
    bytes: int = 0
    in_flight: int = 0
    lost_range: int = 0
    lost_queue: int = 0
    lost_channel: int = 0
    lost_outage: int = 0
    lost_receiver: int = 0
    lost_collision: int = 0
    lost_earth: int = 0
    lost_replaced: int = 0
    delivered_bytes: int = 0
    age_ticks: int = 0
    worst_age_ticks: int = 0

    @property
    def lost(self) -> int:
        on_the_way = self.lost_outage + self.lost_range + self.lost_earth + self.lost_collision + self.lost_channel
        return self.lost_queue + self.lost_replaced + on_the_way + self.lost_receiver


# The packet, its size on the air, the tick of its publish, and the tally of its link.
Arrival = tuple[bytes, int, int, Tally]

LINK_COLUMNS = (
    *("t", "src", "dst", "topic", "sent", "delivered", "lost", "bytes", "in_flight"),
    *(f"lost_{cause}" for cause in LOSS_CAUSES),
)
_link_row = attrgetter(*LINK_COLUMNS)


@dataclass(slots=True)
class _Flow:
    """One craft's whole run on one topic."""

    published: int = 0
    published_bytes: int = 0
    payload_bytes: int = 0
    received_bytes: int = 0


class Traffic:
    def __init__(self, settings: WorldSettings) -> None:
        self._tick_s = settings.tick
        self._count = settings.count
        window_s = settings.record.link_window or min(60.0, 10 * settings.tick)
        self._window_ticks = max(1, last_tick_at(window_s, settings.tick))
        self.window_s = time_of(self._window_ticks, settings.tick)
        self._window_start_s = 0.0
        self._open: dict[tuple[int, str], dict[int, Tally]] = defaultdict(dict)
        self._unsettled: list[Tally] = []
        self._flows: defaultdict[tuple[int, str], _Flow] = defaultdict(_Flow)
        self._totals = dict.fromkeys(LINK_COLUMNS[4:], 0)
        self._age_ticks = self._worst_age_ticks = 0
        self._airtime_wanted_s = [0.0] * settings.count
        self._airtime_replaceable_s = [0.0] * settings.count
        self._medium = settings.link.medium or "separate"
        self._channel_used_s = self._channel_free_at_s = 0.0
        self.busy_s = [0.0] * settings.count
        self.overflowed = 0
        """Packets that found their queue full. `lost_queue` also counts what a dying craft left in it."""
        self.rows: list[tuple[Any, ...]] = []
        """Settled rows of LINK_COLUMNS, for the recorder to take."""

    def begin_tick(self, tick: int) -> bool:
        """True if a new window starts, which ends every tally given out so far."""
        if tick % self._window_ticks:
            return False
        self._end_window(wait=True)
        self._window_start_s = time_of(tick, self._tick_s)
        return True

    def close(self) -> None:
        self._end_window(wait=False)

    def tallies(self, src: int, receivers: list[int], topic: str, links: LinkTable) -> list[Tally]:
        by_receiver = self._open[src, topic]
        for dst in receivers:
            if dst not in by_receiver:
                by_receiver[dst] = Tally(self._window_start_s, src, dst, topic, links.link(src, dst))
        return [by_receiver[dst] for dst in receivers]

    def count_published(
        self, src: int, topic: str, size: int, payload_size: int, rate: float | None, replace: bool
    ) -> None:
        flow = self._flows[src, topic]
        flow.published += 1
        flow.published_bytes += size
        flow.payload_bytes += payload_size
        if rate:
            self._airtime_wanted_s[src] += 8 * size / rate
            if replace:
                self._airtime_replaceable_s[src] += 8 * size / rate

    def count_channel_use(self, start_s: float, end_s: float) -> None:
        """Call in order of start, with times since t = 0."""
        self._channel_used_s += max(0.0, end_s - max(start_s, self._channel_free_at_s))
        self._channel_free_at_s = max(end_s, self._channel_free_at_s)

    def _end_window(self, wait: bool) -> None:
        """Write out each ended tally, unless we `wait` for packets of it that are still on their way."""
        ended = self._unsettled + [tally for by_dst in self._open.values() for tally in by_dst.values()]
        self._open.clear()
        self._unsettled, rows = [], []
        for tally in ended:
            row = _link_row(tally)
            sent, delivered, lost = row[4:7]
            if wait and sent != delivered + lost:
                self._unsettled.append(tally)
                continue
            rows.append(row)
            self._flows[tally.dst, tally.topic].received_bytes += tally.delivered_bytes
            self._age_ticks += tally.age_ticks
            if tally.worst_age_ticks > self._worst_age_ticks:
                self._worst_age_ticks = tally.worst_age_ticks
        for name, column in zip(LINK_COLUMNS, zip(*rows, strict=True), strict=False):
            if name in self._totals:
                self._totals[name] += sum(column)
        self.rows += rows

    def metrics(self, elapsed_s: float) -> dict[str, float | None]:
        """Packets `published` count once; `sent` counts each subscriber. Bit rates are means per craft."""
        totals = self._totals
        delivered, settled = totals["delivered"], totals["delivered"] + totals["lost"]
        bytes_by_craft = [0] * self._count
        for (craft, _), flow in self._flows.items():
            bytes_by_craft[craft] += flow.published_bytes
        used_s = self._channel_used_s - max(0.0, self._channel_free_at_s - elapsed_s)
        metrics: dict[str, float | None] = {
            "bytes_published": sum(bytes_by_craft),
            **{f"packets_{name}": totals[name] for name in ("sent", "delivered", "lost", "in_flight")},
            **{f"lost_{cause}": totals[f"lost_{cause}"] for cause in LOSS_CAUSES},
            "loss_rate": totals["lost"] / settled if settled else None,
            "age_mean": self._tick_s * self._age_ticks / delivered if delivered else None,
            "age_max": time_of(self._worst_age_ticks, self._tick_s) if delivered else None,
            "radio_busy_max": max(self.busy_s) / elapsed_s if any(self._airtime_wanted_s) and elapsed_s else None,
            "channel_use": used_s / elapsed_s if self._medium != "separate" and elapsed_s else None,
            "offered_bit_rate_max": 8 * max(bytes_by_craft) / elapsed_s if elapsed_s else None,
        }
        metrics |= _rates(list(self._flows.values()), elapsed_s * self._count)
        for topic in sorted({topic for _, topic in self._flows}):
            flows = [flow for (_, name), flow in self._flows.items() if name == topic]
            metrics |= {f"{name}.{topic}": v for name, v in _rates(flows, elapsed_s * self._count).items()}
        return metrics

    def by_craft_and_topic(self, elapsed_s: float) -> list[dict[str, Any]]:
        """Offered is what the craft published; delivered is what it received."""
        flows = sorted(self._flows.items())
        return [{"craft": craft, "topic": topic, **_rates([flow], elapsed_s)} for (craft, topic), flow in flows]

    def warnings(self, elapsed_s: float) -> list[str]:
        # Packets that replace one another cannot pile up, so they are no overload.
        firm_s = [all_s - s for all_s, s in zip(self._airtime_wanted_s, self._airtime_replaceable_s, strict=True)]
        craft = firm_s.index(max(firm_s))
        allowed_s, limit = elapsed_s, "link.rate"
        if self._medium == "tdma":
            allowed_s, limit = elapsed_s / self._count, "its share of link.rate"
        # A radio that is exactly full can exceed its time by the rounding of the sum.
        if elapsed_s and firm_s[craft] > allowed_s * (1 + 1e-9):
            return [
                f"the law offers more than its radio can carry: craft {craft} "
                f"offered {self._airtime_wanted_s[craft] / allowed_s:.3g} times {limit}, averaged over the run"
            ]
        if self.overflowed:
            return [
                "at times the law offers more than its radio can carry: "
                f"{self.overflowed} packets found the transmit queue full"
            ]
        return []


def _rates(flows: list[_Flow], craft_seconds: float) -> dict[str, float | None]:
    def bit_rate(field: str) -> float | None:
        return 8 * sum(map(attrgetter(field), flows)) / craft_seconds if craft_seconds else None

    return {
        "packets_published": sum(flow.published for flow in flows),
        "offered_bit_rate": bit_rate("published_bytes"),
        "payload_bit_rate": bit_rate("payload_bytes"),
        "delivered_bit_rate": bit_rate("received_bytes"),
    }
