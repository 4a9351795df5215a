"""Warnings for a law's `check`, about a radio that cannot carry what the law sends."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...protocol.contract.radio_plan import RadioPlan
from ...protocol.contract.scorer import Setup
from ...protocol.wire.packets import encode_packet, encode_payload

# A topic, the bytes of its payload, and the seconds between its packets; None for every step.
Stream = tuple[str, int, float | None]


def radio_warnings(setup: Setup, streams: Sequence[Stream], timeout_s: float, span_m: float) -> Iterator[str]:
    """For the busiest craft's `streams`. The first must be heard across `span_m`, at least once in `timeout_s`."""
    if setup.count < 2:
        return
    step_s, last_tick = min(craft.period for craft in setup.craft), round(setup.duration / setup.tick)
    sized = [
        (len(encode_packet(setup.count - 1, last_tick, topic, encode_payload(bytes(size)))), max(period or 0.0, step_s))
        for topic, size, period in streams
    ]
    (size, interval_s), losses = sized[0], {"link.loss": setup.loss}
    if setup.radio_range or setup.budget:
        craft, gap_m = _loneliest(setup)
        span_m = max(span_m, gap_m)
        if gap_m > (setup.radio_range or math.inf):
            yield f"craft {craft} starts with no link: the nearest craft is {gap_m:.4g} m away, beyond link.range"
    if radio := setup.radio:
        longest = max(size for size, _ in sized)
        if radio.medium == "tdma" and radio.air_time(longest) > radio.slot * (1 + 1e-6):
            yield (
                f"a packet of about {longest + radio.header} bytes takes {radio.air_time(longest):.3g} s at link.rate, "
                f"and the run will fail if it cannot fit link.slot = {radio.slot:.3g} s; raise either"
            )
            return
        load = radio.load(setup.count, sized)
        yield from _overload(radio, setup.count, sized, load)
        interval_s = max(interval_s * max(1.0, load), (setup.count - 1) * radio.slot)
        # Where a range keeps craft apart, fewer than all of them contend.
        if radio.medium == "aloha" and not setup.radio_range:
            # Craft that publish at the same tick are spread out by the backoff alone.
            clear = 1 - radio.air_time(size) / min(interval_s, radio.backoff) if radio.backoff else 0.0
            losses["collisions"] = 1 - max(0.0, clear) ** (2 * (setup.count - 1))
        if setup.budget:
            losses[f"link.budget at {span_m:.4g} m"] = setup.budget.packet_loss(span_m, radio.rate, size + radio.header)
    loss = 1 - math.prod(1 - share for share in losses.values())
    if radio and interval_s > max(timeout_s, sized[0][1]):
        yield f"the radio leaves it no link: a packet goes every {interval_s:.3g} s, and the timeout is {timeout_s:g} s"
    elif loss ** max(1.0, timeout_s / interval_s) > 0.5:
        cause = max(losses, key=lambda name: losses[name])
        yield (
            f"loss leaves it no link: at worst {100 * loss:.3g}% of packets are lost, most to {cause}, "
            f"so a timeout of {timeout_s:g} s will usually pass with none"
        )


def _overload(radio: RadioPlan, count: int, sized: list[tuple[int, float]], load: float) -> Iterator[str]:
    offered = sum(8 * (size + radio.header) / period_s for size, period_s in sized)
    channel = {
        "separate": "",
        "tdma": f" for each of {count} craft in turns of link.slot = {radio.slot:.3g} s",
        "aloha": f" for each of {count} craft under ALOHA with link.backoff = {radio.backoff:.3g} s",
    }[radio.medium]
    if radio.medium == "aloha":
        # The throughput of pure ALOHA peaks at this share of the rate, which falls to 1 / 2e for many craft.
        load = max(load, count * offered / (radio.rate * (1 - 1 / count) ** (count - 1) / 2))
    if load > 1 + 1e-9:
        yield (
            f"it offers more than the channel can carry: about {offered:.4g} bit/s a craft, {load:.3g} times what "
            f"link.rate = {radio.rate:g} carries{channel}; raise the rate, or `send_period`"
        )


def _loneliest(setup: Setup) -> tuple[int, float]:
    """The craft that starts farthest from its nearest, and that distance in m."""
    gaps = [np.partition(np.linalg.norm(setup.position - own, axis=1), 1)[1] for own in setup.position]
    return int(np.argmax(gaps)), float(max(gaps))
