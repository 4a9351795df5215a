"""Simulated time. Everything counts whole ticks, so that no clock drifts from another."""

import math

# Absorbs the rounding in 0.3 / 0.1, and is far below any interval that a user can mean.
TICK_SLACK = 1e-6
# The same, for comparing two times in seconds.
CLOCK_SLACK_S = 1e-7


def first_tick_at(time_s: float, tick_s: float) -> int:
    """The first tick at or after `time_s`."""
    return math.ceil(time_s / tick_s - TICK_SLACK)


def last_tick_at(time_s: float, tick_s: float) -> int:
    """The last tick at or before `time_s`."""
    return math.floor(time_s / tick_s + TICK_SLACK)


def time_of(tick: int, tick_s: float) -> float:
    """The time of a tick in seconds, rounded so that the third tick of 0.1 s reads 0.3."""
    if tick_s % 1 == 0:
        return float(tick * tick_s)
    return round(tick * tick_s, 12 if tick_s < 1e-3 else 9)
