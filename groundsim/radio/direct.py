"""The channel in direct mode, where it sees packets' sizes and never their contents."""

from collections import defaultdict

from ...protocol.wire.frames import STUB, TICKET, Receipt
from ...protocol.wire.packets import encode_packet
from ..config.top_level import WorldSettings
from .channel import Channel, Subscriptions
from .traffic import Arrival


class DirectChannel(Channel):
    """Delivers tickets. A packet counts as delivered only when its receiver says that it really came."""

    def __init__(self, settings: WorldSettings) -> None:
        super().__init__(settings)
        self.missing = 0
        """Packets that the channel let through and the real network did not bring. They count as channel loss."""
        self._unconfirmed: defaultdict[int, dict[bytes, Arrival]] = defaultdict(dict)
        # The tick at which each craft's present process first subscribed.
        self._listening_from: dict[int, int] = {}

    def subscribe(self, receiver: int, subscriptions: Subscriptions) -> None:
        self._listening_from.setdefault(receiver, self._tick)
        super().subscribe(receiver, subscriptions)

    def confirm(self, receiver: int, receipt: Receipt) -> None:
        unconfirmed = self._unconfirmed[receiver]
        super()._deliver(receiver, [unconfirmed.pop(t) for t in receipt.heard if t in unconfirmed])
        for ticket in receipt.missing:
            if (arrival := unconfirmed.pop(ticket, None)) is None:
                continue
            if arrival[2] < self._listening_from.get(receiver, self._tick):
                # It was sent to a process that a restart has replaced, so the network is not to blame.
                arrival[3].lost_receiver += 1
            else:
                arrival[3].lost_channel += 1
                self.missing += 1

    def forget(self, receiver: int) -> None:
        """Its process is gone, and with it the tickets that it held."""
        self._listening_from.pop(receiver, None)
        for arrival in self._unconfirmed.pop(receiver, {}).values():
            arrival[3].lost_receiver += 1

    def close(self) -> None:
        for arrivals in self._unconfirmed.values():
            for arrival in arrivals.values():
                arrival[3].in_flight += 1
        super().close()

    def _wrap(self, sender: int, sent_tick: int, topic: str, payload: bytes) -> tuple[bytes, int, int]:
        payload_size, place = STUB.unpack(payload)
        size = len(encode_packet(sender, sent_tick, topic, b"")) + payload_size
        return TICKET.pack(sender, sent_tick, place), size, payload_size

    def _deliver(self, receiver: int, arrivals: list[Arrival]) -> None:
        self._unconfirmed[receiver].update((arrival[0], arrival) for arrival in arrivals)
