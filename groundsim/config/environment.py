"""`[environment]`, `[sensors]` and `[[obstacle]]`."""

from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from ...protocol.contract.settings import Settings, setting
from ...protocol.maths.arrays import Vector
from ...protocol.maths.earth import Orbit
from .orbit import OrbitSettings

MAX_DEGREE = 120
"""Of the gravity field that is loaded."""

_OUR_AXES = 'ours is "rtn": x radial (outwards), y along-track, z the orbit normal'
_OTHER_AXES = {
    "lvlh": "In CCSDS's LVLH x is along-track, y against the normal and z down, so its (x, y, z) is our (-z, x, -y). "
    "Some texts call our own axes LVLH, so check yours",
    "vvlh": "VVLH's (x, y, z) is our (-z, x, -y)",
    **dict.fromkeys(("ric", "rsw", "qsw", "hill"), "Those are the same axes in the same order, so only rename them"),
}


class EarthSettings(Settings):
    """The forces of `gravity = "earth"`. The reference point feels no drag or radiation."""

    degree: int = setting(40, "", "Degree and order of the gravity field, EGM2008.", ge=2, le=MAX_DEGREE)
    atmosphere: bool = setting(True, "", "Drag from NRLMSISE-00, on each craft's `drag_area`.")
    sun_and_moon: bool = setting(True, "", "Their gravity.")
    radiation: bool = setting(True, "", "Sunlight on each craft's `sun_area`, with the Earth's shadow.")


class DragSettings(Settings):
    """An exponential atmosphere that turns with the Earth. It slows the craft, not the reference point."""

    density: float = setting(..., "kg/m^3", "At the reference point's height at t = 0.", gt=0, le=1e-6)
    scale_height: float = setting(60e3, "m", "The density falls by e over this height.", ge=1000)


class Environment(Settings):
    """The forces that act on every craft, and the axes that everything is given in."""

    gravity: Literal["none", "point", "j2", "earth"] = setting(
        "none", "", "Free space, a point mass, that and J2, or the full model, which needs orbitswarm[earth]."
    )
    frame: Literal["inertial", "rtn"] = setting(
        "inertial", "", "Axes at the reference point. In rtn, x is radial, y along-track, z the orbit normal."
    )
    disturbance: float = setting(
        0.0,
        "m/s^2",
        "A random acceleration, uniform within plus or minus this on each axis, each tick.",
        ge=0,
    )
    orbit: OrbitSettings | None = setting(None, "", "Needed with gravity, unless craft 0 has an ephemeris.")
    earth: EarthSettings | None = setting(None, "", "Its defaults hold if absent.")
    drag: DragSettings | None = setting(None, "", "No drag if absent.")

    @field_validator("frame", mode="before")
    @classmethod
    def _translate_other_axes(cls, frame: Any) -> Any:
        if mapping := _OTHER_AXES.get(str(frame).lower()):
            raise ValueError(f"{_OUR_AXES}. {mapping}")
        return frame

    @model_validator(mode="after")
    def _has_the_gravity_it_needs(self) -> Self:
        if self.drag and self.full_model and self.full_model.atmosphere:
            raise ValueError("there are two atmospheres; drop [environment.drag], or set earth.atmosphere = false")
        if self.gravity == "none" and self.orbit and "gravity" not in self.model_fields_set:
            raise ValueError('an orbit is given but no gravity; set gravity = "point" or "j2"')
        if self.gravity == "none" and (self.frame == "rtn" or self.drag):
            needy = "drag" if self.drag else 'frame = "rtn"'
            raise ValueError(f'{needy} needs an orbit; set gravity = "point" or "j2"')
        return self

    @property
    def oblate(self) -> bool:
        return self.gravity in ("j2", "earth")

    @property
    def full_model(self) -> EarthSettings | None:
        return (self.earth or EarthSettings()) if self.gravity == "earth" else None

    def reference_orbit(self) -> Orbit | None:
        return self.orbit.osculating(self.oblate) if self.orbit and self.gravity != "none" else None


class SensorSettings(Settings):
    """Every craft's sensors. Each noise is the standard deviation of white Gaussian noise on each axis."""

    range: float | None = setting(None, "m", "For contacts and obstacles; unlimited if absent.", gt=0)
    position_noise: float = setting(0.0, "m", "On a craft's own position.", ge=0)
    velocity_noise: float = setting(0.0, "m/s", "On its own velocity.", ge=0)
    attitude_noise: float = setting(0.0, "rad", "On its attitude, about each body axis.", ge=0)
    angular_velocity_noise: float = setting(0.0, "rad/s", "On its angular velocity.", ge=0)
    contact_position_noise: float = setting(0.0, "m", "On a contact's or obstacle's position.", ge=0)
    contact_velocity_noise: float = setting(0.0, "m/s", "On a contact's or obstacle's velocity.", ge=0)


class ObstacleSettings(Settings):
    """A point or an axis-aligned box. Its path is prescribed in the scenario's axes and ignores gravity."""

    position: Vector = setting(..., "m", "Its centre at t = 0.")
    half_sides: Vector = setting((0.0, 0.0, 0.0), "m", "Half its size on each axis; zero for a point.")
    velocity: Vector = setting((0.0, 0.0, 0.0), "m/s", "At t = 0.")
    turn_rate: Vector = setting((0.0, 0.0, 0.0), "rad/s", "The angular velocity at which its velocity turns.")
    waypoints: tuple[tuple[float, float, float, float], ...] = setting(
        (), "s, m", "Rows of [t, x, y, z], joined by straight lines. It stops at the last."
    )
    charted: bool = setting(False, "", "Put it in every craft's briefing. It must be fixed.")

    @model_validator(mode="after")
    def _has_one_path(self) -> Self:
        if min(self.half_sides) < 0:
            raise ValueError("half_sides cannot be negative")
        if self.waypoints and (any(self.velocity) or any(self.turn_rate)):
            raise ValueError("give either waypoints or a velocity and turn_rate, not both")
        if any(before >= after for before, after in pairwise([0.0, *(row[0] for row in self.waypoints)])):
            raise ValueError("the times of waypoints must be above 0 and increasing")
        if self.charted and (self.waypoints or any(self.velocity)):
            raise ValueError("a charted obstacle cannot move")
        return self
