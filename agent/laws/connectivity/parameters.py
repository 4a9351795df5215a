"""The `[law]` table. Each controller has its own default gains."""

from types import MappingProxyType
from typing import Any, Literal, Self

from pydantic import model_validator

from ... import Params, setting

TOPIC = "s"

# Where they differ from those of the static controller, which are the fields' own defaults.
DEFAULTS_BY_CONTROLLER = MappingProxyType(
    {
        "sliding": {"obstacle_gain": 50.0, "damping": 0.3, "attraction": 0.05, "switching_gain": 0.01},
        "comparison": {"formation_gain": 40.0, "obstacle_gain": 40.0, "adaptation": 0.5, "switching_gain": 0.2},
    }
)


class ConnectivityParams(Params):
    controller: Literal["static", "sliding", "comparison"] = setting(
        "static", "", "For fixed obstacles, for moving ones, or the one that does not keep links."
    )
    distances: tuple[tuple[int, int, float], ...] = setting(
        ..., "id, id, m", "Rows of [craft, craft, desired distance]. A pair not listed only keeps clear."
    )
    range: float = setting(120.0, "m", "R. Craft farther apart than this ignore each other.", gt=0)
    collision_distance: float = setting(10.0, "m", "c, at which the repulsion grows without bound.", ge=0)
    reaction_distance: float = setting(40.0, "m", "Within this, an obstacle or an unlisted craft repels.", gt=0)
    barrier_floor: float = setting(0.01, "m", "epsilon. A gap to c or to R counts as at least this.", ge=1e-9)

    formation_gain: float = setting(20.0, "", "Kf, on the potentials between craft.", ge=0)
    obstacle_gain: float = setting(10.0, "", "Ko, on the potentials of obstacles.", ge=0)
    repulsion: float = setting(0.2, "N", "kr, inside the desired distance.", ge=0)
    link_keeping: float = setting(0.05, "N", "ka, beyond the desired distance on a kept link.", ge=0)
    attraction: float = setting(0.2, "J", "kd, beyond the desired distance on any other link.", ge=0)
    damping: float = setting(0.1, "N s/m", "Kv, on the craft's own s.", ge=0)
    consensus: float = setting(0.1, "N s/m", "Kc, on the difference from each neighbour's s.", ge=0)
    switching_gain: float = setting(0.0, "N", "beta, on the sign of s.", ge=0)
    softening: float = setting(1.0, "N", "nu. It bounds the sliding controller's eq. 17 where G is zero.", ge=1e-12)
    surface_gain: float = setting(0.1, "m/s per N", "The share of G in the comparison controller's s.", ge=0)
    adaptation: float = setting(0.01, "kg s^2/m^2", "alpha, the rate at which the mass estimate moves.", ge=0)
    assumed_mass: float | None = setting(None, "kg", "The first mass estimate; the craft's own if absent.", ge=0)

    send_period: float | None = setting(None, "s", "Between a craft's packets; every step if absent.", gt=0)
    timeout: float | None = setting(
        None, "s", "Silence after which a craft is forgotten; 5 s or ten packets, if longer, when absent.", gt=0
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_the_controllers_gains(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return DEFAULTS_BY_CONTROLLER.get(str(table.get("controller")).lower(), {}) | table

    @model_validator(mode="after")
    def _leaves_room_between_the_barriers(self) -> Self:
        near, far = self.collision_distance, self.range
        if self.reaction_distance <= near:
            raise ValueError(
                f"reaction_distance = {self.reaction_distance:g} m must be more than collision_distance = {near:g} m"
            )
        listed = set()
        for row, (first, second, distance) in enumerate(self.distances):
            pair = frozenset((first, second))
            if len(pair) == 1:
                raise ValueError(f"distances[{row}] pairs craft {first} with itself")
            if pair in listed:
                raise ValueError(f"distances[{row}] lists craft {first} and {second} a second time")
            if not near < distance < far:
                raise ValueError(
                    f"distances[{row}] is {distance:g} m; it must be more than collision_distance = {near:g} m "
                    f"and less than range = {far:g} m"
                )
            listed.add(pair)
        return self

    @property
    def state_floats(self) -> int:
        """In a packet: position and velocity, then s for the sliding controller."""
        return 9 if self.controller == "sliding" else 6
