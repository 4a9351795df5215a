"""`[swarm]`, `[[craft]]` and `[safety]`."""

from typing import Any

import numpy as np
from pydantic import field_validator

from ...protocol.contract.limits import MAX_CRAFT
from ...protocol.contract.settings import Settings, UnitQuaternion, setting
from ...protocol.maths.arrays import Vector

Matrix = tuple[Vector, Vector, Vector]

_INHERITED = "As in [swarm] if absent."
_TRUE = "The true value if absent."


class _CraftChecks(Settings):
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


class CraftSettings(_CraftChecks):
    """One craft. Ids count from 0 in the order listed."""

    position: Vector | None = setting(None, "m", _INHERITED)
    velocity: Vector | None = setting(None, "m/s", _INHERITED)
    mass: float | None = setting(None, "kg", _INHERITED, gt=0)
    radius: float | None = setting(None, "m", _INHERITED, ge=0)
    max_force: float | None = setting(None, "N", _INHERITED, ge=0)
    drag_area: float | None = setting(None, "m^2", _INHERITED, ge=0)
    inertia: Matrix | None = setting(None, "kg m^2", _INHERITED)
    attitude: UnitQuaternion | None = setting(None, "", _INHERITED)
    angular_velocity: Vector | None = setting(None, "rad/s", _INHERITED)
    max_torque: float | None = setting(None, "N m", _INHERITED, ge=0)
    period: float | None = setting(None, "s", _INHERITED, gt=0)
    start: float | None = setting(None, "s", _INHERITED, ge=0)
    nominal: NominalSettings | None = setting(None, "", "What its briefing says in place of the true values.")


class SwarmSettings(_CraftChecks):
    """Defaults for every craft, and how to draw the starts from the seed."""

    position: Vector = setting((0.0, 0.0, 0.0), "m", "At t = 0, from the reference point.")
    velocity: Vector = setting((0.0, 0.0, 0.0), "m/s", "At t = 0, as seen in the scenario's axes.")
    mass: float = setting(10.0, "kg", "Constant: no propellant is spent.", gt=0)
    radius: float = setting(0.5, "m", "Craft whose spheres touch have collided.", ge=0)
    max_force: float | None = setting(None, "N", "On each of the scenario's axes; unlimited if absent.", ge=0)
    drag_area: float = setting(0.22, "m^2", "Drag coefficient times area.", ge=0)
    inertia: Matrix | None = setting(None, "kg m^2", "In body axes. Attitude is flown only where it is given.")
    attitude: UnitQuaternion = setting((0.0, 0.0, 0.0, 1.0), "", "(x, y, z, w), from body to scenario axes.")
    angular_velocity: Vector = setting((0.0, 0.0, 0.0), "rad/s", "In body axes, against inertial space.")
    max_torque: float | None = setting(None, "N m", "On each body axis; unlimited if absent.", ge=0)
    period: float | None = setting(None, "s", "Between steps, a multiple of the tick; one tick if absent.", gt=0)
    start: float = setting(0.0, "s", "The time of the first step.", ge=0)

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
        None, "m/s^2", "To count on in any direction; max_force / mass if absent.", gt=0, le=1e9
    )
