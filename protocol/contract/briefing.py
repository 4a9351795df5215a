"""All that a craft is told before it flies."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..maths.arrays import Vector
from ..maths.earth import Orbit
from .radio_plan import RadioPlan


@dataclass(frozen=True)
class Thruster:
    """As it was designed. The errors that were drawn for it are not told."""

    force: float  # N, the limit on the thrust's length
    isp: float | None = None  # s; None if no propellant is spent
    propellant: float | None = None  # kg at t = 0; None if there is no tank
    min_impulse: float = 0.0  # N s


@dataclass(frozen=True)
class CraftProperties:
    mass: float = 1.0  # kg at t = 0
    period: float = 1.0  # s between this craft's steps
    start: float = 0.0  # s, the time of its first step
    max_force: float | None = None  # N on each axis; None is unlimited
    max_torque: float | None = None  # N m on each body axis
    inertia: tuple[Vector, Vector, Vector] | None = None  # kg m^2, body axes; None if attitude is not flown
    thruster: Thruster | None = None  # with one, `max_force` is its force

    @property
    def spends_propellant(self) -> bool:
        return bool(self.thruster and self.thruster.isp)

    @property
    def dry_mass(self) -> float:
        """kg, the least that the craft can come to."""
        return self.mass - (self.thruster.propellant or 0.0) if self.thruster and self.thruster.isp else self.mass


@dataclass(frozen=True)
class ChartedObstacle:
    """A fixed obstacle that every craft knows of in advance. A point has half sides of zero."""

    position: Vector  # m, scenario axes
    half_sides: Vector  # m


@dataclass(frozen=True)
class Safety:
    """What a craft's safety filter is told."""

    keep_out: float  # m
    braking: float  # m/s^2
    position_noise: float = 0.0  # m, on each axis of a contact
    velocity_noise: float = 0.0  # m/s


def safety_sensors(in_orbit: bool, craft: CraftProperties) -> tuple[str, ...]:
    """What the filter reads, whatever the law declares. It must know its place in orbit, and its mass."""
    place = ("position", "velocity", "orbit") if in_orbit else ()
    return ("contacts", "obstacles", *place, *(("propellant",) if craft.spends_propellant else ()))


@dataclass(frozen=True)
class Briefing:
    id: int
    roster: tuple[int, ...]  # the id of every craft, this one included
    craft: CraftProperties
    tick: float  # s
    params: dict[str, Any] = field(default_factory=dict)
    seed: int = 0  # of this craft's own random stream
    restarted: bool = False  # true in a process that replaces a dead one
    frame: str = "inertial"  # the scenario's axes: "inertial" or "rtn"
    gravity: str = "none"  # "none", "point" or "j2", which also stands for the full model
    orbit: Orbit | None = None  # of the reference point at t = 0
    obstacles: tuple[ChartedObstacle, ...] = ()
    safety: Safety | None = None
    radio: RadioPlan | None = None  # for a law that declares the sensor "radio", unless the rate is unlimited

    def to_map(self) -> dict[str, Any]:
        """The first release's agents take no key that they do not know, so later ones go only where needed."""
        fields = asdict(replace(self, roster=()))
        fields["roster"] = self.roster  # `asdict` would copy each id
        if not self.craft.thruster:
            del fields["craft"]["thruster"]
        return {key: value for key, value in fields.items() if key not in ("safety", "radio") or value}

    @classmethod
    def from_map(cls, fields: dict[str, Any]) -> "Briefing":
        thruster = fields["craft"].get("thruster")
        nested = {
            "params": _with_lists(fields["params"]),
            "craft": CraftProperties(**fields["craft"] | {"thruster": thruster and Thruster(**thruster)}),
            "safety": Safety(**fields["safety"]) if "safety" in fields else None,
            "radio": RadioPlan(**fields["radio"]) if "radio" in fields else None,
            "orbit": fields["orbit"] and Orbit(**fields["orbit"]),
            "obstacles": tuple(ChartedObstacle(**obstacle) for obstacle in fields["obstacles"]),
        }
        return cls(**fields | nested)


def _with_lists(value: Any) -> Any:
    """The wire gives tuples, and a law's validators must see what they saw on the ground."""
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return [_with_lists(item) for item in value] if isinstance(value, tuple) else value
