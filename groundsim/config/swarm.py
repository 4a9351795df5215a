"""`[swarm]`, `[[craft]]` and `[safety]`."""

from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, field_validator, model_validator

from ...protocol.contract.limits import MAX_CRAFT, MAX_NAME_CHARS
from ...protocol.contract.settings import Settings, UnitQuaternion, setting
from ...protocol.maths.arrays import Vector

Matrix = tuple[Vector, Vector, Vector]
SixNumbers = tuple[float, float, float, float, float, float]

DEFAULT_SUN_AREA = 0.13  # m^2

_INHERITED = "As in [swarm] if absent."
_TRUE = "The true value if absent."


class LawSettings(Settings):
    """The formation law. Every key but `name` is one of the law's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: str = setting(
        "coast",
        "",
        "A built-in law, `file.py:Class` (relative to the scenario), `module:Class` or an entry point.",
    )

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class ThrusterSettings(Settings):
    """In place of `max_force`: a thruster that points anywhere and throttles smoothly."""

    force: float = setting(..., "N", "The limit on the thrust's length.", ge=0, le=1e12)
    isp: float | None = setting(None, "s", "Specific impulse; no propellant is spent if absent.", ge=1e-3, le=1e9)
    propellant: float | None = setting(None, "kg", "In the tank at t = 0, and counted in `mass`.", ge=0)
    min_impulse: float = setting(
        0.0, "N s", "A burn, or a command times the craft's period, that is smaller does not fire.", ge=0
    )
    force_error_share: float = setting(
        0.0, "", "Standard deviation of the error in its force, drawn once for each craft.", ge=0, le=1
    )
    pointing_error_deg: float = setting(
        0.0, "deg", "The same of its pointing, about each of the scenario's axes.", ge=0, le=180
    )

    @model_validator(mode="after")
    def _has_a_tank_to_spend(self) -> Self:
        if self.isp and self.propellant is None:
            raise ValueError("`isp` needs `propellant`, the kg in the tank")
        return self


class _CraftChecks(Settings):
    @model_validator(mode="after")
    def _has_one_thrust_limit(self) -> Self:
        if getattr(self, "thruster", None) and getattr(self, "max_force", None) is not None:
            raise ValueError("give either max_force or a thruster, not both")
        return self

    @field_validator("inertia", check_fields=False)
    @classmethod
    def _is_an_inertia(cls, inertia: Matrix | None) -> Matrix | None:
        if inertia:
            matrix = np.array(inertia)
            if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
                raise ValueError("an inertia matrix must be symmetric")
            if (least := np.linalg.eigvalsh(matrix)[0]) <= 0:
                raise ValueError(f"an inertia must be positive definite; this has the moment {least:.4g}")
        return inertia


class NominalSettings(_CraftChecks):
    """What a craft is told of itself, where that is not the truth. `[[disperse]]` fills it in."""

    mass: float | None = setting(None, "kg", _TRUE, gt=0)
    inertia: Matrix | None = setting(None, "kg m^2", _TRUE)
    max_force: float | None = setting(None, "N", _TRUE, ge=0)
    max_torque: float | None = setting(None, "N m", _TRUE, ge=0)
    thruster: ThrusterSettings | None = setting(None, "", _TRUE)


class CraftSettings(_CraftChecks):
    """One craft. Ids count from 0 in the order listed."""

    name: str | None = setting(None, "", "Shown in reports and exports.", min_length=1, max_length=MAX_NAME_CHARS)
    position: Vector | None = setting(None, "m", _INHERITED)
    velocity: Vector | None = setting(None, "m/s", _INHERITED)
    relative_elements: SixNumbers | None = setting(
        None, "m", "Its start as a times (da, dlambda, dex, dey, dix, diy): mean, and from the reference point."
    )
    ephemeris: str | None = setting(
        None, "", "Its start from a TLE, OEM, OPM or OMM file, relative to the scenario. Needs orbitswarm[earth]."
    )
    object: int | str | None = setting(None, "", "A name or a catalogue number, where that file has several.")
    state_eci: SixNumbers | None = setting(
        None, "m, m/s", "Its start from the Earth's centre, in inertial axes. An ephemeris is stored as this, in GCRF."
    )
    measured: tuple[tuple[float, float, float, float], ...] | None = setting(
        None, "s, m", "Rows of [t, x, y, z]: where it really was, from the Earth's centre, to judge the flight by."
    )
    mass: float | None = setting(None, "kg", _INHERITED, gt=0)
    radius: float | None = setting(None, "m", _INHERITED, ge=0)
    max_force: float | None = setting(None, "N", _INHERITED, ge=0)
    drag_area: float | None = setting(None, "m^2", _INHERITED, ge=0)
    sun_area: float | None = setting(None, "m^2", _INHERITED, ge=0)
    inertia: Matrix | None = setting(None, "kg m^2", _INHERITED)
    attitude: UnitQuaternion | None = setting(None, "", _INHERITED)
    angular_velocity: Vector | None = setting(None, "rad/s", _INHERITED)
    max_torque: float | None = setting(None, "N m", _INHERITED, ge=0)
    period: float | None = setting(None, "s", _INHERITED, gt=0)
    start: float | None = setting(None, "s", _INHERITED, ge=0)
    nominal: NominalSettings | None = setting(None, "", "What its briefing says in place of the true values.")
    thruster: ThrusterSettings | None = setting(None, "", "Replaces the swarm's thruster whole, or its max_force.")
    law: LawSettings | None = setting(None, "", "Its own law and parameters, in place of [law].")

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        starts = [key for key in ("relative_elements", "ephemeris", "state_eci") if getattr(self, key) is not None]
        if starts and len(given := starts + [key for key in ("position", "velocity") if getattr(self, key)]) > 1:
            raise ValueError(f"give either {given[0]} or {given[1]}, not both")
        if self.object is not None and self.ephemeris is None:
            raise ValueError("`object` needs an `ephemeris` to look in")
        return self


class SwarmSettings(_CraftChecks):
    """Defaults for every craft, and how to draw the starts from the seed."""

    position: Vector = setting((0.0, 0.0, 0.0), "m", "At t = 0, from the reference point.")
    velocity: Vector = setting((0.0, 0.0, 0.0), "m/s", "At t = 0, as seen in the scenario's axes.")
    mass: float = setting(10.0, "kg", "At t = 0, with any propellant.", gt=0)
    radius: float = setting(0.5, "m", "Craft whose spheres touch have collided.", ge=0)
    max_force: float | None = setting(None, "N", "On each of the scenario's axes; unlimited if absent.", ge=0)
    drag_area: float = setting(0.22, "m^2", "Drag coefficient times area.", ge=0)
    sun_area: float | None = setting(None, "m^2", f"Reflectivity times area; {DEFAULT_SUN_AREA} if absent.", ge=0)
    inertia: Matrix | None = setting(None, "kg m^2", "In body axes. Attitude is flown only where it is given.")
    attitude: UnitQuaternion = setting((0.0, 0.0, 0.0, 1.0), "", "(x, y, z, w), from body to scenario axes.")
    angular_velocity: Vector = setting((0.0, 0.0, 0.0), "rad/s", "In body axes, against inertial space.")
    max_torque: float | None = setting(None, "N m", "On each body axis; unlimited if absent.", ge=0)
    period: float | None = setting(None, "s", "Between steps, a multiple of the tick; one tick if absent.", gt=0)
    start: float = setting(0.0, "s", "The time of the first step.", ge=0)
    thruster: ThrusterSettings | None = setting(None, "", "Each craft's thruster.")

    count: int | None = setting(None, "", "How many craft, in place of [[craft]] tables.", ge=1, le=MAX_CRAFT)
    scatter: Vector = setting(
        (0.0, 0.0, 0.0),
        "m",
        "Move each start by up to this on each axis, uniformly. One number sets all three.",
    )
    scatter_speed: float = setting(
        0.0, "m/s", "Add this speed in a random direction, within the axes that `scatter` uses.", ge=0
    )
    min_separation: float = setting(0.0, "m", "Draw a start again if it is nearer than this to another.", ge=0)
    connected_within: float | None = setting(
        None, "m", "Draw all starts again until hops no longer than this join the whole swarm.", gt=0
    )

    @field_validator("scatter", mode="before", json_schema_input_type=float | Vector)
    @classmethod
    def _one_number_sets_all_axes(cls, scatter: Any) -> Any:
        return (scatter,) * 3 if isinstance(scatter, int | float | str) else scatter

    @field_validator("scatter")
    @classmethod
    def _is_a_size(cls, scatter: Vector) -> Vector:
        if min(scatter) < 0:
            raise ValueError("it cannot be negative")
        return scatter


class SafetySettings(Settings):
    """A filter on every craft, round any law, that leaves it room to stop short of all that it senses."""

    keep_out: float = setting(..., "m", "Between centres; to an obstacle, from its surface.", gt=0, le=1e9)
    braking: float | None = setting(
        None, "m/s^2", "To count on in any direction; its thrust limit over its mass if absent.", gt=0, le=1e9
    )
