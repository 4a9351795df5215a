"""The keys of `[law]`."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from ....protocol.contract.settings import UnitQuaternion
from ... import Params, Vector, setting
from ...toolkit.vectors import ZERO
from .algebra import IDENTITY, Quaternion, unit
from .structure import Instance

_LEAST_TIMEOUT_S = 30.0
_SENDS_PER_TIMEOUT = 5


def _is_a_scale(scale: Vector) -> Vector:
    if min(scale) <= 0:
        raise ValueError("a scale must be above 0 on each axis")
    return scale


Scale = Annotated[Vector, AfterValidator(_is_a_scale)]


class Pattern(Params):
    """The structure at rest. A key left out keeps its value from the pattern before."""

    position: Vector | None = setting(None, "m", "Of the formation's origin; zero at first.")
    attitude: UnitQuaternion | None = setting(None, "", "(x, y, z, w), formation to scenario axes; no turn at first.")
    scale: Scale | None = setting(None, "", "Stretches the slots on each formation axis; 1 at first.")

    def after(self, before: Instance) -> Instance:
        return before._replace(
            position=self.position or before.position,
            attitude=unit(self.attitude) if self.attitude else before.attitude,
            scale=self.scale or before.scale,
        )


class VirtualStructureParams(Params):
    slots: tuple[Vector, ...] = setting(..., "m", "Each craft's place in formation axes, by id.")
    slot_attitudes: tuple[UnitQuaternion, ...] | None = setting(
        None, "", "Each craft's attitude in formation axes, by id; along those axes if absent."
    )
    initial: Pattern = setting(Pattern(), "", "Where every instance starts.")
    pattern: tuple[Pattern, ...] = setting(
        (), "", "The patterns to fly, in order. With none, the swarm holds `initial`.", max_length=256
    )

    goal_gain: float = setting(2.56e-6, "1/s^2", "K_G: pulls an instance to the pattern.", gt=0)
    goal_damping: float = setting(3.2e-3, "1/s", "D_G: damps that motion.", gt=0)
    sync_gain: float = setting(1e-4, "1/s^2", "K_S: pulls an instance to each neighbour's.", ge=0)
    sync_damping: float = setting(0.04, "1/s", "D_S: matches their rates.", ge=0)
    feedback_gain: float = setting(2.0, "1/s", "K_F: more damping for each unit of tracking error e.", ge=0)
    shared_braking: bool = setting(True, "", "Pass the tracking error round the ring, so that all slow together.")
    old_messages: Literal["hold", "linear", "model"] = setting(
        "model", "", "Use a neighbour's vector as it came, carry it on at its rates, or fly it towards the pattern."
    )

    position_gain: float = setting(4e-4, "1/s^2", "K_r: pulls a craft to its slot.", gt=0)
    velocity_gain: float = setting(0.04, "1/s", "K_v: damps that motion.", gt=0)
    attitude_gain: float = setting(5e-5, "1/s^2", "k_q, divided by the craft's mean moment of inertia.", gt=0)
    spin_gain: float = setting(0.01, "1/s", "K_w, divided by the craft's inertia.", gt=0)

    send_period: float | None = setting(None, "s", "Between packets; every step if absent.", gt=0)
    bits: int = setting(32, "bits", "B: the size of each number in a packet.", ge=4, le=64)
    vector: Literal["full", "needed"] = setting(
        "full", "", "Send all 19 numbers, or only those of the motions that the patterns call for."
    )
    trigger_gap: float | None = setting(
        None, "m", "Send only when the neighbours' idea of our instance is this far out; always if absent.", gt=0
    )
    heartbeat: float = setting(100.0, "s", "With `trigger_gap`: send after this long all the same.", gt=0)
    timeout: float | None = setting(
        None, "s", "Silence after which the ring skips a craft; 30 s or five sends if absent, the longer.", gt=0
    )

    arrival_gap: float = setting(1.0, "m", "A craft is done when its instance is this near the pattern.", gt=0)
    arrival_error: float = setting(0.01, "", "Its tracking error e must also be below this.", gt=0)
    lookahead: float = setting(400.0, "s", "Turns a difference of rates into metres, in both gaps.", ge=0)
    switch_delay: float = setting(
        60.0, "s", "From knowing that all are done to the switch, for the news to go round.", ge=0, le=1e9
    )

    equal_distances: tuple[tuple[int, int, int, int], ...] = setting(
        (), "", "For scoring only: rows [a, b, c, d] of ids, where a to b should be as far as c to d."
    )

    @model_validator(mode="after")
    def _slots_fit_together(self) -> Self:
        count = len(self.slots)
        if self.slot_attitudes is not None and len(self.slot_attitudes) != count:
            raise ValueError(f"there are {len(self.slot_attitudes)} slot_attitudes for {count} slots")
        first_at: dict[Vector, int] = {}
        for craft, slot in enumerate(self.slots):
            if (other := first_at.setdefault(slot, craft)) != craft:
                raise ValueError(f"slots puts craft {other} and craft {craft} in the same place, {list(slot)}")
        for craft in (craft for row in self.equal_distances for craft in row):
            if not 0 <= craft < count:
                raise ValueError(f"equal_distances names craft {craft}, which has no slot")
        return self

    def first_instance(self) -> Instance:
        return self.initial.after(Instance(ZERO, ZERO, IDENTITY, ZERO, (1.0, 1.0, 1.0), ZERO))

    def goals(self) -> list[Instance]:
        goals = [self.first_instance()]
        for pattern in self.pattern:
            goals.append(pattern.after(goals[-1]))
        return goals[1:] or goals

    def slot_attitude(self, craft: int) -> Quaternion:
        return unit(self.slot_attitudes[craft]) if self.slot_attitudes else IDENTITY

    def reach_m(self) -> float:
        """How far the outermost slot moves for a turn of one radian."""
        return max(math.hypot(*slot) for slot in self.slots)

    def send_interval_s(self, period_s: float) -> float:
        """The mean time between a craft's chances to send."""
        return max(period_s, self.send_period or 0.0)

    def longest_silence_s(self, period_s: float) -> float:
        return max(self.send_interval_s(period_s), self.heartbeat if self.trigger_gap else 0.0)

    def timeout_s(self, period_s: float) -> float:
        return self.timeout or max(_LEAST_TIMEOUT_S, _SENDS_PER_TIMEOUT * self.longest_silence_s(period_s))
