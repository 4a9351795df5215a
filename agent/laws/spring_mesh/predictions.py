"""What linear theory says of the mesh: its steady state (eq. 20 and 22), and its stability when sampled."""

import math
from typing import Any

import numpy as np

from ....protocol.maths import earth
from ....protocol.maths.arrays import Floats
from ....protocol.maths.axes import rtn_basis
from .graphs import Graph

# Up to here dense algebra is quick, and spares the import of scipy.
_DENSE_UP_TO = 100
_LONGEST_DELAY_STEPS = 100


def holding_matrix(position_eci: Floats, velocity_eci: Floats, gravity: str, frame: str) -> Floats:
    """Eq. 22: times an offset from the swarm's centre, the acceleration that holds it still in the scenario's axes.

    In inertial axes it is the Hessian of the gravitational potential.
    """
    x, y, z = position_eci.tolist()
    radius = math.hypot(x, y, z)
    x, y, z = x / radius, y / radius, z / radius
    tide = earth.MU / radius**3
    bulge = tide * 1.5 * earth.J2 * (earth.RADIUS / radius) ** 2 if gravity == "j2" else 0.0
    even = tide + bulge * (1 - 5 * z * z)
    radial = -3 * tide - bulge * (5 - 35 * z * z)
    xy, polar = radial * x * y, (radial - 10 * bulge) * z
    hessian = np.array(
        [
            [even + radial * x * x, xy, polar * x],
            [xy, even + radial * y * y, polar * y],
            [polar * x, polar * y, even + 2 * bulge + (radial - 20 * bulge) * z * z],
        ]
    )
    if frame == "inertial":
        return hessian
    basis = rtn_basis(position_eci, velocity_eci)
    climb, turn, _ = (basis @ velocity_eci / radius).tolist()
    centripetal, euler = -turn * turn, -2 * turn * climb
    return basis @ hessian @ basis.T + np.array([[centripetal, -euler, 0], [euler, centripetal, 0], [0, 0, 0]])


def sag(graph: Graph, slots: Floats) -> Floats:
    """The pseudo-inverse of a connected graph's Laplacian, times its craft's slots.

    Eq. 20, taken about the centroid, is then `-sag @ holding_matrix.T / ks`.
    """
    laplacian, result = _laplacian(graph), np.zeros_like(slots)
    load = slots - slots.mean(axis=0)
    # Pinning one craft makes the Laplacian invertible, and only shifts the answer.
    if isinstance(laplacian, np.ndarray):
        result[1:] = np.linalg.solve(laplacian[1:, 1:], load[1:])
    else:
        from scipy.sparse.linalg import spsolve

        result[1:] = np.asarray(spsolve(laplacian[1:, 1:], load[1:]))
    return result - result.mean(axis=0)


def stiffest_mode(graph: Graph) -> float:
    """The largest eigenvalue of the graph's Laplacian."""
    laplacian = _laplacian(graph)
    if isinstance(laplacian, np.ndarray):
        return float(np.linalg.eigvalsh(laplacian)[-1])
    from scipy.sparse.linalg import eigsh

    return float(eigsh(laplacian, k=1, v0=np.sin(np.arange(len(graph)) ** 2), return_eigenvectors=False)[0])


def is_stable(ks: float, kd: float, eigenvalue: float, step_s: float, age_s: float, extrapolate: bool) -> bool:
    """Whether a mode of the Laplacian decays, with thrust held for `step_s` from measurements `age_s` old."""
    if extrapolate:
        kd += ks * age_s
    if age_s > _LONGEST_DELAY_STEPS * step_s:
        # A longer step with the same total lag keeps the polynomial small, and hardly moves its slow roots.
        step_s = (age_s + step_s / 2) / (_LONGEST_DELAY_STEPS + 0.5)
        age_s = _LONGEST_DELAY_STEPS * step_s
    steps, fraction = divmod(age_s / step_s, 1)
    a, b = kd * eigenvalue * step_s, ks * eigenvalue * step_s**2
    # z^m (z - 1)^2 + (a + b/2) z + (b/2 - a), with a fraction of a step shared between m and m + 1.
    feedback = np.convolve([a + b / 2, b / 2 - a], [1 - fraction, fraction])
    roots = np.roots(np.polyadd([1, -2, 1] + [0] * (int(steps) + 1), feedback))
    return bool(np.abs(roots).max() < 1)


def _laplacian(graph: Graph) -> Any:
    """Rows are in the graph's order. Dense for a small graph, and sparse for a large one."""
    row_of = {craft: row for row, craft in enumerate(graph)}
    entries = [(row_of[craft], row_of[other], -1) for craft, others in graph.items() for other in others]
    entries += [(row_of[craft], row_of[craft], len(others)) for craft, others in graph.items()]
    rows, columns, values = np.array(entries).T
    if len(graph) <= _DENSE_UP_TO:
        laplacian = np.zeros((len(graph), len(graph)))
        laplacian[rows, columns] = values
        return laplacian
    from scipy.sparse import csc_array

    return csc_array((values.astype(float), (rows, columns)))
