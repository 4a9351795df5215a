"""A craft's radio: the only way that it learns what another craft knows."""

from collections.abc import Iterable
from typing import Any

from ...protocol.contract import limits
from ...protocol.contract.briefing import Briefing
from ...protocol.wire.packets import PacketError, encode_payload
from .misuse import LawError, check_name
from .outbox import Outbox, Subscriptions


def other_craft(ids: Iterable[int], briefing: Briefing) -> tuple[int, ...]:
    """`ids` in order as plain ints, without this craft's own."""
    others = sorted({int(craft) for craft in ids} - {briefing.id})
    if others and not 0 <= others[0] <= others[-1] < len(briefing.roster):
        stranger = others[0] if others[0] < 0 else others[-1]
        raise LawError(f"there is no craft {stranger}; ids run from 0 to {len(briefing.roster) - 1}")
    return tuple(others)


class Radio:
    def __init__(self, briefing: Briefing, outbox: Outbox | None = None) -> None:
        self._briefing = briefing
        self._outbox = outbox or Outbox()
        self._topics: set[str] = set()
        self._subscriptions: Subscriptions = {}

    def publish(self, topic: str, payload: Any, replace: bool = False) -> None:
        """Transmit once, to every subscriber in range. `bytes` go as they are, for a compact packet.

        With `replace`, it takes the place in the transmit queue of a packet on this topic that still waits.
        """
        if type(topic) is not str or topic not in self._topics:
            self._add_topic(topic)
        try:
            encoded = encode_payload(payload)
        except PacketError as error:
            raise LawError(f'on topic "{topic}", {error}') from None
        if len(encoded) > limits.MAX_PAYLOAD_BYTES:
            raise LawError(
                f'the payload on topic "{topic}" is {len(encoded)} bytes; the limit is {limits.MAX_PAYLOAD_BYTES}'
            )
        if len(self._outbox.packets) == limits.MAX_PACKETS_PER_STEP:
            raise LawError(f"more than the limit of {limits.MAX_PACKETS_PER_STEP} packets in one step")
        self._outbox.packets.append((topic, encoded, True) if replace else (topic, encoded))
        self._outbox.is_empty = False

    def subscribe(self, topic: str, senders: Iterable[int] | None = None) -> None:
        """Hear `topic` from these craft and no others, or from everyone if None.

        It takes in what they publish from this tick on. Packets already on their way still arrive.
        """
        if type(topic) is not str or topic not in self._topics:
            self._add_topic(topic)
        chosen = None if senders is None else other_craft(senders, self._briefing)
        if self._subscriptions.get(topic, ()) != chosen:
            self._subscriptions[topic] = chosen
            self._outbox.subscriptions, self._outbox.is_empty = dict(self._subscriptions), False

    def _add_topic(self, topic: str) -> None:
        check_name(topic, "a topic")
        if len(self._topics) == limits.MAX_TOPICS:
            raise LawError(f"more than the limit of {limits.MAX_TOPICS} topics")
        self._topics.add(topic)
