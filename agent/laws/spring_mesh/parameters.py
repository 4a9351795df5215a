"""The keys of `[law]`, and the times that follow from them."""

from itertools import pairwise
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from ....protocol.contract.radio_plan import RadioPlan
from ... import Params, Vector, setting

# Encoded bytes: the measurements of four partners, and a vote's record with three links.
_USUAL_PACKET, USUAL_RECORD = 118, 14


class Timing(NamedTuple):
    """Seconds, with defaults filled in. They all stretch with the sending period, or with a slower radio."""

    send: float
    beacon: float
    timeout: float
    round: float


def periods_in(t: float, period_s: float) -> int:
    """How many whole periods have passed. The slack absorbs the rounding in 0.3 / 0.1."""
    return int(t / period_s + 1e-7)


class MeshParams(Params):
    slots: tuple[Vector, ...] | None = setting(None, "m", "Each craft's place in the shape, in place of `layout`.")
    layout: Literal["ring", "hexagonal", "aperture"] = setting("ring", "", "A shape for any number of craft.")
    spacing: float = setting(100.0, "m", "Between neighbouring slots; for the aperture, its grid's pitch.", gt=0)
    focal_length: float | None = setting(None, "m", "Bends the layout into a paraboloid; flat if absent.", gt=0)

    ks: float = setting(2e-4, "1/s^2", "Stiffness of a spring, per unit mass.", gt=0)
    kd: float = setting(0.03, "1/s", "Damping of a spring, per unit mass.", gt=0)
    ramp: tuple[tuple[float, float], ...] = setting(
        (), "s, 1", "Rows of [t, share of ks], joined by straight lines. The last share must be 1."
    )
    capture_pull: float = setting(
        0.03, "m/s^2", "A spring added in flight pulls no harder than this, until it has once pulled less.", gt=0
    )
    feed_forward: bool = setting(False, "", "Add the thrust of eq. 22. It needs the craft's own orbit.")

    avoidance: bool = setting(True, "", "Push away from every sensed craft, dead or alive.")
    keep_out: float = setting(25.0, "m", "The distance at which the avoidance potential is infinite.", ge=0)
    avoid_width: float = setting(10.0, "m", "How far beyond `keep_out` avoidance reaches.", gt=0)
    avoid_push: float = setting(0.1, "m/s^2", "The push halfway through that width.", gt=0)
    avoid_cap: float = setting(1.0, "m/s^2", "The most push from any one craft.", gt=0)

    topology: Literal["voted", "local", "fixed"] = setting(
        "voted", "", "Gabriel graph by a vote on eq. 27, Gabriel graph with no vote, or a graph that never changes."
    )
    edges: tuple[tuple[int, int], ...] | None = setting(
        None, "", "Pairs of ids for a fixed topology; the Gabriel graph of the slots if absent."
    )
    measurements: Literal["radio", "own"] = setting(
        "radio", "", "A spring works from what its other end sent, or from the craft's own sensors."
    )
    stale: Literal["extrapolate", "hold"] = setting(
        "extrapolate", "", "Advance an old measurement by its velocity, or use it as it is."
    )

    send_period: float | None = setting(None, "s", "Between measurements and shares; every step if absent.", gt=0)
    beacon_period: float | None = setting(None, "s", "Between beacons; 10 sending periods if absent.", gt=0)
    timeout: float | None = setting(
        None, "s", "Silence after which a neighbour is given up; 30 sending periods if absent.", gt=0
    )
    round_period: float | None = setting(
        None, "s", "Between chances to switch the topology; 30 sending periods if absent.", gt=0
    )
    steady_after: float | None = setting(
        None, "s", "Predictions are scored from here, or from the ramp's end if later; half the run if absent.", ge=0
    )

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if any(before[0] >= after[0] for before, after in pairwise(self.ramp)) or (self.ramp and self.ramp[0][0] < 0):
            raise ValueError("the times in `ramp` must be 0 or more, and increasing")
        if self.ramp and (self.ramp[-1][1] != 1 or not all(0 < share <= 1 for _, share in self.ramp)):
            raise ValueError("each row of `ramp` is [t, share of ks], with shares above 0, at most 1, and 1 at the end")
        if self.edges is not None and self.topology != "fixed":
            raise ValueError('`edges` needs topology = "fixed"')
        return self

    @property
    def ramp_end(self) -> float:
        return self.ramp[-1][0] if self.ramp else 0.0

    def ks_at(self, t: float) -> float:
        ramp = self.ramp
        if not ramp or t >= ramp[-1][0]:
            return self.ks
        for (start, low), (end, high) in pairwise(ramp):
            if start <= t < end:
                return self.ks * (low + (high - low) * (t - start) / (end - start))
        return self.ks * ramp[0][1]

    def timing(self, step_period_s: float, count: int, radio: RadioPlan | None) -> Timing:
        send = pace = max(self.send_period or 0.0, step_period_s)
        if radio:
            # A packet of shares carries about half of the table.
            size = max(_USUAL_PACKET, count * USUAL_RECORD // 2 if self.topology == "voted" else 0)
            pace = max(send, radio.load(count, [(size, 1.0)]), count * radio.slot)
        beacon = max(self.beacon_period or 10 * pace, step_period_s)
        return Timing(send, beacon, self.timeout or 30 * pace, self.round_period or 30 * pace)
