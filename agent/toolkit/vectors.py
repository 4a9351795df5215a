"""3-vectors as tuples of floats, which at this size are several times cheaper than numpy's."""

import math

from ...protocol.maths.arrays import Vector

ZERO = (0.0, 0.0, 0.0)


def plus(a: Vector, b: Vector, times: float = 1.0) -> Vector:
    """a + times * b"""
    return (a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2])


def minus(a: Vector, b: Vector) -> Vector:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


def scaled(a: Vector, factor: float) -> Vector:
    return (factor * a[0], factor * a[1], factor * a[2])


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def unit(a: Vector) -> Vector:
    """Zero stays zero."""
    length = math.hypot(*a)
    return (a[0] / length, a[1] / length, a[2] / length) if length else ZERO


def capped(a: Vector, limit: float) -> Vector:
    length = math.hypot(*a)
    return scaled(a, limit / length) if length > limit else a
