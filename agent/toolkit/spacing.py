"""The distances between craft that are near each other, for scorers, with no N-squared cost in a large swarm."""

import numpy as np

from ...protocol.maths.arrays import Floats

# Up to here, trying every pair is quicker than building a tree, and spares the import of scipy.
_SMALL_SWARM = 48


def distances_within(position: Floats, reach_m: float) -> Floats:
    """One for each pair of rows that are less than `reach_m` apart, in no set order."""
    if len(position) <= _SMALL_SWARM:
        rows = np.arange(len(position))
        first, second = (rows[:, None] < rows).nonzero()
    else:
        from scipy.spatial import KDTree

        first, second = KDTree(position, balanced_tree=False).query_pairs(reach_m, output_type="ndarray").T
    offsets = position.take(first, 0) - position.take(second, 0)
    distances = np.sqrt(np.vecdot(offsets, offsets))
    return distances[distances < reach_m]
