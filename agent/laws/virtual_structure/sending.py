"""When to send: at a fixed rate, or only when the neighbours' idea of our instance has gone wrong."""

from ....protocol.maths.ticks import CLOCK_SLACK_S
from ... import Pacer
from .parameters import VirtualStructureParams
from .predictions import Predictor
from .structure import Instance, gap
from .supervisor import Progress

_ANNOUNCEMENTS_OF_A_SWITCH = 10


class SendRule:
    def __init__(self, params: VirtualStructureParams, predictor: Predictor) -> None:
        self._params = params
        self._predictor = predictor
        self._reach_m = params.reach_m()
        self._chances = Pacer(params.send_period)
        self._sent_at = self._believed_at = 0.0
        self._sent_progress = Progress()
        self._believed: Instance | None = None
        """What a neighbour makes of our last packet by now. Unrounded, as sending again would not cure rounding."""

    def is_due(self, now: float, instance: Instance, progress: Progress, switch_pending: bool) -> bool:
        """Call once in each step, and send if it is true."""
        params = self._params
        if not self._chances.is_due(now):
            return False
        if params.trigger_gap is None:
            return True
        if self._believed and progress == self._sent_progress:
            # A neighbour that misses the news of a switch would otherwise wait a whole heartbeat for it.
            repeat_s = params.switch_delay / _ANNOUNCEMENTS_OF_A_SWITCH if switch_pending else params.heartbeat
            self._believed, self._believed_at = self._predictor.treat(self._believed, self._believed_at, now), now
            if (
                now - self._sent_at < min(repeat_s, params.heartbeat) - CLOCK_SLACK_S
                and gap(instance, self._believed, self._reach_m, params.lookahead) <= params.trigger_gap
            ):
                return False
        self._believed, self._sent_progress = instance, progress
        self._sent_at = self._believed_at = now
        return True
