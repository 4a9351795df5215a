"""Whether a scenario lets the filter keep its promise. Run on the ground, before anything starts."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...protocol.contract.briefing import Safety
from ...protocol.contract.scorer import Setup
from ...protocol.maths.arrays import Floats
from .barrier import PLANNED_SHARE, UTMOST_SHARE, Barrier, Bodies, keep_out_with_noise, lengths, to_surface
from .prediction import HORIZON_RAD, Prediction

# To step round a body whose path is seen only this far ahead takes about this many keep-out distances of travel.
_DODGE_KEEP_OUTS = 2.0


def safety_warnings(by_craft: Sequence[Safety], setup: Setup, obstacles: Floats) -> Iterator[str]:
    """`obstacles` has a row for each at t = 0: position, velocity and half sides."""
    weakest, period_s = min(by_craft, key=lambda safety: safety.braking), max(craft.period for craft in setup.craft)
    for craft, (safety, own) in enumerate(zip(by_craft, setup.craft, strict=True)):
        if own.max_force is not None and not 0 < safety.braking <= own.max_force / own.mass * (1 + 1e-9):
            limit = "its thruster" if own.thruster else "max_force"
            most = f"{limit} gives craft {craft} only {own.max_force / own.mass:.3g} m/s^2"
            yield f"safety.braking: the filter counts on {safety.braking:g} m/s^2 to keep its distance, and {most}"
            break
    for craft, (safety, own) in enumerate(zip(by_craft, setup.craft, strict=True)):
        if own.thruster and own.thruster.min_impulse > PLANNED_SHARE * safety.braking * own.dry_mass * own.period:
            yield (
                f"safety.braking: craft {craft}'s min_impulse, {own.thruster.min_impulse:g} N s, is more than the "
                "filter plans to brake with in one period, so its first corrections will not fire"
            )
            break
    if setup.orbit:
        horizon_s = HORIZON_RAD * (1 - setup.orbit.eccentricity) ** 1.5 / setup.orbit.mean_motion
        reach_m = 0.5 * UTMOST_SHARE * weakest.braking * max(0.0, horizon_s - period_s) ** 2
        if reach_m < _DODGE_KEEP_OUTS * keep_out_with_noise(weakest):
            yield (
                f"safety.braking: {weakest.braking:.3g} m/s^2 moves a craft only {reach_m:.3g} m in the "
                f"{horizon_s:.0f} s that the filter looks ahead in this orbit, so it may act too late, or against a "
                "safe relative orbit"
            )
    yield from _range_warnings(weakest, period_s, setup, obstacles)
    yield from _start_warnings(by_craft, setup, obstacles)


def _range_warnings(safety: Safety, period_s: float, setup: Setup, obstacles: Floats) -> Iterator[str]:
    if setup.sensor_range is None or not safety.braking:
        return
    braking, keep_out = UTMOST_SHARE * safety.braking, keep_out_with_noise(safety)
    # How fast a law will fly is not known. Any reaches the speed that its braking gives over one keep-out distance.
    spread = math.hypot(*np.ptp(np.vstack([setup.velocity, obstacles[:, 3:6]]), axis=0))
    speed = max(spread, math.sqrt(2 * braking * keep_out))
    if setup.sensor_range < (needed_m := keep_out + speed * period_s + speed**2 / (2 * braking)):
        yield (
            f"sensors.range: {setup.sensor_range:g} m is too short for [safety]; to stop short of keep_out from a "
            f"closing speed of {speed:.3g} m/s takes {needed_m:.3g} m"
        )


def _start_warnings(by_craft: Sequence[Safety], setup: Setup, obstacles: Floats) -> Iterator[str]:
    """Of the first pair that is too near, and the first that is too fast."""
    states, orbit_eci = np.hstack([setup.position, setup.velocity]), setup.orbit and setup.orbit.state_eci()
    names = [f"craft {i}" for i in range(setup.count)] + [f"obstacle {i}" for i in range(len(obstacles))]
    half_sides = np.vstack([np.zeros((setup.count, 3)), obstacles[:, 6:]])
    found: dict[str, str] = {}
    for craft, (safety, own) in enumerate(zip(by_craft, setup.craft, strict=True)):
        relative = np.vstack([states, obstacles[:, :6]]) - states[craft]
        distance = lengths(to_surface(relative[:, :3], half_sides))
        distance[craft] = math.inf
        if distance.min() < safety.keep_out:
            near = f"craft {craft} starts {distance.min():.4g} m from {names[distance.argmin()]}"
            found.setdefault("near", f"safety.keep_out: {near}, which is inside {safety.keep_out:g} m")
        # Twice the way to stop, which leaves room for gravity.
        speed = lengths(relative[:, 3:])
        gap_m = distance - keep_out_with_noise(safety) - speed * own.period
        rows = ((distance >= safety.keep_out) & (gap_m * safety.braking < speed**2)).nonzero()[0]
        if not len(rows) or "fast" in found:
            continue
        prediction, is_craft = Prediction(own.period, orbit_eci, setup.frame), (rows < setup.count)[:, None, None]
        path = np.where(
            is_craft, prediction.of_craft(relative[rows]), prediction.of_obstacles(relative[rows], states[craft])
        )
        barrier = Barrier(safety, own.period, prediction, Bodies(relative[rows, :3], half_sides[rows], path))
        if (bounds := barrier.best_planes(np.zeros(3))[1]).min() < -safety.braking:
            other = rows[bounds.argmin()]
            found["fast"] = (
                f"safety.braking: craft {craft} and {names[other]} start {distance[other]:.4g} m apart at "
                f"{speed[other]:.3g} m/s, too fast to keep {safety.keep_out:g} m with {safety.braking:.3g} m/s^2"
            )
    yield from found.values()
