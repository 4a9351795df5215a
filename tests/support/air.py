"""Drive a Channel by hand, packet by packet, and judge what it does by chance."""

from collections import defaultdict

import msgpack
import numpy as np
from scipy import stats

from orbitswarm.groundsim.config.top_level import WorldSettings
from orbitswarm.groundsim.radio.channel import Channel
from orbitswarm.groundsim.radio.traffic import LINK_COLUMNS

CONFIDENCE = 0.999
PACKET_BYTES = 100
PACKET_BITS = 8 * PACKET_BYTES


class Air:
    """Craft 100 m apart on a line, all subscribed to the topic "x". Every packet is PACKET_BYTES long."""

    def __init__(self, count=2, tick=1.0, seed=1, **link):
        tables = {"duration": 1e6, "tick": tick, "seed": seed, "swarm": {"count": count}, "link": link}
        self.channel = Channel(WorldSettings.model_validate(tables))
        self.position = np.outer(np.arange(count), [100.0, 0, 0])
        self.on = [True] * count
        self.tick, self.tick_s = 0, tick
        self.heard = defaultdict(list)  # by (src, dst): (tick sent, tick heard)
        for craft in range(count):
            self.channel.subscribe(craft, {"x": None})

    def step(self, senders=(), ticks=1, replace=False):
        for _ in range(ticks):
            for dst, arrivals in self.channel.arriving(self.tick).items():
                for src, sent_tick, *_ in (msgpack.unpackb(arrival[0]) for arrival in arrivals if self.on[dst]):
                    self.heard[src, dst].append((sent_tick, self.tick))
            self.channel.begin_tick(self.tick, self.position, self.on)
            for src in senders:
                padding = PACKET_BYTES - len(msgpack.packb([src, self.tick, "x", b""]))
                self.channel.publish(src, self.tick, "x", msgpack.packb(bytes(padding)), replace)
            self.channel.end_tick(self.on)
            self.channel.information_age.measure(self.tick, np.array(self.on))
            self.tick += 1
        return self

    def close(self):
        self.channel.close()
        traffic, elapsed_s = self.channel.traffic, self.tick * self.tick_s
        self.metrics, self.warnings = traffic.metrics(elapsed_s), traffic.warnings(elapsed_s)
        self.metrics |= self.channel.information_age.metrics()
        self.rows = [dict(zip(LINK_COLUMNS, row, strict=True)) for row in traffic.rows]
        return self

    def ages(self, src=0, dst=1):
        return [heard - sent for sent, heard in self.heard[src, dst]]

    def lost(self, count, src=0, dst=1):
        """For a craft that sent once in each of the first `count` ticks, which packets never came."""
        lost = np.ones(count, dtype=bool)
        lost[[sent for sent, _ in self.heard[src, dst]]] = False
        return lost


def could_be_binomial(successes, trials, chance):
    return stats.binomtest(int(successes), int(trials), chance).pvalue > 1 - CONFIDENCE


def within_interval(measured, expected, standard_error):
    return abs(measured - expected) < stats.norm.ppf((1 + CONFIDENCE) / 2) * standard_error
