"""All that a craft is told before it flies."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..maths.arrays import Vector
from ..maths.earth import Orbit
from .radio_plan import RadioPlan


@dataclass(frozen=True)
class CraftProperties:
    mass: float = 1.0  # kg
    period: float = 1.0  # s between this craft's steps
    start: float = 0.0  # s, the time of its first step
    max_force: float | None = None  # N on each axis; None is unlimited
    max_torque: float | None = None  # N m on each body axis
    inertia: tuple[Vector, Vector, Vector] | None = None  # kg m^2, body axes; None if attitude is not flown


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


def safety_sensors(in_orbit: bool) -> tuple[str, ...]:
    """What the filter reads, whatever the law declares. In orbit it must know its place, to allow for gravity."""
    return ("contacts", "obstacles", *(("position", "velocity", "orbit") if in_orbit else ()))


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
    gravity: str = "none"  # "none", "point" or "j2"
    orbit: Orbit | None = None  # of the reference point at t = 0
    obstacles: tuple[ChartedObstacle, ...] = ()
    safety: Safety | None = None
    radio: RadioPlan | None = None  # for a law that declares the sensor "radio", unless the rate is unlimited

    def to_map(self) -> dict[str, Any]:
        """The first release's agents take no key that they do not know, so later ones go only where needed."""
        return {key: value for key, value in asdict(self).items() if key not in ("safety", "radio") or value}

    @classmethod
    def from_map(cls, fields: dict[str, Any]) -> "Briefing":
        nested = {
            "params": _with_lists(fields["params"]),
            "craft": CraftProperties(**fields["craft"]),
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
