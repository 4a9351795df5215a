"""Whether a scenario meets the law's assumptions."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ... import Setup
from ...toolkit.idle_keys import never_elapse, unused
from ...toolkit.radio_fit import radio_warnings
from .parameters import DEFAULTS_BY_CONTROLLER, TOPIC, ConnectivityParams

_OLDEST_SAFE_STATE_S = 5.0
_UNUSED_BY_CONTROLLER = {
    "static": "softening surface_gain",
    "sliding": "surface_gain",
    "comparison": "link_keeping attraction consensus softening",
}


def timeout_for(params: ConnectivityParams, period: float) -> float:
    return params.timeout or max(5.0, 10 * max(params.send_period or 0.0, period))


def initial_links(params: ConnectivityParams, setup: Setup) -> list[tuple[int, int]]:
    """The listed pairs that start within range."""
    return [(a, b) for a, b, _ in params.distances if math.dist(setup.position[a], setup.position[b]) < params.range]


def check_setup(params: ConnectivityParams, setup: Setup) -> Iterator[str]:
    """Yields warnings, and raises ValueError for what cannot be flown."""
    for row, (first, second, _) in enumerate(params.distances):
        for craft in (first, second):
            if not 0 <= craft < setup.count:
                raise ValueError(f"distances[{row}] names craft {craft}, but ids run from 0 to {setup.count - 1}")
    if setup.orbit and setup.frame != "rtn":
        raise ValueError('connectivity models its orbit in rotating axes; set environment.frame = "rtn"')
    # The potentials have no value at or within the collision distance.
    limit = f"which is not beyond collision_distance = {params.collision_distance:g} m"
    for craft, position in enumerate(setup.position):
        gaps = np.linalg.norm(setup.position[:craft] - position, axis=1)
        if craft and gaps.min() <= params.collision_distance:
            raise ValueError(f"craft {gaps.argmin()} and craft {craft} start {gaps.min():.4g} m apart, {limit}")

    if apart := _not_joined_to_first(initial_links(params, setup), setup.count):
        yield (
            f"no chain of pairs in `distances` that start within range = {params.range:g} m joins craft {min(apart)} "
            "to craft 0; the law keeps links but does not seek them"
        )
    if (setup.radio_range or math.inf) < params.range:
        yield f"link.range is less than range = {params.range:g} m, so a link breaks before its barrier holds it"
    if (setup.sensor_range or math.inf) < params.reaction_distance:
        yield f"sensors.range is under reaction_distance = {params.reaction_distance:g} m, so obstacles are seen late"
    if any(craft.max_force is None for craft in setup.craft):
        yield "no swarm.max_force is set, and the barriers can ask for hundreds of newtons"
    periods = [craft.period for craft in setup.craft]
    interval, timeout = max(params.send_period or 0.0, *periods), timeout_for(params, min(periods))
    if timeout < 3 * interval:
        yield f"timeout = {timeout:g} s is under three packets of {interval:g} s, so living craft will be forgotten"
    degree = Counter(craft for link in initial_links(params, setup) for craft in link)
    size = 4 * params.state_floats + (0 if params.controller == "comparison" else 2 * max(degree.values(), default=0))
    span_m = max((distance for _, _, distance in params.distances), default=0.0)
    yield from radio_warnings(setup, [(TOPIC, size, params.send_period)], timeout, span_m)
    if (mean_age := setup.delay + interval / 2) > _OLDEST_SAFE_STATE_S:
        yield (
            f"link.delay and send_period leave neighbours' states {mean_age:g} s old on average; "
            f"past {_OLDEST_SAFE_STATE_S:g} s the formation can oscillate and break its links"
        )
    if max(periods) >= (longest_s := longest_stable_period(params, setup)):
        yield (
            f"these gains are stable only for steps under {longest_s:.3g} s, and a craft steps every "
            f"{max(periods):g} s, so the formation can oscillate and break its links; shorten the tick, or lower "
            "formation_gain and obstacle_gain"
        )
    controller = params.controller
    because = f'controller = "{controller}" does not use it'
    yield from unused(params, _UNUSED_BY_CONTROLLER[controller], because, DEFAULTS_BY_CONTROLLER.get(controller))
    if not setup.orbit:
        yield from unused(params, "adaptation", "there is no gravity", DEFAULTS_BY_CONTROLLER.get(controller))
    yield from never_elapse(params, "send_period timeout", setup.duration)


def longest_stable_period(params: ConnectivityParams, setup: Setup) -> float:
    """s for which a command may be held, linearised about the formed shape and at the edge of an obstacle's reach.

    The barriers are stiffer than that further in, so this is a ceiling and no promise.
    """
    degree = Counter(craft for first, second, _ in params.distances for craft in (first, second))
    # A bound on the largest eigenvalue of the graph's Laplacian.
    eigenvalue = min(setup.count, max((degree[a] + degree[b] for a, b, _ in params.distances), default=0))
    near, far = params.collision_distance, params.range
    slopes = [max(params.repulsion / (d - near), params.link_keeping / (far - d)) for _, _, d in params.distances]
    stiffness = max(
        params.formation_gain * max(slopes, default=0.0) * eigenvalue,
        params.obstacle_gain * params.repulsion / (params.reaction_distance - near),
    )
    # The last two controllers have the gradient in s, so their damping stiffens them too.
    damping = params.damping + params.consensus * eigenvalue
    if params.controller == "sliding":
        stiffness *= 1 + damping
    elif params.controller == "comparison":
        damping, stiffness = params.damping, stiffness * params.damping * params.surface_gain
    lightest = min(craft.dry_mass for craft in setup.craft)
    return 2 * min(lightest / damping if damping else math.inf, damping / stiffness if stiffness else math.inf)


def _not_joined_to_first(links: list[tuple[int, int]], count: int) -> set[int]:
    apart = set(range(1, count))
    while crossing := [craft for a, b in links if (a in apart) != (b in apart) for craft in (a, b)]:
        apart.difference_update(crossing)
    return apart
