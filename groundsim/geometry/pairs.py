"""Which craft are near which, without an N-squared cost in a large swarm."""

from collections.abc import Iterable
from functools import lru_cache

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
    from scipy.spatial import KDTree

    pairs = KDTree(position, balanced_tree=False).query_pairs(distance_m, output_type="ndarray")
    return pairs[:, 0], pairs[:, 1]


def least_spacing(position: Floats) -> float:
    """The distance between the closest two of at least two rows."""
    from scipy.spatial import KDTree

    # Each row's nearest is itself.
    return float(np.asarray(KDTree(position, balanced_tree=False).query(position, k=2)[0])[:, 1].min())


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
