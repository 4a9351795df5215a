"""The craft of a scenario as arrays, with defaults filled in and random starts drawn."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...protocol.contract.briefing import CraftProperties, Thruster
from ...protocol.maths import quaternions
from ...protocol.maths.arrays import Floats
from ...protocol.maths.streams import stream
from ...protocol.maths.ticks import time_of
from ..config.swarm import DEFAULT_SUN_AREA, CraftSettings, NominalSettings, ThrusterSettings
from ..config.top_level import SettingsError, WorldSettings
from ..geometry.pairs import SpacingGrid, count_pieces, pairs_within
from .reference_point import ReferencePoint

_DRAWS_PER_CRAFT = 1000
_DRAWS_PER_SWARM = 200


class CraftArrays:
    def __init__(self, settings: WorldSettings) -> None:
        listed = settings.craft or (CraftSettings(),) * settings.count

        def column(key: str) -> list[Any]:
            default = getattr(settings.swarm, key)
            return [default if getattr(craft, key) is None else getattr(craft, key) for craft in listed]

        self.count = len(listed)
        self.mass = np.array(column("mass"))
        self.radius = np.array(column("radius"))
        self.drag_area = np.array(column("drag_area"))
        self.sun_area = np.array([DEFAULT_SUN_AREA if area is None else area for area in column("sun_area")])
        self.thrusters: list[ThrusterSettings | None] = [
            thruster if craft.max_force is None else None
            for thruster, craft in zip(column("thruster"), listed, strict=True)
        ]
        self.reference = ReferencePoint(settings)
        starts = np.hstack([column("position"), column("velocity")])
        for index, craft in enumerate(settings.craft):
            if (start := self.reference.start_of(index, craft)) is not None:
                starts[index] = start
        self.position = _draw_positions(settings, starts[:, :3].copy())
        self.velocity = starts[:, 3:] + _draw_velocities(settings)
        self.inertia = column("inertia")
        self.attitude = quaternions.normalise(np.array(column("attitude")))
        self.angular_velocity = np.array(column("angular_velocity"))
        self.start_ticks = [settings.tick_at(start) for start in column("start")]
        self.period_ticks = [_whole_ticks(period, settings, i) for i, period in enumerate(column("period"))]
        periods = [time_of(ticks, settings.tick) for ticks in self.period_ticks]
        first_steps = [time_of(ticks, settings.tick) for ticks in self.start_ticks]
        limits = column("max_force"), column("max_torque")
        bodies = map(CraftProperties, column("mass"), periods, first_steps, *limits, self.inertia)
        self.properties = tuple(map(_with_thruster, bodies, self.thrusters))
        self.briefed = tuple(map(_as_briefed, self.properties, (craft.nominal for craft in listed)))
        for craft, both in enumerate(zip(self.properties, self.briefed, strict=True)):
            if any(own.dry_mass <= 0 for own in both):
                raise SettingsError(f"craft[{craft}].mass: it counts the thruster's propellant, so it must be more")
        for craft, inertia in enumerate(self.inertia):
            if inertia is None and self.briefed[craft].inertia:
                raise SettingsError(f"craft[{craft}].nominal.inertia: the craft has no true inertia")
            if self.briefed[craft].thruster and not self.thrusters[craft]:
                raise SettingsError(f"craft[{craft}].nominal.thruster: the craft has no true thruster")
            if inertia is None and self.angular_velocity[craft].any():
                raise SettingsError(f"craft[{craft}]: it has an angular_velocity but no inertia")
        self._refuse_shared_starts()

    def _refuse_shared_starts(self) -> None:
        first_at: dict[tuple[float, ...], int] = {}
        for craft, position in enumerate(self.position.tolist()):
            if (other := first_at.setdefault(tuple(position), craft)) != craft:
                raise SettingsError(
                    f"craft[{craft}].position: craft {other} and craft {craft} both start at {position}; "
                    "give each its own position, or set swarm.scatter"
                )


def _with_thruster(craft: CraftProperties, given: ThrusterSettings | None) -> CraftProperties:
    if not given:
        return craft
    thruster = Thruster(given.force, given.isp, given.propellant, given.min_impulse)
    return replace(craft, thruster=thruster, max_force=thruster.force)


def _as_briefed(true: CraftProperties, nominal: NominalSettings | None) -> CraftProperties:
    if not nominal:
        return true
    return _with_thruster(
        replace(true, **nominal.model_dump(exclude_none=True, exclude={"thruster"})), nominal.thruster
    )


def _whole_ticks(period_s: float | None, settings: WorldSettings, craft: int) -> int:
    if period_s is None:
        return 1
    ticks = settings.tick_at(period_s)
    if ticks < 1 or abs(period_s / settings.tick - ticks) > 1e-6:
        raise SettingsError(
            f"craft[{craft}].period: {period_s:g} s is not a whole multiple of the tick, {settings.tick:g} s"
        )
    return ticks


def _draw_positions(settings: WorldSettings, centres: Floats) -> Floats:
    swarm = settings.swarm
    if not any(swarm.scatter):
        return centres
    random = stream(settings.seed, "start position")
    scatter, positions = np.array(swarm.scatter), centres.copy()
    for _ in range(_DRAWS_PER_SWARM):
        placed = SpacingGrid(swarm.min_separation)
        for craft, centre in enumerate(centres):
            for _ in range(_DRAWS_PER_CRAFT):
                positions[craft] = centre + scatter * random.uniform(-1, 1, 3)
                if not swarm.min_separation or placed.add_if_clear(positions[craft].tolist()):
                    break
            else:
                raise SettingsError(
                    f"swarm.min_separation: {len(centres)} craft do not fit {swarm.min_separation:g} m apart "
                    "inside swarm.scatter"
                )
        if swarm.connected_within is None:
            return positions
        first, second = pairs_within(positions, swarm.connected_within)
        if count_pieces(range(len(centres)), zip(first.tolist(), second.tolist(), strict=True)) == 1:
            return positions
    raise SettingsError(
        f"swarm.connected_within: none of {_DRAWS_PER_SWARM} draws was joined by hops of "
        f"{swarm.connected_within:g} m; raise it, or lower swarm.scatter"
    )


def _draw_velocities(settings: WorldSettings) -> Floats:
    swarm = settings.swarm
    directions = stream(settings.seed, "start velocity").normal(size=(settings.count, 3))
    if any(swarm.scatter):
        directions *= np.array(swarm.scatter) > 0
    return swarm.scatter_speed * directions / np.linalg.norm(directions, axis=1, keepdims=True)
