"""What is warned of before the run."""

import math
from collections.abc import Iterator

from ....protocol.maths.ticks import first_tick_at
from ... import Setup
from ...toolkit.idle_keys import never_elapse
from ...toolkit.radio_fit import radio_warnings
from .parameters import POSITION, TOPIC, BifurcationParams, Pattern
from .predictions import equilibria
from .scoring import swarm_force_bound

_OLDEST_SAFE_POSITION_S = 20.0
_REPULSION_REACH = 7.5  # in repulsion lengths; the force is then 0.06% of its peak


def timeout_for(params: BifurcationParams, period: float) -> float:
    return params.timeout or max(10.0, 10 * max(params.send_period or 0.0, period))


def check_setup(params: BifurcationParams, setup: Setup) -> Iterator[str]:
    if setup.orbit and not params.cancel_orbit:
        yield "bifurcation is a free-space law, so in orbit it stands off its patterns; set cancel_orbit = true"
    periods = [craft.period for craft in setup.craft]
    interval, timeout = max(params.send_period or 0.0, *periods), timeout_for(params, min(periods))
    if timeout < 3 * interval:
        yield f"timeout = {timeout:g} s is under three packets of {interval:g} s, so living craft will be forgotten"
    if setup.delay + interval > _OLDEST_SAFE_POSITION_S:
        yield (
            f"link.delay and send_period leave positions up to {setup.delay + interval:g} s old; "
            f"past {_OLDEST_SAFE_POSITION_S:g} s craft can collide while the pattern still forms"
        )
    span_m = max(pattern.repulsion_length for pattern in params.patterns())
    yield from radio_warnings(setup, [(TOPIC, POSITION.size, params.send_period)], timeout, span_m)
    for pattern in params.patterns():
        yield from (f"in stage '{pattern.name}', {warning}" for warning in _pattern_warnings(pattern, setup))
    yield from _unflown_stages(params, setup)
    yield from never_elapse(params, "send_period timeout", setup.duration)
    if params.cancel_orbit and not setup.orbit:
        yield "cancel_orbit has no effect, because there is no gravity"


def _pattern_warnings(pattern: Pattern, setup: Setup) -> Iterator[str]:
    if pattern.damping >= (most_damping := min(2 * craft.dry_mass / craft.period for craft in setup.craft)):
        yield f"damping = {pattern.damping:g} is unstable from 2 mass / period = {most_damping:g} up"
    period = max(craft.period for craft in setup.craft)
    stiffness = max(pattern.plane_gain, *(circle.stiffness for circle in equilibria(pattern)))
    if pattern.damping <= (least := stiffness * period / 2):
        yield f"damping = {pattern.damping:g} cannot settle in steps of {period:g} s; it must exceed {least:.3g}"
    if (setup.radio_range or math.inf) < (reach := _REPULSION_REACH * pattern.repulsion_length):
        yield f"repulsion reaches {reach:g} m, beyond link.range, so the pattern will be smaller"
    if setup.count > 1 and not swarm_force_bound(pattern, setup).closest_approach:
        yield f"repulsion = {pattern.repulsion:g} J cannot stop a craft at full speed (eq. 19)"
    if pattern.mu and not pattern.ridge_height:
        yield "mu has no effect, because ridge_height is 0"


def _unflown_stages(params: BifurcationParams, setup: Setup) -> Iterator[str]:
    """A stage is flown only if some craft steps while it holds."""
    last_tick = round(setup.duration / setup.tick)
    clocks = {(round(craft.start / setup.tick), round(craft.period / setup.tick)) for craft in setup.craft}
    begins = [first_tick_at(stage.at, setup.tick) for stage in params.stage]
    for index, (stage, begin, end) in enumerate(zip(params.stage, begins, [*begins[1:], last_tick], strict=False)):
        first_step = min(max(start, begin + (start - begin) % period) for start, period in clocks)
        if first_step >= last_tick:
            cause = f"no craft steps from then until the run ends, at {setup.duration:g} s"
        elif first_step >= end:
            cause = "no craft steps from then until the next stage"
        else:
            continue
        yield f"stage[{index}].at = {stage.at:g} s: '{stage.name}' is never flown, because {cause}"
