"""Whether the parameters fit the scenario. Run on the ground, before anything starts."""

from collections.abc import Iterator

from ... import Setup
from ...toolkit.idle_keys import never_elapse, unused
from ...toolkit.radio_fit import radio_warnings
from ...toolkit.vectors import minus
from .avoidance import Box, ellipsoid_distance, is_inside
from .leader import ARRIVAL_M
from .parameters import REPORT, TOPIC, RotationalParams
from .predictions import buckling_repulsion_gain, longest_stable_period, ring_repulsion

_NEARLY_CIRCULAR = 0.01  # eccentricity


def check_setup(params: RotationalParams, setup: Setup) -> list[str]:
    """Warnings. What cannot fly at all raises ValueError."""
    if setup.gravity != "none" and setup.frame != "rtn":
        raise ValueError('in orbit this law needs environment.frame = "rtn", the axes of its onboard model')
    if params.shape == "tetrahedron" and setup.count != 4:
        raise ValueError(f'shape = "tetrahedron" needs 4 craft, not {setup.count}')
    warnings = [*_check_spacing(params, setup), *_check_leader(params, setup), *_check_obstacles(params, setup)]
    if params.shape != "solo":
        warnings += [*_check_formation(params, setup), *_check_reports(params, setup)]
    if setup.orbit and setup.orbit.eccentricity > _NEARLY_CIRCULAR and not params.cancel_orbit:
        warnings.append(
            f"its onboard model is of a circular orbit, and the eccentricity is {setup.orbit.eccentricity:g}; "
            "what it fails to cancel will bend the shape, unless cancel_orbit = true"
        )
    return [*warnings, *_idle_keys(params, setup)]


def _check_spacing(params: RotationalParams, setup: Setup) -> Iterator[str]:
    if setup.count < 2:
        return
    if params.shape == "solo":
        yield (
            f'with shape = "solo" craft ignore each other, so all {setup.count} will fly to the one goal and collide; '
            'fly one craft, or set shape = "ring"'
        )
    elif not params.repulsion_gain:
        yield "with repulsion_gain = 0 nothing spaces the craft, so they will not form the shape and can collide"


def _idle_keys(params: RotationalParams, setup: Setup) -> Iterator[str]:
    if params.shape == "solo":
        formation = "radius ring_axis structure_gain structure_limit repulsion_gain damping avoidance_gain"
        yield from unused(params, f"{formation} leader_start send_period timeout", 'shape = "solo" has no formation')
    else:
        yield from never_elapse(params, "send_period timeout", setup.duration)
    if params.shape == "tetrahedron":
        yield from unused(params, "ring_axis", "a tetrahedron has no plane")
    if params.variant == "printed":
        yield from unused(params, "structure_limit reach", 'variant = "printed" does not use it')
    elif params.field == "superquadric":
        yield from unused(params, "reach", 'field = "superquadric" has no end')
    if params.controller != "sliding":
        yield from unused(params, "sliding_gain", 'controller is not "sliding"')
    if params.cancel_orbit and not setup.orbit:
        yield "cancel_orbit has no effect, because there is no gravity"


def _check_leader(params: RotationalParams, setup: Setup) -> Iterator[str]:
    held = max(craft.period for craft in setup.craft) if params.shape == "solo" else setup.tick
    if params.leader_damping * held >= 2:
        raise ValueError(
            f"leader_damping = {params.leader_damping:g} diverges in steps of {held:g} s; it must be below {2 / held:g}"
        )
    if held >= longest_stable_period(params.leader_damping, params.leader_pull / ARRIVAL_M):
        yield f"leader_pull = {params.leader_pull:g} is too strong to settle at the goal in steps of {held:g} s"


def _check_obstacles(params: RotationalParams, setup: Setup) -> Iterator[str]:
    leader_avoids = params.leader_avoidance_gain > 0 and params.shape != "solo"
    if leader_avoids and not setup.obstacles:
        yield "leader_avoidance_gain does nothing, because no obstacle has charted = true"
    if params.shape == "solo" and not params.leader_avoidance_gain:
        yield "a solo craft avoids nothing while leader_avoidance_gain is 0"
    for obstacle in setup.obstacles:
        box = Box.around(obstacle.position, obstacle.half_sides)
        name = f"the obstacle at {list(box.centre)}"
        if is_inside(minus(params.goal, box.centre), box.half_sides):
            raise ValueError(f"goal is inside {name}")
        if leader_avoids and is_inside(minus(params.leader_start, box.centre), box.half_sides):
            raise ValueError(f"leader_start is inside {name}")
        gap = ellipsoid_distance(minus(params.goal, box.centre), box.half_sides)
        if gap < params.reach and (params.field, params.variant) == ("rotational", "repaired"):
            yield f"goal is {gap:.3g} m from the ellipsoid of {name}, within reach, so the field will bend the shape"


def _check_formation(params: RotationalParams, setup: Setup) -> Iterator[str]:
    period = max(craft.period for craft in setup.craft)
    stiffness = 2 * params.structure_gain * params.radius**2
    # Near its surface, sliding mode is damping of 1/period, with every force scaled by the same factor.
    damping = 1 / period if params.controller == "sliding" else params.damping
    limit = longest_stable_period(damping, stiffness * damping / params.damping)
    if period >= limit:
        yield (
            f"damping, structure_gain and radius are stable only for steps under {limit:.3g} s, "
            f"and a craft steps every {period:g} s; shorten the tick or soften the gains"
        )
    if params.shape != "ring":
        return
    if params.repulsion_gain > (most := buckling_repulsion_gain(params, setup.count)):
        yield (
            f"a ring of {setup.count} craft will buckle out of its plane at repulsion_gain = "
            f"{params.repulsion_gain:g}; lower it to about {most:.2g} or less, or raise radius"
        )
    push = ring_repulsion(params, setup.count) / params.radius**2
    if params.variant == "repaired" and push >= params.structure_limit:
        yield (
            f"structure_limit = {params.structure_limit:g} cannot hold the {push:.3g} m/s^2 with which "
            f"{setup.count} craft repel each other, so the ring will swell; raise it or lower repulsion_gain"
        )


def _check_reports(params: RotationalParams, setup: Setup) -> Iterator[str]:
    if setup.count < 2:
        return
    interval = max(params.report_interval(craft.period) for craft in setup.craft)
    timeout = min(params.silence_allowed(craft.period) for craft in setup.craft)
    chances = int(timeout / interval + 1e-6)
    false_deaths = setup.count * (setup.count - 1) * setup.duration / interval * setup.loss**chances
    if false_deaths > 1:
        yield (
            f"a timeout of {timeout:g} s, with a report every {interval:g} s and {setup.loss:.0%} loss, "
            "will take living craft for dead; raise timeout"
        )
    if setup.radio_range is not None and setup.radio_range < 2 * params.radius:
        yield f"link.range = {setup.radio_range:g} m does not span the formation, so its far side will seem dead"
    yield from radio_warnings(setup, [(TOPIC, REPORT.size, params.send_period)], timeout, 2 * params.radius)
