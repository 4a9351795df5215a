"""The `[law]` keys. The default gains suit any tick up to 1 s."""

import struct
from typing import Literal, Self

from pydantic import field_validator, model_validator

from ... import Params, Vector, setting

TOPIC = "r"
# The offset from the leader, then the velocity. An offset stays true while the formation travels, so an old
# report does no harm. The velocity is used only to predict the sender's coast if it falls silent.
REPORT = struct.Struct("<6f")

# At 20% loss, a run of four missed reports is common enough to be mistaken for a death. Twelve is not.
MISSED_REPORTS = 12


class RotationalParams(Params):
    shape: Literal["ring", "tetrahedron", "solo"] = setting(
        "ring", "", 'The formation. With "solo" there is none: each craft flies the leader\'s law itself.'
    )
    radius: float = setting(6.0, "m", "Of the ring or sphere round the leader.", ge=1e-3, le=1e6)
    ring_axis: Vector = setting((1.0, 0.0, 0.0), "", "Normal to the ring's plane; any length but zero.")
    variant: Literal["repaired", "printed"] = setting(
        "repaired", "", '"printed" undoes our repairs to the thesis\' equations, and does not keep clear of obstacles.'
    )

    structure_gain: float = setting(0.02, "1/(m^2 s^2)", "The pull on to the ring or sphere.", gt=0)
    structure_limit: float = setting(0.06, "m/s^2", "Caps that pull, so that avoidance can overcome it.", gt=0)
    repulsion_gain: float = setting(0.8, "m^3/s^2", "The Coulomb push that spaces the craft.", ge=0)
    damping: float = setting(1.0, "1/s", "On velocity relative to the leader.", gt=0)
    max_acceleration: float | None = setting(None, "m/s^2", "Caps the command's length; no cap if absent.", gt=0)
    cancel_orbit: bool | None = setting(
        None, "", "Cancel the orbit's eccentricity and J2 too, in place of the circular model; false if absent."
    )

    field: Literal["rotational", "superquadric"] = setting(
        "rotational", "", "The avoidance field: the thesis' Method A, or the Method B that it is compared with."
    )
    avoidance_gain: float = setting(0.6, "m/s^2", "The strength of that field on a craft in formation.", ge=0)
    decay: float = setting(0.15, "1/m", "How fast the field falls with distance.", gt=0)
    reach: float = setting(30.0, "m", "The repaired rotational field ends this far from a box's ellipsoid.", gt=0)

    leader_start: Vector = setting((0.0, 0.0, 0.0), "m", "Where the virtual leader rests at t = 0.")
    goal: Vector = setting((0.0, 0.0, 0.0), "m", "Where it goes.")
    leader_pull: float = setting(0.1, "m/s^2", "Its acceleration towards the goal.", ge=0)
    leader_damping: float = setting(1.0, "1/s", "It cruises at leader_pull / leader_damping.", gt=0)
    leader_avoidance_gain: float = setting(
        0.0, "m/s^2", "The field's strength on the leader, from charted obstacles only, or on a solo craft.", ge=0
    )

    controller: Literal["damped", "sliding"] = setting("damped", "", "Linear damping, or sliding mode.")
    sliding_gain: float = setting(1.7, "m/s^2", "Sliding mode: the most that it adds on each axis.", gt=0)

    send_period: float | None = setting(None, "s", "Between a craft's reports; every step if absent.", gt=0)
    timeout: float | None = setting(
        None, "s", "Silence after which a craft is taken for dead; twelve reports' worth if absent.", gt=0
    )

    @field_validator("ring_axis")
    @classmethod
    def _has_a_direction(cls, axis: Vector) -> Vector:
        if not any(axis):
            raise ValueError("it cannot be zero, which has no direction")
        return axis

    @model_validator(mode="after")
    def _sliding_has_a_formation(self) -> Self:
        if self.controller == "sliding" and self.shape == "solo":
            raise ValueError('controller = "sliding" holds a formation, and shape = "solo" has none')
        if self.controller == "sliding" and self.variant == "printed":
            raise ValueError('controller = "sliding" is built only for variant = "repaired"')
        return self

    def report_interval(self, period: float) -> float:
        """Seconds, for a craft that steps every `period`."""
        return max(self.send_period or 0.0, period)

    def silence_allowed(self, period: float) -> float:
        return self.timeout or MISSED_REPORTS * self.report_interval(period)
