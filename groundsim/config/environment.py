"""`[environment]`, `[sensors]` and `[[obstacle]]`."""

import math
from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from ...protocol.contract.settings import Settings, setting
from ...protocol.maths import earth
from ...protocol.maths.arrays import Vector

# The edge of the Earth's sphere of influence, beyond which Earth-only gravity means nothing.
_FARTHEST_M = 1.5e9


class OrbitSettings(Settings):
    """The reference point's osculating elements at t = 0."""

    semi_major_axis: float = setting(..., "m", "From the Earth's centre.", gt=0, le=_FARTHEST_M)
    eccentricity: float = setting(0.0, "", "Eccentricity.", ge=0, lt=1)
    inclination_deg: float = setting(0.0, "deg", "Inclination.", ge=0, le=180)
    raan_deg: float = setting(0.0, "deg", "Right ascension of the ascending node.", ge=-360, le=360)
    arg_perigee_deg: float = setting(0.0, "deg", "Argument of perigee.", ge=-360, le=360)
    true_anomaly_deg: float = setting(0.0, "deg", "True anomaly.", ge=-360, le=360)

    @model_validator(mode="after")
    def _clears_the_earth(self) -> Self:
        perigee = self.semi_major_axis * (1 - self.eccentricity)
        if perigee <= earth.RADIUS:
            in_kilometres = self.semi_major_axis < earth.RADIUS < 1000 * self.semi_major_axis < 1e9
            raise ValueError(
                f"semi_major_axis = {self.semi_major_axis:g} with eccentricity = {self.eccentricity:g} puts "
                f"the perigee inside the Earth (radius {earth.RADIUS:.0f} m); it is measured from the "
                "Earth's centre in metres" + (", not kilometres or altitude" if in_kilometres else "")
            )
        return self

    def elements(self) -> earth.Orbit:
        angles = (self.inclination_deg, self.raan_deg, self.arg_perigee_deg, self.true_anomaly_deg)
        return earth.Orbit(self.semi_major_axis, self.eccentricity, *map(math.radians, angles))


class DragSettings(Settings):
    """An exponential atmosphere that turns with the Earth. It slows the craft, not the reference point."""

    density: float = setting(..., "kg/m^3", "At the reference point's height at t = 0.", gt=0, le=1e-6)
    scale_height: float = setting(60e3, "m", "The density falls by e over this height.", ge=1000)


class Environment(Settings):
    """The forces that act on every craft, and the axes that everything is given in."""

    gravity: Literal["none", "point", "j2"] = setting("none", "", "Free space, a point mass, or that and J2.")
    frame: Literal["inertial", "rtn"] = setting(
        "inertial", "", "Axes at the reference point. In rtn, x is radial, y along-track, z the orbit normal."
    )
    disturbance: float = setting(
        0.0,
        "m/s^2",
        "A random acceleration, uniform within plus or minus this on each axis, each tick.",
        ge=0,
    )
    orbit: OrbitSettings | None = setting(None, "", "Needed with gravity, and unused without.")
    drag: DragSettings | None = setting(None, "", "No drag if absent.")

    @model_validator(mode="after")
    def _has_the_orbit_it_needs(self) -> Self:
        if self.gravity != "none" and self.orbit is None:
            raise ValueError(f'gravity = "{self.gravity}" needs an [environment.orbit] table')
        if self.gravity == "none" and self.orbit and "gravity" not in self.model_fields_set:
            raise ValueError('an orbit is given but no gravity; set gravity = "point" or "j2"')
        if self.gravity == "none" and (self.frame == "rtn" or self.drag):
            needy = "drag" if self.drag else 'frame = "rtn"'
            raise ValueError(f'{needy} needs an orbit; set gravity = "point" or "j2"')
        return self

    def reference_orbit(self) -> earth.Orbit | None:
        return self.orbit.elements() if self.orbit and self.gravity != "none" else None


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
