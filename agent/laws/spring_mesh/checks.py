"""What is refused or warned of before the mesh flies."""

import math
from collections.abc import Iterator

import numpy as np

from ....protocol.maths.arrays import Floats
from ....protocol.maths.ticks import first_tick_at
from ... import Setup
from ...toolkit.idle_keys import never_elapse, unused
from ...toolkit.radio_fit import radio_warnings
from .crosslink import BEACON_TOPIC, BEACONS_MISSED, ENTRY, MEASUREMENT_TOPIC
from .forces import LEAST_SHARE, bearable_lag
from .graphs import Graph, edge_lengths, hops_from, is_connected, planned_graph
from .layouts import slots_for
from .parameters import USUAL_RECORD, MeshParams, Timing
from .predictions import is_stable, stiffest_mode
from .vote import SHARE_TOPIC

# Beyond this, a whole table of records might not fit in one packet.
_MOST_VOTERS = 2000


def check_setup(params: MeshParams, setup: Setup) -> list[str]:
    """The warnings. Raises ValueError for what cannot be flown."""
    slots = slots_for(params, setup.count)
    _refuse_misfits(params, setup, slots)
    graph = planned_graph(params, slots)
    step_s = max(craft.period for craft in setup.craft)
    timing = params.timing(step_s, setup.count, setup.radio)
    delay_s = max(1, first_tick_at(setup.delay, setup.tick)) * setup.tick
    delay_s = first_tick_at(delay_s, step_s) * step_s
    return [
        *_shape_warnings(params, setup, slots, graph),
        *_radio_warnings(params, setup, slots, graph, timing, step_s),
        *_stability_warnings(params, setup, graph, timing, step_s, delay_s),
        *_timing_warnings(params, graph, timing, delay_s),
        *_idle_keys(params, setup),
    ]


def _refuse_misfits(params: MeshParams, setup: Setup, slots: Floats) -> None:
    if setup.count < 2:
        raise ValueError("a mesh needs at least 2 craft")
    if len(np.unique(slots, axis=0)) < setup.count:
        raise ValueError("two rows of `slots` are the same place")
    for a, b in params.edges or ():
        if a == b or not (0 <= a < setup.count and 0 <= b < setup.count):
            raise ValueError(f"`edges` has [{a}, {b}]; an edge joins two different ids from 0 to {setup.count - 1}")
    if params.topology == "voted" and setup.count > _MOST_VOTERS:
        raise ValueError(f'at most {_MOST_VOTERS} craft can vote; set topology = "local"')
    periods = {craft.period for craft in setup.craft}
    if (
        params.topology != "fixed"
        and len({params.timing(period, setup.count, setup.radio).round for period in periods}) > 1
    ):
        raise ValueError(
            f"craft with different periods must still share their rounds; set `send_period` to {max(periods):g} s, "
            "or set `round_period`"
        )


def _shape_warnings(params: MeshParams, setup: Setup, slots: Floats, graph: Graph) -> Iterator[str]:
    if not is_connected(graph):
        yield "`edges` does not join all the craft, so the pieces will drift apart"
        return
    reach_m = params.keep_out + params.avoid_width
    if params.avoidance and (closest_m := min(edge_lengths(graph, slots))) < reach_m:
        yield (
            f"two slots are {closest_m:.3g} m apart, within the {reach_m:g} m reach of avoidance "
            "(keep_out + avoid_width), so the shape cannot form exactly"
        )
    uses_radio = params.topology != "fixed" or params.measurements == "radio"
    for key, range_m in (
        ("sensors.range", setup.sensor_range),
        ("link.range", setup.radio_range if uses_radio else None),
    ):
        if range_m is not None:
            in_range = {i: [j for j in graph[i] if math.dist(slots[i], slots[j]) <= range_m] for i in graph}
            if not is_connected(in_range):
                yield f"springs no longer than {key} = {range_m:g} m cannot join all the slots"


def _radio_warnings(
    params: MeshParams, setup: Setup, slots: Floats, graph: Graph, timing: Timing, step_s: float
) -> Iterator[str]:
    streams, timeout_s = [], BEACONS_MISSED * timing.beacon
    if params.measurements == "radio":
        degree, timeout_s = max(map(len, graph.values())), timing.timeout
        streams.append((MEASUREMENT_TOPIC, degree * ENTRY.size, timing.send))
    if params.topology != "fixed":
        streams.append((BEACON_TOPIC, 0, timing.beacon))
    if params.topology == "voted":
        # Each craft sends the table at least once a round, and can send most of it in one packet.
        streams.append((SHARE_TOPIC, setup.count * USUAL_RECORD, timing.round))
    if not streams:
        return
    yield from radio_warnings(setup, streams, timeout_s, max(edge_lengths(graph, slots), default=0.0))
    if timing.timeout > 2 * params.timing(step_s, setup.count, None).timeout:
        yield f"the radio is slow, so a death takes {timing.timeout:.4g} s to notice; `timeout` sets that"


def _stability_warnings(
    params: MeshParams, setup: Setup, graph: Graph, timing: Timing, step_s: float, delay_s: float
) -> Iterator[str]:
    age_s = 0.0
    if params.measurements == "radio":
        if setup.loss >= 1:
            return
        # A measurement also ages while it waits for the next, and for each one that is lost.
        age_s = delay_s + (timing.send - step_s) / 2 + timing.send * setup.loss / (1 - setup.loss)
    if not any(graph.values()):
        return
    eigenvalue = stiffest_mode(graph)
    if is_stable(params.ks, params.kd, eigenvalue, step_s, age_s, params.stale == "extrapolate"):
        return
    softest = params.ks * LEAST_SHARE**2, params.kd * LEAST_SHARE
    if setup.radio and params.measurements == "radio" and is_stable(*softest, eigenvalue, step_s, 0.0, False):
        yield (
            f"ks = {params.ks:g} and kd = {params.kd:g} bear a lag of {bearable_lag(params, eigenvalue):.3g} s, and "
            f"measurements will be {age_s:.3g} s old on average, in steps of {step_s:g} s: the springs will soften, so "
            "the mesh may be late or fail to form"
        )
    else:
        yield (
            f"ks = {params.ks:g} and kd = {params.kd:g} are outside the stability bound for a step of {step_s:g} s "
            f"and measurements {age_s:.3g} s old on average (largest Laplacian eigenvalue {eigenvalue:.3g}): "
            "expect the mesh to diverge. Lower the gains, or shorten the tick, the delay or `send_period`"
        )


def _timing_warnings(params: MeshParams, graph: Graph, timing: Timing, delay_s: float) -> Iterator[str]:
    if params.measurements == "radio" and timing.timeout < delay_s + 3 * timing.send:
        yield (
            f"a timeout of {timing.timeout:g} s is less than the delay plus three sending periods, "
            "so living neighbours will be given up; raise `timeout`"
        )
    if params.topology != "fixed" and BEACONS_MISSED * timing.beacon < delay_s + timing.beacon:
        yield "a sensed craft is given up before its first beacon can arrive; raise `beacon_period`"
    if params.topology == "voted":
        # The craft farthest from any other is at one end of a diameter, or nearly.
        diameter = max(hops_from(graph, next(reversed(hops_from(graph, 0)))).values())
        crossing_s = diameter * first_tick_at(delay_s, timing.send) * timing.send
        if timing.round < 2 * crossing_s:
            yield (
                f"a share takes {crossing_s:g} s to cross the mesh with no loss, so rounds of {timing.round:g} s may "
                f'expire and the mesh go unrepaired; set `round_period` to {3 * crossing_s:g}, or topology = "local"'
            )


def _idle_keys(params: MeshParams, setup: Setup) -> Iterator[str]:
    end = f"the run ends at {setup.duration:g} s"
    if params.ramp_end >= setup.duration:
        yield f"ramp lasts until {params.ramp_end:g} s and {end}, so the springs never reach ks"
    if params.steady_after is not None and params.steady_after > setup.duration:
        yield f"steady_after = {params.steady_after:g} s and {end}, so no steady figure is measured"
    elif params.steady_after is not None and params.steady_after < params.ramp_end:
        yield f"steady_after has no effect, because steady figures wait for the ramp to end at {params.ramp_end:g} s"
    if params.slots is not None:
        yield from unused(params, "layout spacing focal_length", "`slots` gives the shape")
    if not params.avoidance:
        yield from unused(params, "keep_out avoid_width avoid_push avoid_cap", "avoidance = false")
    if params.topology != "fixed":
        yield from never_elapse(params, "send_period beacon_period timeout round_period", setup.duration)
        return
    yield from unused(params, "beacon_period round_period", 'topology = "fixed" has no beacons or rounds')
    if params.measurements == "radio":
        yield from never_elapse(params, "send_period timeout", setup.duration)
    else:
        yield from unused(params, "send_period timeout stale capture_pull", "fixed springs on own sensors use no radio")
