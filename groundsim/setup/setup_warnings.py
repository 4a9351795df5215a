"""What a scenario asks for that will be flown otherwise, or not at all. Each warning starts with its key."""

from collections.abc import Iterator

import numpy as np

from ...protocol.maths.ticks import TICK_SLACK, time_of
from ..config.top_level import WorldSettings
from ..geometry.obstacles import FASTEST_TURN_RAD_PER_STEP
from .resolved import ResolvedScenario

_TOLERATED_CHANGE_OF_LENGTH = 0.01


def scenario_warnings(resolved: ResolvedScenario, may_be_shortened: bool) -> Iterator[str]:
    """A shortened run keeps the windows of the whole one, and shows them as not measured."""
    settings = resolved.settings
    if abs(resolved.setup.duration - settings.duration) > TICK_SLACK * settings.tick:
        yield f"duration: not a whole number of ticks, so the run ends at {resolved.setup.duration:g} s"
    yield from _fault_warnings(resolved)
    yield from _override_warnings(settings)
    yield from _window_warnings(settings, may_be_shortened)
    yield from _craft_warnings(settings)
    for index, obstacle in enumerate(settings.obstacle):
        if any(obstacle.turn_rate) and not any(obstacle.velocity):
            yield f"obstacle[{index}].turn_rate: it has no effect, because there is no velocity to turn"
        elif np.hypot.reduce(obstacle.turn_rate) * settings.tick > FASTEST_TURN_RAD_PER_STEP:
            yield f"obstacle[{index}].turn_rate: too fast to follow within a tick, so a closest approach may be missed"


def _run_ends(settings: WorldSettings) -> str:
    return f"because the run ends at {time_of(settings.last_tick, settings.tick):g} s"


def _rounding(settings: WorldSettings, key: str, what: str, asked_s: float, ticks: range) -> Iterator[str]:
    flown_s, start_s, end_s = (time_of(n, settings.tick) for n in (len(ticks), ticks.start, ticks.stop))
    if not ticks:
        yield f"{key}: {what} of {asked_s:g} s never takes effect, because no tick of {settings.tick:g} s lies in it"
    # One that outlasts the run has no length to get wrong.
    elif abs(flown_s - asked_s) > _TOLERATED_CHANGE_OF_LENGTH * asked_s and ticks.stop <= settings.last_tick:
        yield (
            f"{key}: {what} of {asked_s:g} s is flown for {flown_s:g} s, from {start_s:g} s to {end_s:g} s, "
            f"because it covers whole ticks of {settings.tick:g} s"
        )


def _fault_warnings(resolved: ResolvedScenario) -> Iterator[str]:
    settings, dead = resolved.settings, set[int]()
    for index, fault in sorted(enumerate(resolved.faults), key=lambda listed: listed[1].tick):
        at = f"the {fault.kind} at {time_of(fault.tick, settings.tick):g} s"
        thruster = resolved.swarm.thrusters[fault.craft]
        if thruster and fault.settings.force and np.hypot.reduce(fault.settings.force) > thruster.force:
            yield f"fault[{index}].force: it is cut to {thruster.force:g} N, all that the craft's thruster gives"
        if fault.tick >= settings.last_tick:
            yield f"fault[{index}]: {at} never happens, {_run_ends(settings)}"
        elif fault.kind == "restart":
            dead.discard(fault.craft)
        elif fault.craft in dead and (
            fault.kind in ("kill", "freeze") or not resolved.restarts(fault.craft, fault.tick)
        ):
            yield f"fault[{index}]: {at} has no effect, because craft {fault.craft} is dead by then"
        elif fault.kind == "kill":
            dead.add(fault.craft)
        elif fault.end_tick is not None and fault.settings.duration:
            ticks = range(fault.tick, fault.end_tick)
            yield from _rounding(settings, f"fault[{index}].duration", "the fault", fault.settings.duration, ticks)


def _override_warnings(settings: WorldSettings) -> Iterator[str]:
    for index, override in enumerate(settings.link.override):
        key, ticks = f"link.override[{index}]", settings.ticks_in(override.at, override.until)
        if ticks.start >= settings.last_tick:
            yield f"{key}.at: the override from {override.at:g} s never takes effect, {_run_ends(settings)}"
        elif override.until is not None:
            yield from _rounding(settings, f"{key}.until", "the override", override.until - override.at, ticks)


def _window_warnings(settings: WorldSettings, may_be_shortened: bool) -> Iterator[str]:
    for index, expectation in enumerate(settings.expect):
        key, after, until = f"expect[{index}]", expectation.after or 0.0, expectation.until
        ticks = settings.ticks_in(after, until, with_end=True)
        if not expectation.statistic:
            if until is not None and until < settings.duration:
                yield f"{key}.until: with no `statistic`, the metric is that of the whole run, not up to {until:g} s"
        elif ticks.start > settings.last_tick:
            if until is None or not may_be_shortened:
                yield f"{key}.after: the window from {after:g} s is never measured, {_run_ends(settings)}"
        elif not ticks:
            yield f"{key}.until: the window is never measured, because no tick lies from {after:g} s to {until:g} s"


def _craft_warnings(settings: WorldSettings) -> Iterator[str]:
    swarm = settings.swarm
    for key, table in [("swarm", swarm), *((f"craft[{index}]", craft) for index, craft in enumerate(settings.craft))]:
        if table.start and settings.tick_at(table.start) >= settings.last_tick:
            yield f"{key}.start: a first step at {table.start:g} s never comes, {_run_ends(settings)}"
        if table.thruster and table.thruster.propellant is not None and not table.thruster.isp:
            yield f"{key}.thruster.propellant: none is spent, because the thruster has no `isp`"
        if table.inertia:
            least, middle, most = np.linalg.eigvalsh(table.inertia)
            if most > (least + middle) * (1 + 1e-9):
                moments = f"{least:.4g}, {middle:.4g} and {most:.4g}"
                yield f"{key}.inertia: no body has the moments {moments}, where one is above the sum of the other two"
    if not any(swarm.scatter):
        for key in ("min_separation", "connected_within"):
            if getattr(swarm, key):
                yield f"swarm.{key}: it has no effect, because with no swarm.scatter the starts are not drawn"
