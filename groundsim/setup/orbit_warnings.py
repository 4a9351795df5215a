"""What a scenario in orbit asks for that its author is unlikely to mean. Each warning starts with its key."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...protocol.maths.arrays import Floats
from ...protocol.maths.earth import MU
from ..config.top_level import DEFAULT_EPOCH, WorldSettings
from ..earth.library import data_warnings
from .resolved import ResolvedScenario

# A start drifts far in an orbit if by this much, or by this share of its distance and more than a small formation.
_FAR_M, _FAR_SHARE, _SMALL_M = 1000.0, 0.1, 100.0
_NEGLIGIBLE_DRIFT_M = 1.0


def orbit_warnings(resolved: ResolvedScenario, drag: Callable[[], Floats]) -> Iterator[str]:
    """`drag` gives each craft's, in m/s^2, at the start."""
    settings = resolved.settings
    environment = settings.environment
    yield from _idle_key_warnings(settings)
    if model := environment.full_model:
        if settings.epoch == DEFAULT_EPOCH:
            yield f"epoch: {DEFAULT_EPOCH:%Y-%m-%d %H:%M} is the default, and sets the Sun, the Moon and the atmosphere"
        yield from data_warnings(settings.epoch, resolved.setup.duration, model.atmosphere)
    if resolved.setup.orbit:
        yield from _drift_warnings(resolved)
    if environment.drag or (model and (model.atmosphere or model.radiation)):
        yield from _drag_warnings(resolved, drag)


def _idle_key_warnings(settings: WorldSettings) -> Iterator[str]:
    environment = settings.environment
    if environment.earth and not environment.full_model:
        yield f'environment.earth: it has no effect, because gravity is "{environment.gravity}"'
    if environment.gravity == "point" and environment.orbit and environment.orbit.sun_synchronous:
        yield 'environment.orbit.sun_synchronous: the node will not follow the Sun, because "point" gravity has no J2'


def _drift_warnings(resolved: ResolvedScenario) -> Iterator[str]:
    """Of the craft that drifts most. An orbit with more energy than the reference point's falls behind it."""
    swarm, listed, reference = resolved.swarm, resolved.settings.craft, resolved.swarm.reference
    assert reference.orbit
    offsets = np.hstack([swarm.position, swarm.velocity])
    if resolved.settings.environment.frame == "rtn":
        offsets = reference.axes(0.0, reference.start_eci).to_inertial(offsets)
    position, velocity = reference.start_eci.reshape(2, 3)
    radius = math.hypot(*position)
    energy = np.vecdot(offsets[:, 3:], velocity + offsets[:, 3:] / 2) + MU / radius
    energy -= MU / np.linalg.norm(position + offsets[:, :3], axis=1)
    to_first_order = offsets @ np.concatenate([MU * position / radius**3, velocity])
    # A law that senses where it is holds the craft there. It may still not reckon with the orbit's curve.
    steers = np.array([bool({"position", "contacts"} & set(law.sensors)) for law in resolved.laws])
    drift_m = np.abs(energy - steers * to_first_order) * 6 * math.pi * reference.orbit.semi_major_axis**2 / MU
    far_m = np.where(steers, _FAR_M, (_FAR_SHARE * np.linalg.norm(swarm.position, axis=1)).clip(_SMALL_M, _FAR_M))
    drift_m[[index for index, craft in enumerate(listed) if craft.state_eci or craft.relative_elements]] = 0.0
    if (far := drift_m > far_m).any():
        craft = int((drift_m * far).argmax())
        distance = f"{drift_m[craft] / 1e3:.3g} km" if drift_m[craft] >= 1e3 else f"{drift_m[craft]:.0f} m"
        curve = " for the orbit's curve alone" if steers[craft] else ""
        others = f" (and {far.sum() - 1} more drift far)" if far.sum() > 1 else ""
        table = f"craft[{craft}]" if listed else "swarm"
        yield (
            f"{table}.position: left to coast, craft {craft} drifts about {distance} "
            f"along the track in each orbit{curve}{others}; a start as `relative_elements` with da = 0 does not"
        )


def _drag_warnings(resolved: ResolvedScenario, drag: Callable[[], Floats]) -> Iterator[str]:
    placed = np.array(["position" in law.sensors for law in resolved.laws])
    if placed.any():
        pull, duration_s = float((drag() * placed).max()), resolved.setup.duration
        if (drift_m := 1.5 * pull * duration_s**2) > _NEGLIGIBLE_DRIFT_M:
            yield (
                "environment: the law senses its position from the reference point, which feels no drag. Coasting "
                f"craft leave that point by up to some {drift_m:,.0f} m in this run, and staying on it costs some "
                f"{pull * duration_s:.2g} m/s; steer by `contacts` or by `orbit` to keep only the formation"
            )
