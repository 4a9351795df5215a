"""A scenario made ready to fly: starts and faults drawn, and its tables checked against each other."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...protocol.contract.briefing import Briefing, ChartedObstacle, Safety, safety_sensors
from ...protocol.contract.scorer import Scorer, Setup
from ...protocol.maths.streams import stream_seed
from ...protocol.maths.ticks import time_of
from ...protocol.wire.frames import EXTENDED_PROTOCOL_VERSION, PROTOCOL_VERSION
from ..config.swarm import SafetySettings
from ..config.top_level import SettingsError, WorldSettings
from ..geometry.obstacles import ObstacleField, surface_distance
from .craft_arrays import CraftArrays
from .fault_schedule import schedule_faults


class LawNeeds(NamedTuple):
    """All that the groundsim is told of a law, which it never imports."""

    sensors: Collection[str]
    params: dict[str, Any]


class ResolvedScenario:
    """`law` is that of `[law]`, whose scorer it is given, and `own_laws` those of the craft that fly another."""

    def __init__(
        self,
        settings: WorldSettings,
        law: LawNeeds,
        own_laws: Mapping[int, LawNeeds] | None = None,
        make_scorer: Callable[[Setup], Scorer] | None = None,
    ) -> None:
        self.settings = settings
        self.laws = [(own_laws or {}).get(craft, law) for craft in range(settings.count)]
        self._make_scorer = make_scorer
        self._roster = tuple(range(settings.count))
        self.swarm = CraftArrays(settings)
        self.obstacles = ObstacleField(settings.obstacle)
        self.faults = schedule_faults(settings)
        links = settings.link.variants()
        self.setup = Setup(
            craft=self.swarm.properties,
            position=self.swarm.position,
            velocity=self.swarm.velocity,
            tick=settings.tick,
            duration=time_of(settings.last_tick, settings.tick),
            frame=settings.environment.frame,
            gravity="j2" if settings.environment.oblate else settings.environment.gravity,
            orbit=self.swarm.reference.orbit,
            sensor_range=settings.sensors.range,
            radio_range=settings.link.range,
            delay=max(link.delay + link.jitter for link in links),
            loss=max(link.mean_loss() for link in links),
            obstacles=tuple(ChartedObstacle(o.position, o.half_sides) for o in settings.obstacle if o.charted),
            radio=settings.link.plan(),
            budget=settings.link.link_budget(),
        )
        self._check()
        self.safety = [self._safety_of(settings.safety, craft) for craft in self._roster] if settings.safety else []
        self.sensors = [
            frozenset([*law.sensors, *(safety_sensors(bool(self.setup.orbit), own) if self.safety else ())])
            for law, own in zip(self.laws, self.swarm.briefed, strict=True)
        ]

    @property
    def least_protocol_version(self) -> int:
        """The lowest in which an agent can be briefed."""
        told_of_radio = self.setup.radio and any("radio" in sensors for sensors in self.sensors)
        extended = self.safety or any(self.swarm.thrusters) or told_of_radio
        return EXTENDED_PROTOCOL_VERSION if extended else PROTOCOL_VERSION

    @property
    def protocol_version(self) -> int:
        """What our own agents speak. Only where a rate makes packets wait can one replace another."""
        return EXTENDED_PROTOCOL_VERSION if self.setup.radio else self.least_protocol_version

    def setup_copy(self) -> Setup:
        """For a law's `check` or scorer, which may do as it likes with the arrays."""
        return replace(self.setup, position=self.setup.position.copy(), velocity=self.setup.velocity.copy())

    def new_scorer(self) -> Scorer | None:
        return self._make_scorer(self.setup_copy()) if self._make_scorer else None

    def briefing(self, craft: int, life: int) -> Briefing:
        """`life` counts the restarts of this craft so far."""
        return Briefing(
            id=craft,
            roster=self._roster,
            craft=self.swarm.briefed[craft],
            tick=self.settings.tick,
            params=self.laws[craft].params,
            seed=stream_seed(self.settings.seed, "law", craft, life),
            restarted=life > 0,
            frame=self.setup.frame,
            gravity=self.setup.gravity,
            orbit=self.setup.orbit,
            obstacles=self.setup.obstacles,
            safety=self.safety[craft] if self.safety else None,
            radio=self.setup.radio if "radio" in self.sensors[craft] else None,
        )

    def restarts(self, craft: int, from_tick: int = 0) -> bool:
        """Whether a restart of this craft is scheduled, from that tick to the end."""
        ticks = range(from_tick, self.settings.last_tick)
        return any(fault.kind == "restart" and fault.craft == craft and fault.tick in ticks for fault in self.faults)

    def _safety_of(self, safety: SafetySettings, craft: int) -> Safety:
        own, sensors = self.swarm.briefed[craft], self.settings.sensors
        braking = safety.braking or (None if own.max_force is None else own.max_force / own.mass)
        if braking is None:
            raise SettingsError(f"safety.braking: it is required, because craft {craft} has no max_force or thruster")
        return Safety(safety.keep_out, braking, sensors.contact_position_noise, sensors.contact_velocity_noise)

    def _check(self) -> None:
        settings, swarm = self.settings, self.swarm
        for craft, (law, thruster) in enumerate(zip(self.laws, swarm.thrusters, strict=True)):
            if "attitude" in law.sensors and swarm.inertia[craft] is None:
                raise SettingsError(f"craft[{craft}].inertia: the law senses attitude, so every craft needs one")
            if "orbit" in law.sensors and self.setup.orbit is None:
                raise SettingsError('environment.gravity: the law senses its orbit, so it must be "point" or "j2"')
            if "propellant" in law.sensors and (thruster is None or thruster.propellant is None):
                raise SettingsError(
                    f"craft[{craft}].thruster.propellant: the law senses its propellant, and the craft has no tank"
                )
        for index, override in enumerate(settings.link.override):
            settings.check_ids(f"link.override[{index}]", (override.src, override.dst, override.craft))
        offsets = swarm.position[:, None] - self.obstacles.states_at(0.0)[:, :3]
        for craft, obstacle in np.argwhere(surface_distance(offsets, self.obstacles.half_sides) <= 0):
            raise SettingsError(f"craft[{craft}].position: craft {craft} starts inside obstacle {obstacle}")
