"""The vote on eq. 27, as a state machine with no radio: records are flooded, and each craft counts for itself."""

import math
import struct
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from .graphs import is_connected

SHARE_TOPIC = "share"
FORCED = -math.inf
"""The share of a craft that has lost a neighbour: it outweighs all the others."""

# A record on the air: id, share and number of links, then for each link an id with these two flags.
_HEAD = struct.Struct("<HfH")
_CURRENT, _PROPOSED = 0x4000, 0x8000
_ID_BITS = _CURRENT - 1


def share(
    ks: float, stretch_squared: Mapping[int, float], current: Iterable[int], proposed: Iterable[int], damped: float
) -> float:
    """Eq. 28. `damped` is the integral of kd times the squared relative speeds, since the last switch."""
    jump = sum(stretch_squared[other] for other in proposed) - sum(stretch_squared[other] for other in current)
    return ks * jump / 4 - damped / 2


class Record(NamedTuple):
    share: float
    current: list[int]
    proposed: list[int]
    packed: bytes


class Ballot:
    """One craft's table for one round. Sets of ids are the bits of an int."""

    def __init__(self, own_id: int, count: int) -> None:
        self._id = own_id
        self._mask_bytes = (count + 7) // 8
        self._held = 0
        self._named = 0
        self._held_by: dict[int, int] = {}
        self._owes_receipt = False
        self.records: dict[int, Record] = {}
        self.wanted: set[int] = set()
        """This craft's neighbours if the round is accepted: an edge needs only one end to propose it."""

    def cast(self, own_share: float, current: Collection[int], proposed: Collection[int]) -> None:
        named = sorted({*current, *proposed})
        links = [j | (_CURRENT if j in current else 0) | (_PROPOSED if j in proposed else 0) for j in named]
        # Through the packed form, so that this craft counts the same rounded share as the others.
        self._take(_HEAD.pack(self._id, own_share, len(links)) + struct.pack(f"<{len(links)}H", *links), 0)
        self.wanted.update(proposed)

    def packet(self, partners: Iterable[int]) -> bytes | None:
        """Which records this craft holds, then those that some partner lacks. None if there is nothing to say."""
        lacking = 0
        for partner in partners:
            lacking |= self._held & ~self._held_by.get(partner, 0)
        if not (lacking or self._owes_receipt):
            return None
        self._owes_receipt = False
        parts = [self._held.to_bytes(self._mask_bytes, "little")]
        while lacking:
            craft = lacking.bit_length() - 1
            lacking ^= 1 << craft
            parts.append(self.records[craft].packed)
        return b"".join(parts)

    def hear(self, sender: int, packet: bytes) -> None:
        theirs = int.from_bytes(packet[: self._mask_bytes], "little")
        self._held_by[sender] = self._held_by.get(sender, 0) | theirs
        # Records are repeated until they are known to have arrived. A bare receipt needs no answer.
        if len(packet) > self._mask_bytes:
            self._owes_receipt = True
            if theirs & ~self._held:
                self._take(packet, self._mask_bytes)

    @property
    def complete(self) -> bool:
        """Every craft that a record names has a record itself, so no list of members is needed."""
        return self._id in self.records and not self._named & ~self._held

    def verdict(self) -> str | None:
        """Why the graph switches, "voted" or "forced", or None if it stays."""
        if not self.complete:
            return None
        records = self.records
        current = {craft: record.current for craft, record in records.items()}
        # fsum rounds once, so the order in which the records came cannot matter.
        total = math.fsum(record.share for record in records.values())
        # Eq. 27 speaks of one connected graph. After a restart, a partition or a missed switch there is none.
        if total == FORCED or any(craft not in current[j] for craft, others in current.items() for j in others):
            return "forced"
        if all(record.current == record.proposed for record in records.values()):
            return None
        if not is_connected(current):
            return "forced"
        return "voted" if total <= 0 else None

    def _take(self, packet: bytes, start: int) -> None:
        records = self.records
        while start < len(packet):
            craft, its_share, link_count = _HEAD.unpack_from(packet, start)
            end = start + _HEAD.size + 2 * link_count
            if craft not in records:
                current, proposed = [], []
                for link in struct.unpack_from(f"<{link_count}H", packet, start + _HEAD.size):
                    other = link & _ID_BITS
                    self._named |= 1 << other
                    if link & _CURRENT:
                        current.append(other)
                    if link & _PROPOSED:
                        proposed.append(other)
                records[craft] = Record(its_share, current, proposed, packet[start:end])
                self._held |= 1 << craft
                if self._id in proposed:
                    self.wanted.add(craft)
            start = end
