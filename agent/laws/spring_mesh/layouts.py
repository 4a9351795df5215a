"""The slots: where each craft belongs in the shape."""

import itertools
import math
from functools import lru_cache

import numpy as np

from ....protocol.maths.arrays import Floats, Ints, Vector
from .parameters import MeshParams


class RestOffsets:
    """Other craft's slots minus one craft's own, by id. Worked out on demand, as a swarm may have thousands."""

    def __init__(self, slots: Floats, craft: int) -> None:
        self._slots, self._own = slots, slots[craft]

    def __getitem__(self, ids: int | list[int] | Ints) -> Floats:
        return self._slots[ids] - self._own


def slots_for(params: MeshParams, count: int) -> Floats:
    """(count, 3) m in the scenario's axes, about their centroid. Read-only."""
    return _slots(params.slots, params.layout, params.spacing, params.focal_length, count)


# Every craft works out the same slots from its briefing, so those that fly in one process can share them.
@lru_cache(maxsize=4)
def _slots(
    given: tuple[Vector, ...] | None, layout: str, spacing_m: float, focal_length_m: float | None, count: int
) -> Floats:
    if given is None:
        plane = spacing_m * {"ring": _ring, "hexagonal": _hexagonal, "aperture": _costas}[layout](count)
        height = (plane * plane).sum(axis=1) / (4 * focal_length_m) if focal_length_m else np.zeros(count)
        slots = np.column_stack([plane, height])
    elif len(given) == count:
        slots = np.array(given)
    else:
        raise ValueError(f"`slots` has {len(given)} rows, but there are {count} craft")
    slots = slots - slots.mean(axis=0)
    slots.flags.writeable = False
    return slots


def _ring(count: int) -> Floats:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * math.sin(math.pi / max(count, 2)))


def _hexagonal(count: int) -> Floats:
    """The points of a triangular lattice that are nearest to one of them."""
    reach = math.isqrt(count) + 1
    a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    nearest = np.argsort(a * a + a * b + b * b, kind="stable")[:count]
    return np.column_stack([a + b / 2, b * math.sqrt(3) / 2])[nearest]


def _costas(count: int) -> Floats:
    """Welch's Costas array, in which no two baselines are alike: row i has its point at root^i mod prime."""
    prime = next(n for n in itertools.count(count + 1) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    powers = ([pow(root, i, prime) for i in range(prime - 1)] for root in range(1, prime))
    columns = next(row for row in powers if len(set(row)) == prime - 1)
    return np.array([(row - (count - 1) / 2, columns[row] - prime / 2) for row in range(count)])
