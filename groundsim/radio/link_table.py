"""Each link's and transmitter's settings as they stand now, after overrides and faults."""

import math
import random
from collections.abc import Iterable

from ...protocol.maths.streams import stream_seed
from ..config.link import LinkSettings
from ..config.top_level import WorldSettings
from ..setup.fault_schedule import Fault


class Link:
    """One direction between two craft, with its own random stream and burst state."""

    __slots__ = ("_in_burst", "_random", "_seed", "cut", "delay", "dst", "jitter", "lossy", "range", "settings", "src")

    def __init__(self, src: int, dst: int, seed: int) -> None:
        self.src, self.dst = src, dst
        self._seed = seed  # the scenario's
        self._random: random.Random | None = None
        self._in_burst: bool | None = None

    def configure(self, settings: LinkSettings, cut: bool) -> None:
        self.settings = settings
        self.cut = cut
        self.range = settings.range
        self.delay = settings.delay
        self.jitter = settings.jitter
        self.lossy = bool(settings.loss or settings.burst_share)

    def draw(self) -> float:
        # The standard library's generator gives one number ten times sooner than numpy's. Its state is
        # 2.5 kB, so a perfect link goes without.
        if self._random is None:
            self._random = random.Random(stream_seed(self._seed, "link", self.src, self.dst))
        return self._random.random()

    def drops(self) -> bool:
        """Whether the next packet is lost, by a Gilbert-Elliott chain that steps once a packet."""
        settings = self.settings
        share = settings.burst_share
        if not share:
            return self.draw() < settings.loss
        if self._in_burst is None:
            self._in_burst = self.draw() < share
        elif self._in_burst:
            self._in_burst = self.draw() >= 1 / settings.burst_length
        else:
            self._in_burst = self.draw() < share / ((1 - share) * settings.burst_length)
        return self.draw() < (settings.burst_loss if self._in_burst else settings.loss)


class LinkTable:
    def __init__(self, settings: WorldSettings) -> None:
        self._base = settings.link
        self._seed = settings.seed
        self._count = settings.count
        self._last_tick = settings.last_tick
        self._spans = [
            (settings.ticks_in(override.at, override.until), override) for override in settings.link.override
        ]
        self._change_ticks = {0, *(tick for ticks, _ in self._spans for tick in (ticks.start, ticks.stop))}
        self._tick = 0  # of the last change
        self._cuts: list[Fault] = []
        self._links: dict[tuple[int, int], Link] = {}
        self.transmitters: list[LinkSettings] = []
        self.begin_tick(0)

    def begin_tick(self, tick: int) -> None:
        if tick in self._change_ticks:
            self._tick = tick
            self.transmitters = [self._settings_of(craft, None, tick) for craft in range(self._count)]
            self._reconfigure()

    def set_cuts(self, faults: list[Fault]) -> None:
        """The outages and partitions now in force."""
        self._cuts = faults
        self._reconfigure()

    def is_cut(self, src: int, dst: int) -> bool:
        return any(fault.cuts(src, dst) for fault in self._cuts)

    def link(self, src: int, dst: int) -> Link:
        link = self._links.get((src, dst))
        if link is None:
            link = self._links[src, dst] = Link(src, dst, self._seed)
            link.configure(self._settings_of(src, dst, self._tick), self.is_cut(src, dst))
        return link

    def in_use(self, sources: Iterable[int], dst: int) -> list[Link]:
        return [self._links[src, dst] for src in sources if (src, dst) in self._links]

    def best_rate_from(self, tick: int, src: int) -> float:
        """bit/s, the most that a transmitter is set to from that tick until the run ends."""
        ticks = [tick, *(later for later in self._change_ticks if tick < later < self._last_tick)]
        return max(self._settings_of(src, None, at).rate or math.inf for at in ticks)

    def _reconfigure(self) -> None:
        for (src, dst), link in self._links.items():
            link.configure(self._settings_of(src, dst, self._tick), self.is_cut(src, dst))

    def _settings_of(self, src: int, dst: int | None, tick: int) -> LinkSettings:
        changes: dict[str, float] = {}
        for ticks, override in self._spans:
            if tick in ticks and override.covers(src, dst):
                changes |= override.changes()
        return self._base.model_copy(update=changes) if changes else self._base
