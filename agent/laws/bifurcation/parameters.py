"""The `[law]` table: the field's constants, and the stages that change them."""

import re
import struct
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import field_validator, model_validator

from ... import Params, setting

TOPIC = "p"
POSITION = struct.Struct("<3f")  # single precision resolves 0.1 mm at 1 km

_KEPT = "As in [law] if absent."


class Pattern(NamedTuple):
    """Every constant of the field, as it stands from `at` until the next stage."""

    name: str
    at: float
    mu: float
    radius: float
    radial_gain: float
    ridge_height: float
    ridge_spread: float
    plane_gain: float
    repulsion: float
    repulsion_length: float
    damping: float


class Stage(Params):
    """Other constants, from a given time until the next stage."""

    name: str = setting(..., "", "Names the stage's figures and its `pattern` event.")
    at: float = setting(..., "s", "When it begins.", ge=0)
    mu: float | None = setting(None, "", _KEPT)
    radius: float | None = setting(None, "m", _KEPT, ge=0)
    radial_gain: float | None = setting(None, "N", _KEPT, gt=0)
    ridge_height: float | None = setting(None, "J", _KEPT, ge=0)
    ridge_spread: float | None = setting(None, "m^2", _KEPT, gt=0)
    plane_gain: float | None = setting(None, "N", _KEPT, ge=0)
    repulsion: float | None = setting(None, "J", _KEPT, ge=0)
    repulsion_length: float | None = setting(None, "m", _KEPT, gt=0)
    damping: float | None = setting(None, "N s/m", _KEPT, gt=0)

    @field_validator("name")
    @classmethod
    def _can_end_a_metric(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
            raise ValueError("it becomes part of metric names, so use 1 to 32 letters, digits, _ or -")
        return name


class BifurcationParams(Params):
    mu: float = setting(0.0, "", "The bifurcation parameter. Past a critical value the ring splits in two.")
    radius: float = setting(25.0, "m", "r, of the ring; 0 gives a cluster.", ge=0)
    radial_gain: float = setting(0.05, "N", "Ch, the pull towards the ring from far away.", gt=0)
    ridge_height: float = setting(0.1, "J", "Ce. The ridge along the ring is mu times this high.", ge=0)
    ridge_spread: float = setting(5.0, "m^2", "Le, the square of the ridge's half width.", gt=0)
    plane_gain: float = setting(0.05, "N", "Cz, the pull towards z = 0 from far away.", ge=0)
    repulsion: float = setting(1.0, "J", "Cr, the height of the potential between two craft.", ge=0)
    repulsion_length: float = setting(1.0, "m", "Lr, over which that potential falls by e.", gt=0)
    damping: float = setting(0.5, "N s/m", "sigma, on the craft's own velocity.", gt=0)
    cancel_orbit: bool | None = setting(
        None, "", "In orbit, add the thrust that makes a craft move as in free space; false if absent."
    )
    stage: tuple[Stage, ...] = setting((), "", "The schedule of patterns, in order of time.", max_length=100)
    send_period: float | None = setting(None, "s", "Between a craft's packets; every step if absent.", gt=0)
    timeout: float | None = setting(
        None, "s", "Silence after which a craft is forgotten; 10 s or ten packets, if longer, when absent.", gt=0
    )

    @field_validator("stage")
    @classmethod
    def _is_in_order(cls, stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
        for before, after in pairwise(stages):
            if after.at <= before.at:
                raise ValueError(f"'{after.name}' must have a later `at` than '{before.name}', which is above it")
        return stages

    @model_validator(mode="after")
    def _names_each_stage_once(self) -> Self:
        names = [pattern.name for pattern in self.patterns()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two stages are called '{name}'; the time before the first stage is called 'start'")
        return self

    def patterns(self) -> list[Pattern]:
        """The schedule with every constant filled in. It begins at t = 0."""
        start = Pattern("start", 0.0, **self.model_dump(include=set(Pattern._fields)))
        staged = [start._replace(**stage.model_dump(exclude_none=True)) for stage in self.stage]
        return staged if staged and staged[0].at == 0 else [start, *staged]
