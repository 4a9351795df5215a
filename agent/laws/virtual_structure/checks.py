"""What is refused or warned of before the run."""

from ... import Setup
from .parameters import VirtualStructureParams
from .predictions import is_stable_with_delay

_TOLERABLE_FALSE_SILENCE = 0.01  # for each packet heard


def check_setup(params: VirtualStructureParams, setup: Setup) -> list[str]:
    if setup.count < 2:
        raise ValueError(f"a ring needs at least two craft, and the scenario has {setup.count}")
    if len(params.slots) != setup.count:
        raise ValueError(f"slots has {len(params.slots)} entries for {setup.count} craft; give one for each")
    warnings = _sampling_warnings(params, setup) + _radio_warnings(params, setup)
    if setup.gravity != "none":
        warnings.append("the virtual structure assumes free space, so in orbit each craft stands off its slot")
    return warnings


def _sampling_warnings(params: VirtualStructureParams, setup: Setup) -> list[str]:
    period = max(craft.period for craft in setup.craft)
    # Braking adds up to 1 / period of damping, which uses half of what a sampled loop can bear.
    longest = {
        "sync_damping": (1 if params.feedback_gain else 2) / (params.goal_damping + 4 * params.sync_damping),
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
