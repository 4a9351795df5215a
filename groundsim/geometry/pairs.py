"""Which craft are near which, without an N-squared cost in a large swarm."""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain, product
from typing import Any

import numpy as np

from ...protocol.maths.arrays import Floats, Ints

# Up to here, trying every pair is quicker than building a tree, and spares the import of scipy.
SMALL_SWARM = 48


@lru_cache(maxsize=8)
def all_pairs(count: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(count, 1)
    return first, second


def squared_lengths(vectors: Floats) -> Floats:
    return np.einsum("...i,...i->...", vectors, vectors)


def pairs_within(position: Floats, distance_m: float) -> tuple[Ints, Ints]:
    """Each pair no farther apart than `distance_m`, once, with the lower row first, in no set order."""
    if len(position) <= SMALL_SWARM:
        first, second = all_pairs(len(position))
        near = squared_lengths(position.take(second, 0) - position.take(first, 0)) <= distance_m * distance_m
        return first[near], second[near]
    pairs = _tree(position).query_pairs(distance_m, output_type="ndarray")
    return pairs[:, 0], pairs[:, 1]


def least_spacing(position: Floats) -> float:
    """The distance between the closest two of at least two rows."""
    # Each row's nearest is itself.
    return float(_tree(position).query(position, k=2)[0][:, 1].min())


def distance_to_nearest(position: Floats, rows: Ints, others: Ints) -> Floats:
    """From each of `rows` to the nearest of `others`."""
    return _tree(position[others]).query(position[rows])[0]


def pairs_about(position: Floats, rows: Ints, others: Ints, distances_m: Floats) -> tuple[Ints, Ints]:
    """Each of `rows` with each of `others` that is within that row's own distance, and is not itself."""
    near = _tree(position[others]).query_ball_point(position[rows], distances_m)
    first, second = rows.repeat(list(map(len, near))), others[np.fromiter(chain.from_iterable(near), np.intp)]
    return first[first != second], second[first != second]


def _tree(position: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(position, balanced_tree=False)


class SpacingGrid:
    """Points that are added one by one, none nearer than `spacing_m` to another."""

    def __init__(self, spacing_m: float) -> None:
        self._spacing_m = spacing_m
        self._cells: dict[tuple[float, ...], list[list[float]]] = {}

    def add_if_clear(self, point: list[float]) -> bool:
        own = tuple(part // self._spacing_m for part in point)
        for cell in product(*((index - 1, index, index + 1) for index in own)):
            for other in self._cells.get(cell, ()):
                if math.dist(point, other) < self._spacing_m:
                    return False
        self._cells.setdefault(own, []).append(point)
        return True


def count_pieces(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> int:
    """The number of connected components. Every edge must join two of `nodes`."""
    parent = {node: node for node in nodes}
    pieces = len(parent)

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = parent[parent[node]]
            node = parent[node]
        return node

    for first, second in edges:
        if (first_root := root(first)) != (second_root := root(second)):
            parent[first_root] = second_root
            pieces -= 1
    return pieces
