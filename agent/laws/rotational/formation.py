"""The conservative accelerations that make the shape. Every position here is an offset from the leader."""

import math
from collections.abc import Iterable

from ... import Vector
from ...toolkit.vectors import ZERO, capped, dot, minus, plus, scaled, unit
from .parameters import RotationalParams

EDGE_OVER_RADIUS = 4 / math.sqrt(6)  # of a regular tetrahedron
# The push between a tetrahedron's craft turns to a pull over this much either side of the edge's length.
EDGE_BLEND_M = 0.5
_LEAST_DISTANCE_M = 1e-3


def structure(params: RotationalParams, offset: Vector) -> Vector:
    """On to the sphere, or on to the ring and into its plane."""
    axis = unit(params.ring_axis) if params.shape == "ring" else ZERO
    height = dot(offset, axis)
    radial = plus(offset, axis, -height)
    pull = scaled(radial, -params.structure_gain * (dot(radial, radial) - params.radius**2))
    if params.variant == "repaired":
        pull = capped(pull, params.structure_limit)
    return plus(pull, axis, -params.structure_gain * height)


def spacing(params: RotationalParams, offset: Vector, neighbours: Iterable[Vector]) -> Vector:
    """Coulomb repulsion. In a tetrahedron it is an attraction beyond the length of an edge."""
    edge = EDGE_OVER_RADIUS * params.radius if params.shape == "tetrahedron" else None
    blend = 1e-9 if params.variant == "printed" else EDGE_BLEND_M
    x, y, z = offset
    sum_x = sum_y = sum_z = 0.0
    for other_x, other_y, other_z in neighbours:
        dx, dy, dz = x - other_x, y - other_y, z - other_z
        distance = max(math.hypot(dx, dy, dz), _LEAST_DISTANCE_M)
        strength = params.repulsion_gain / (distance * distance * distance)
        if edge:
            strength *= max(-1.0, min(1.0, (edge - distance) / blend))
        sum_x, sum_y, sum_z = sum_x + strength * dx, sum_y + strength * dy, sum_z + strength * dz
    return (sum_x, sum_y, sum_z)


def wreck_repulsion(params: RotationalParams, offset: Vector, wreck: Vector) -> Vector:
    """Coulomb repulsion that ends at one radius, so that a wreck is avoided but holds no place in the shape."""
    away = minus(offset, wreck)
    distance = max(math.hypot(*away), _LEAST_DISTANCE_M)
    if distance >= params.radius:
        return ZERO
    return scaled(away, params.repulsion_gain * (1 - (distance / params.radius) ** 2) / distance**3)
