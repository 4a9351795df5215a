"""The Gabriel graph, and what else the mesh needs to know about graphs."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ....protocol.maths.arrays import Floats, Ints
from .parameters import MeshParams

Graph = Mapping[int, Collection[int]]

_FIRST_BLOCKERS = 12
_ALL_PAIRS_UP_TO = 400


def gabriel_rows(offsets: Floats) -> Ints:
    """The rows of `offsets`, the others' positions from one craft, that are its Gabriel neighbours.

    Craft k blocks the edge to j if it is in or on the sphere that has the edge as its diameter.
    """
    # A regular shape has craft exactly on such spheres. The slack makes both ends of an edge agree that they block.
    squares = np.vecdot(offsets, offsets) * (1 - 1e-9)

    def unblocked(rows: Ints, blockers: Ints) -> Ints:
        blocks = offsets[rows] @ offsets[blockers].T >= squares[blockers]
        return rows[~(blocks & (rows[:, None] != blockers)).any(axis=1)]

    # The nearest few block nearly every edge, which spares testing every pair.
    everyone = np.arange(len(offsets))
    if len(offsets) <= 3 * _FIRST_BLOCKERS:
        return unblocked(everyone, everyone)
    return unblocked(unblocked(everyone, squares.argpartition(_FIRST_BLOCKERS)[:_FIRST_BLOCKERS]), everyone)


def planned_neighbours(params: MeshParams, slots: Floats, craft: int) -> list[int]:
    """A craft's neighbours once the shape has formed: by `edges`, or else by the Gabriel graph of the slots."""
    if params.edges is not None:
        return sorted({a + b - craft for a, b in params.edges if craft in (a, b)})
    rows = gabriel_rows(np.delete(slots, craft, axis=0) - slots[craft])
    return (rows + (rows >= craft)).tolist()


def planned_graph(params: MeshParams, slots: Floats) -> Graph:
    """Every craft's `planned_neighbours`."""
    if params.edges is None and len(slots) > _ALL_PAIRS_UP_TO and (near := _delaunay_neighbours(slots)):
        return mutual({i: ids[gabriel_rows(slots[ids] - slots[i])].tolist() for i, ids in enumerate(near)})
    return mutual({craft: planned_neighbours(params, slots, craft) for craft in range(len(slots))})


def _delaunay_neighbours(slots: Floats) -> list[Ints] | None:
    """They hold each Gabriel neighbour, and a craft that blocks each of the others. None if the slots have none."""
    from scipy.spatial import Delaunay, QhullError

    # A flat shape is triangulated in its own plane.
    _, extents, axes = np.linalg.svd(slots - slots.mean(axis=0), full_matrices=False)
    try:
        starts, ids = Delaunay(slots @ axes[extents > 1e-9 * extents[0]].T).vertex_neighbor_vertices
    except (QhullError, ValueError):
        return None
    # Qhull leaves out a slot that it cannot tell from another.
    return list(map(np.sort, np.split(ids, starts[1:-1]))) if np.diff(starts).all() else None


def mutual(graph: Graph) -> Graph:
    """The edges that both ends name."""
    return {craft: [j for j in others if craft in graph.get(j, ())] for craft, others in graph.items()}


def hops_from(graph: Graph, start: int) -> dict[int, int]:
    """Each craft that can be reached, nearest first, with the number of edges to it."""
    hops, queue = {start: 0}, [start]
    for craft in queue:
        for other in graph[craft]:
            if other not in hops:
                hops[other] = hops[craft] + 1
                queue.append(other)
    return hops


def is_connected(graph: Graph) -> bool:
    return bool(graph) and len(hops_from(graph, min(graph))) == len(graph)


def edge_lengths(graph: Graph, slots: Floats) -> list[float]:
    return [math.dist(slots[craft], slots[other]) for craft, others in graph.items() for other in others]
