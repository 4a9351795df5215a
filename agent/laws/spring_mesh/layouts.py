"""The slots: where each craft belongs in the shape."""

import itertools
import math

import numpy as np

from ....protocol.maths.arrays import Floats
from .parameters import MeshParams


def slots_for(params: MeshParams, count: int) -> Floats:
    """(count, 3) m in the scenario's axes, about their centroid."""
    if params.slots is None:
        plane = params.spacing * {"ring": _ring, "hexagonal": _hexagonal, "aperture": _costas}[params.layout](count)
        height = (plane * plane).sum(axis=1) / (4 * params.focal_length) if params.focal_length else np.zeros(count)
        slots = np.column_stack([plane, height])
    elif len(params.slots) == count:
        slots = np.array(params.slots)
    else:
        raise ValueError(f"`slots` has {len(params.slots)} rows, but there are {count} craft")
    return slots - slots.mean(axis=0)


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
