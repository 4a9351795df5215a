"""What is refused or warned of before the run."""

import math
from collections.abc import Iterator

import numpy as np

from ... import Setup
from ...onboard.orbital import OrbitalModel
from ...toolkit.idle_keys import never_elapse, unused
from ...toolkit.radio_fit import radio_warnings
from ...toolkit.vectors import ZERO
from .codec import TOPIC, Codec
from .parameters import VirtualStructureParams
from .predictions import Predictor, is_stable_with_delay
from .structure import gap, slot_position

_TOLERABLE_FALSE_SILENCE = 0.01  # for each packet heard
_SAMPLES_OF_AN_ORBIT = 72
_TIMING_SHARE = 0.02  # of the goal motion's time constant: how finely an arrival is timed


def check_setup(params: VirtualStructureParams, setup: Setup) -> list[str]:
    if setup.count < 2:
        raise ValueError(f"a ring needs at least two craft, and the scenario has {setup.count}")
    if len(params.slots) != setup.count:
        raise ValueError(f"slots has {len(params.slots)} entries for {setup.count} craft; give one for each")
    unstable = _sampling_warnings(params, setup)
    return [
        # A motion that diverges cannot be timed.
        *(unstable or _unreached_patterns(params, setup)),
        *_radio_warnings(params, setup),
        *_thrust_warnings(params, setup),
        *_idle_keys(params, setup),
    ]


def _sampling_warnings(params: VirtualStructureParams, setup: Setup) -> list[str]:
    period = max(craft.period for craft in setup.craft)
    # Braking adds up to 1 / period of damping, which uses half of what a sampled loop can bear.
    longest = {
        "sync_damping": (1 if params.feedback_gain else 2) / (params.goal_damping + 4 * params.sync_damping),
        "goal_gain and goal_damping": 2 * params.goal_damping / params.goal_gain,
        "sync_gain": 2 * (params.goal_damping + 4 * params.sync_damping) / (params.goal_gain + 4 * params.sync_gain),
        "position_gain and velocity_gain": 2
        * min(1 / params.velocity_gain, params.velocity_gain / params.position_gain),
        "attitude_gain and spin_gain": 2 * min(1 / params.spin_gain, 2 * params.spin_gain / params.attitude_gain),
    }
    return [
        f"a period of {period:g} s can diverge with this {gains}; keep it below {limit:.3g} s"
        for gains, limit in longest.items()
        if period >= limit
    ]


def _radio_warnings(params: VirtualStructureParams, setup: Setup) -> list[str]:
    periods, starts = [craft.period for craft in setup.craft], [craft.start for craft in setup.craft]
    period, warnings = max(periods), []
    interval, silence = params.send_interval_s(period), params.longest_silence_s(period)
    timeout = params.timeout_s(min(periods))

    first_word = max(starts) - min(starts) + setup.delay
    if timeout < max(first_word, silence):
        warnings.append(
            f"timeout: living craft will be skipped, because {timeout:g} s is less than the "
            f"{max(first_word, silence):g} s that a neighbour can take to be heard"
        )
    elif setup.loss ** (timeout // silence) > _TOLERABLE_FALSE_SILENCE:
        warnings.append(
            f"timeout: {timeout:g} s spans only {timeout // silence:g} packets, so at a loss of {setup.loss:g} "
            "living craft will often be skipped"
        )

    shapes = [params.first_instance(), *params.goals()]
    places = np.array([setup.position, *([slot_position(shape, slot) for slot in params.slots] for shape in shapes)])
    span_m = float(np.linalg.norm(places - np.roll(places, 1, axis=1), axis=2).max())
    if span_m > (setup.radio_range or math.inf):
        warnings.append(f"neighbours in the ring are up to {span_m:.4g} m apart, beyond link.range, and have no link")
    # With a trigger, the heartbeat is all that it is sure to send.
    stream = TOPIC, Codec(params).size, params.send_period if params.trigger_gap is None else silence
    warnings += radio_warnings(setup, [stream], timeout, span_m)

    if not is_stable_with_delay(params, setup.count, period, min(setup.delay, setup.duration)):
        warnings.append(
            f'with old_messages = "{params.old_messages}" and these gains, the ring is unstable if every link '
            f"has a delay of {setup.delay:g} s"
        )

    news_s = setup.count // 2 * (interval + setup.delay)
    if len(params.pattern) > 1 and params.switch_delay < news_s:
        warnings.append(
            f"switch_delay: news can take {news_s:g} s to cross the ring, so with {params.switch_delay:g} s "
            "some craft will switch pattern late"
        )
    return warnings


def _thrust_warnings(params: VirtualStructureParams, setup: Setup) -> Iterator[str]:
    """Whether each craft can hold its slot at rest, at the start and in each pattern."""
    if not setup.orbit or all(craft.max_force is None for craft in setup.craft):
        return
    model, span_s = OrbitalModel(setup), min(setup.duration, math.tau / setup.orbit.mean_motion)
    # The pull on a craft at rest is linear in its offset, so one matrix for each time serves every slot.
    times = np.linspace(0.0, span_s, _SAMPLES_OF_AN_ORBIT).tolist()
    pulls = np.array([[model.acceleration(t, axis, ZERO) for axis in np.eye(3)] for t in times])
    shapes = [params.first_instance(), *params.goals()]
    for craft, (properties, slot) in enumerate(zip(setup.craft, params.slots, strict=True)):
        if properties.max_force is None:
            continue
        holding = np.array([slot_position(shape, slot) for shape in shapes]) @ pulls
        # A thruster's limit is on the force's length, and max_force on each axis.
        needed = properties.mass * np.linalg.norm(holding, 2 if properties.thruster else np.inf, axis=-1).max()
        limit = "thruster.force" if properties.thruster else "max_force"
        if needed > properties.max_force:
            yield (
                f"craft {craft} needs up to {needed:.3g} N to hold its slot in this orbit, more than its "
                f"{limit} = {properties.max_force:g} N, so the shape will bend"
            )
            return


def _idle_keys(params: VirtualStructureParams, setup: Setup) -> Iterator[str]:
    yield from never_elapse(params, "send_period timeout", setup.duration)
    if params.trigger_gap is None:
        yield from unused(params, "heartbeat", "trigger_gap is not set")
    else:
        yield from never_elapse(params, "heartbeat", setup.duration)
    if len(params.pattern) < 2:
        yield from unused(params, "switch_delay", "there is no second pattern to switch to")


def _unreached_patterns(params: VirtualStructureParams, setup: Setup) -> Iterator[str]:
    """Flies one instance with no delay or braking, and switches as soon as the supervisor could."""
    instance, t, reach_m = params.first_instance(), 0.0, params.reach_m()
    step_s = max(setup.tick, _TIMING_SHARE / math.sqrt(params.goal_gain))
    for index, goal in enumerate(params.goals()[:-1], start=1):
        predictor = Predictor(params, setup.tick, lambda _, goal=goal: goal)
        while t < setup.duration and gap(instance, goal, reach_m, params.lookahead) >= params.arrival_gap:
            instance, t = predictor.fly(instance, t, t + step_s), t + step_s
        t += params.switch_delay
        if t >= setup.duration:
            yield (
                f"pattern[{index}] will not begin: at these gains the run ends, at {setup.duration:g} s, before "
                f"pattern[{index - 1}] is reached and switch_delay has passed"
            )
            return
