"""The age of information: how old each receiver's newest packet is, on each link and topic, at every tick."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...protocol.maths.arrays import Bools
from ...protocol.maths.ticks import time_of
from .link_table import Link
from .traffic import Arrival

SERIES_UNITS = {"information_age": "s", "information_age_worst": "s"}


@dataclass(slots=True)
class _Topic:
    newest: dict[Link, int] = field(default_factory=dict)  # the tick of its publish, for each link that counts now
    samples: int = 0
    age_ticks: int = 0
    worst_age_ticks: int = 0


class InformationAge:
    """A link counts from its first delivery, until its receiver stops listening or either end dies."""

    def __init__(self, tick_s: float, listens: Callable[[int, str, int], bool]) -> None:
        self._tick_s = tick_s
        self._listens = listens  # given the receiver, the topic and the sender
        self._topics: dict[str, _Topic] = {}
        self._pruned_for: Bools | None = None

    def hear(self, arrivals: list[Arrival]) -> None:
        topics = self._topics
        for _, _, sent_tick, tally in arrivals:
            try:
                newest = topics[tally.topic].newest
                if sent_tick > newest[tally.link]:
                    newest[tally.link] = sent_tick
            except KeyError:
                if self._listens(tally.dst, tally.topic, tally.src):
                    topics.setdefault(tally.topic, _Topic()).newest[tally.link] = sent_tick
                    self._pruned_for = None

    def forget(self, topic: str, links: Iterable[Link]) -> None:
        """These links' receiver has stopped listening to them."""
        if topic in self._topics:
            for link in links:
                self._topics[topic].newest.pop(link, None)

    def measure(self, tick: int, alive: Bools) -> dict[str, float]:
        """Call once a tick, after its deliveries. The series: the mean over links, and the worst."""
        # The world makes a new `alive` when it changes.
        if alive is not self._pruned_for:
            self._pruned_for = alive
            if not alive.all():
                living = alive.tolist()
                for topic in self._topics.values():
                    topic.newest = {k: sent for k, sent in topic.newest.items() if living[k.src] and living[k.dst]}
        samples = age_ticks = worst_age_ticks = 0
        for topic in self._topics.values():
            if count := len(topic.newest):
                sent_ticks = topic.newest.values()
                ages, worst = count * tick - sum(sent_ticks), tick - min(sent_ticks)
                topic.samples += count
                topic.age_ticks += ages
                if worst > topic.worst_age_ticks:
                    topic.worst_age_ticks = worst
                samples, age_ticks, worst_age_ticks = samples + count, age_ticks + ages, max(worst, worst_age_ticks)
        if not samples:
            return {}
        return {
            "information_age": self._tick_s * age_ticks / samples,
            "information_age_worst": time_of(worst_age_ticks, self._tick_s),
        }

    def metrics(self) -> dict[str, float | None]:
        metrics = self._figures(list(self._topics.values()))
        for name, topic in sorted(self._topics.items()):
            metrics |= {f"{metric}.{name}": value for metric, value in self._figures([topic]).items()}
        return metrics

    def _figures(self, topics: list[_Topic]) -> dict[str, float | None]:
        mean_s = worst_s = None
        if samples := sum(topic.samples for topic in topics):
            mean_s = self._tick_s * sum(topic.age_ticks for topic in topics) / samples
            worst_s = time_of(max(topic.worst_age_ticks for topic in topics), self._tick_s)
        return {"information_age_mean": mean_s, "information_age_max": worst_s}
