"""What goes on the air: the coordination vector in B-bit fixed point, then only the extras that are in use."""

import math
import struct
from typing import NamedTuple

from .algebra import angle_between, unit
from .parameters import VirtualStructureParams
from .structure import Instance
from .supervisor import Progress

TOPIC = "xi"

_BRAKING = struct.Struct("<e")  # the square root of the tracking error, which suits a half float's range
_LARGEST_HALF_FLOAT = 65504.0
_PROGRESS = struct.Struct("<BHI")


class Report(NamedTuple):
    instance: Instance
    braking: float
    progress: Progress


class Codec:
    """Every craft derives the same ranges from the patterns, so that no manoeuvre overflows them."""

    def __init__(self, params: VirtualStructureParams) -> None:
        first, goals = params.first_instance(), params.goals()
        self._bits = params.bits
        self._zero_code = 2 ** (params.bits - 1) - 1
        self._first = first.flat()
        self._shares_braking = params.shared_braking and params.feedback_gain > 0
        self._shares_progress = len(goals) > 1

        # Twice the longest move that the patterns allow, which even an undamped overshoot stays within.
        # The spring to the goal cannot give more speed than its own frequency times the move.
        moved = 4 * max(math.dist(first.position, goal.position) for goal in goals)
        turned = 4 * max(angle_between(first.attitude, goal.attitude) for goal in goals)
        scaled = 4 * max(math.dist(first.scale, goal.scale) for goal in goals)
        frequency = math.sqrt(params.goal_gain)
        ranges = [
            *[(moved, moved)] * 3,
            *[(moved, moved * frequency / 2)] * 3,
            *[(turned, 1.0)] * 4,
            *[(turned, turned * frequency / 2)] * 3,
            *[(scaled, scaled)] * 3,
            *[(scaled, scaled * frequency / 2)] * 3,
        ]
        centres = first._replace(attitude=(0.0, 0.0, 0.0, 0.0)).flat()
        self._fields = [
            (index, centres[index], (half_range or 1.0) / self._zero_code)
            for index, (motion, half_range) in enumerate(ranges)
            if motion or params.vector == "full"
        ]
        self.numbers = len(self._fields)
        self._vector_bytes = math.ceil(self.numbers * params.bits / 8)
        self.size = self._vector_bytes + self._shares_braking * _BRAKING.size + self._shares_progress * _PROGRESS.size

    def quantise(self, instance: Instance) -> list[int]:
        flat, most = instance.flat(), self._zero_code
        codes = [round((flat[index] - centre) / step) for index, centre, step in self._fields]
        if codes and (max(codes) > most or min(codes) < -most):
            return [max(-most, min(most, code)) for code in codes]
        return codes

    def restore(self, codes: list[int]) -> Instance:
        flat = list(self._first)
        for code, (index, centre, step) in zip(codes, self._fields, strict=True):
            flat[index] = centre + code * step
        flat[6:10] = unit((flat[6], flat[7], flat[8], flat[9]))
        return Instance.from_flat(flat)

    def pack(self, codes: list[int], braking: float, progress: Progress) -> bytes:
        packed, bits, zero = 0, self._bits, self._zero_code
        for code in reversed(codes):
            packed = packed << bits | code + zero
        payload = packed.to_bytes(self._vector_bytes, "little")
        if self._shares_braking:
            payload += _BRAKING.pack(min(math.sqrt(braking), _LARGEST_HALF_FLOAT))
        if self._shares_progress:
            payload += _PROGRESS.pack(*progress)
        return payload

    def unpack(self, payload: bytes) -> Report:
        bits, zero, end = self._bits, self._zero_code, self._vector_bytes
        packed, mask = int.from_bytes(payload[:end], "little"), 2 * zero + 1
        return Report(
            self.restore([(packed >> shift & mask) - zero for shift in range(0, self.numbers * bits, bits)]),
            _BRAKING.unpack_from(payload, end)[0] ** 2 if self._shares_braking else 0.0,
            Progress(*_PROGRESS.unpack(payload[-_PROGRESS.size :])) if self._shares_progress else Progress(),
        )
