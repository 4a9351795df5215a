"""The forces of the steering and repulsive potentials."""

import math

import numpy as np

from ....protocol.maths.arrays import Floats
from ... import Vector
from .parameters import Pattern

# Nearer than this to the axis or to another craft, "away" has no direction, and that term gives no force.
NO_DIRECTION_M = 1e-9


def radial_slope(pattern: Pattern, offset: float) -> float:
    """The steering potential's slope, in N, at `offset` metres outside the pattern's radius."""
    spread = pattern.ridge_spread
    ridge = 2 * pattern.mu * pattern.ridge_height * math.exp(-offset * offset / spread) / spread
    return offset * (pattern.radial_gain / math.hypot(offset, 1.0) - ridge)


def steering_potential(pattern: Pattern, from_axis: Floats, z: Floats) -> Floats:
    """J, of each craft (eq. 7)."""
    offset = from_axis - pattern.radius
    ridge = pattern.mu * pattern.ridge_height * np.exp(-offset * offset / pattern.ridge_spread)
    return pattern.radial_gain * np.hypot(offset, 1.0) + ridge + pattern.plane_gain * np.hypot(z, 1.0)


def steering_force(pattern: Pattern, x: float, y: float, z: float) -> Vector:
    from_axis = math.hypot(x, y)
    outward = -radial_slope(pattern, from_axis - pattern.radius) / from_axis if from_axis > NO_DIRECTION_M else 0.0
    return outward * x, outward * y, -pattern.plane_gain * z / math.hypot(z, 1.0)


def repulsive_force(pattern: Pattern, away: Floats) -> Floats:
    """`away` is (n, 3): this craft's position less each other craft's."""
    distance = np.sqrt((away * away).sum(axis=1))
    weight = np.exp(distance / -pattern.repulsion_length) / np.maximum(distance, NO_DIRECTION_M)
    return (pattern.repulsion / pattern.repulsion_length) * weight.dot(away)
