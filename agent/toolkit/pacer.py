"""Doing something, such as sending, less often than the craft steps."""

from ...protocol.maths.ticks import CLOCK_SLACK_S


class Pacer:
    """Due at the first step, and then every `period` seconds; at every step if that is None."""

    def __init__(self, period: float | None) -> None:
        self._period = period or 0.0
        self._next: float | None = None

    def is_due(self, t: float) -> bool:
        """Call once in each step."""
        # Turns missed while frozen are not made up for.
        if self._next is None or t - self._next >= self._period:
            self._next = t
        if t < self._next - CLOCK_SLACK_S:
            return False
        # Counted from when it was due, so that the mean rate holds where the craft's period does not divide it.
        self._next += self._period
        return True
