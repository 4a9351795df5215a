"""What a law's ground-side parts are given. None of it ever reaches a flying craft."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..maths.arrays import Bools, Floats
from ..maths.earth import Orbit
from .briefing import ChartedObstacle, CraftProperties
from .radio_plan import LinkBudget, RadioPlan


@dataclass(frozen=True)
class Setup:
    """The scenario as a law's `check` and its scorer see it."""

    craft: tuple[CraftProperties, ...]
    position: Floats  # (n, 3) m at t = 0, scenario axes
    velocity: Floats  # (n, 3) m/s
    tick: float  # s
    duration: float  # s
    frame: str
    gravity: str  # as craft are briefed: "j2" also stands for the full model
    orbit: Orbit | None
    sensor_range: float | None  # m
    radio_range: float | None  # m
    delay: float  # s, the longest that any link is set to, jitter included
    loss: float  # the highest mean loss that any link is set to
    obstacles: tuple[ChartedObstacle, ...]  # the charted ones
    radio: RadioPlan | None = None  # None if the rate is unlimited
    budget: LinkBudget | None = None

    @property
    def count(self) -> int:
        return len(self.craft)

    @property
    def rate(self) -> float | None:
        """bit/s, the least that any transmitter is set to. None is unlimited."""
        return self.radio and self.radio.rate

    @property
    def medium(self) -> str:
        return self.radio.medium if self.radio else "separate"


@dataclass(slots=True)
class Truth:
    """The whole swarm at one tick. Rows are craft ids, vectors are in scenario axes, and arrays are read-only."""

    t: float  # s
    position: Floats  # (n, 3) m
    velocity: Floats  # (n, 3) m/s
    force: Floats  # (n, 3) N, the mean from t to the next tick; zero at the end of the run
    alive: Bools
    attitude: Floats | None  # (n, 4) body to scenario axes; None if no craft has an inertia
    angular_velocity: Floats | None  # (n, 3) rad/s, body axes
    torque: Floats | None  # (n, 3) N m, body axes
    reference_eci: Floats  # (6,) the reference point's position and velocity
    neighbours: list[tuple[int, ...]]  # what each craft last gave to `set_neighbours`
    telemetry: list[dict[str, Any]]  # each craft's latest logged values, by name; emptied when it dies
    last_step: list[float]  # s, when each craft last stepped
    events: list[tuple[int, str, str]]  # (craft, kind, detail) of this tick
    mass: Floats = field(default_factory=lambda: np.zeros(0))  # (n,) kg, which falls as propellant is spent

    def copy(self) -> "Truth":
        """With lists and dicts of its own, so that nothing done to it reaches the world or the record."""
        return Truth(
            *(self.t, self.position, self.velocity, self.force, self.alive),
            *(self.attitude, self.angular_velocity, self.torque, self.reference_eci),
            *(self.neighbours.copy(), list(map(dict.copy, self.telemetry)), self.last_step.copy(), self.events.copy()),
            self.mass,
        )


class Scorer:
    """Judges a formation on the ground, from truth. A law names its scorer in `Law.Scorer`."""

    series: Mapping[str, str] = {"shape_error": "m"}
    """Name and unit of each value that `measure` may return.

    The summary holds each one's last value as `NAME` and its highest as `NAME_max`. Fault stories follow
    `shape_error`, and the report draws `NAME_predicted` on the same axes as `NAME`.
    """

    figures: Mapping[str, str] = {}
    """Name and unit of each value that `finish` may return."""

    headline: tuple[str, ...] = ("shape_error",)
    """The series and figures to show in the table at the end of a run."""

    formed_within: float | None = None
    """The `shape_error` at or below which the swarm counts as recovered from a fault."""

    def __init__(self, params: Any, setup: Setup) -> None:
        self.params = params
        self.setup = setup

    def measure(self, truth: Truth) -> Mapping[str, float]:
        """Called at every tick, the first and last included. Leave out a value that has no meaning now."""
        return {}

    def finish(self, metrics: Mapping[str, float | None]) -> Mapping[str, float | None]:
        """Figures for the whole run, given all the other metrics. None means not measured."""
        return {}

    def notes(self) -> list[str]:
        """Sentences to print under the table, such as how a figure is counted."""
        return []
