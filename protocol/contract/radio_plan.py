"""What a radio of limited rate can carry, and how far: for the channel, and for laws to plan by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

_LIGHT_SPEED = 299_792_458.0  # m/s
_BOLTZMANN = 1.380649e-23  # J/K
_FLAWLESS_DB = 40.0  # from here up, the bit error rate is below the least float


@dataclass(frozen=True)
class LinkBudget:
    """Free-space loss, and BPSK in white noise."""

    frequency: float  # Hz
    power: float  # W
    gain_db: float
    noise_temperature: float  # K

    def eb_n0_db(self, distance_m: float, rate: float) -> float:
        """The energy of a received bit over the noise density, by Friis. In logarithms, which cannot overflow."""
        if not distance_m:
            return math.inf
        log = math.log10
        path_loss_db = 20 * (log(4 * math.pi / _LIGHT_SPEED) + log(self.frequency) + log(distance_m))
        noise_db = 10 * (log(_BOLTZMANN) + log(self.noise_temperature) + log(rate))
        return 10 * log(self.power) + self.gain_db - path_loss_db - noise_db

    def packet_loss(self, distance_m: float, rate: float, size: int) -> float:
        """The chance of a wrong bit in `size` bytes."""
        bit_error = math.erfc(10 ** (min(self.eb_n0_db(distance_m, rate), _FLAWLESS_DB) / 20)) / 2
        return -math.expm1(8 * size * math.log1p(-bit_error))


@dataclass(frozen=True)
class RadioPlan:
    """The swarm's radio at its worst: the least rate and the longest header that any transmitter is set to."""

    rate: float  # bit/s
    header: int = 0  # bytes
    medium: str = "separate"
    slot: float = 0.0  # s, under "tdma"
    backoff: float = 0.0  # s, under "aloha"

    def air_time(self, size: int) -> float:
        """s, for an encoded packet of `size` bytes."""
        return 8 * (size + self.header) / self.rate

    def load(self, count: int, streams: Sequence[tuple[int, float]]) -> float:
        """What one of `count` craft offers over what it can send. A stream is a packet's size, and its period in s."""
        timed = [(self.air_time(size), period_s) for size, period_s in streams]
        if self.medium != "tdma":
            return sum((air_s + self.backoff / 2) / period_s for air_s, period_s in timed)
        # Only whole packets go in a turn, though a short one may fill what a long one leaves.
        whole = [self.slot / max(1, int(self.slot / air_s + 1e-9)) / period_s for air_s, period_s in timed]
        return count * max(sum(air_s / period_s for air_s, period_s in timed), *whole)
