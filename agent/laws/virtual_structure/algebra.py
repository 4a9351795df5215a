"""Matrices and quaternions (x, y, z, w) as tuples of floats, which for one craft cost a tenth of numpy's."""

import math

from ... import Vector

Quaternion = tuple[float, float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)


def stretch(a: Vector, b: Vector) -> Vector:
    """The product on each axis."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


def transform(matrix: tuple[Vector, Vector, Vector], vector: Vector) -> Vector:
    x, y, z = vector
    a, b, c = matrix
    return a[0] * x + a[1] * y + a[2] * z, b[0] * x + b[1] * y + b[2] * z, c[0] * x + c[1] * y + c[2] * z


def unit(quaternion: Quaternion) -> Quaternion:
    x, y, z, w = quaternion
    length = math.hypot(x, y, z, w)
    return x / length, y / length, z / length, w / length


def inverse(quaternion: Quaternion) -> Quaternion:
    x, y, z, w = quaternion
    return -x, -y, -z, w


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def rotate(quaternion: Quaternion, vector: Vector) -> Vector:
    """From the quaternion's own axes to the outer ones."""
    qx, qy, qz, qw = quaternion
    x, y, z = vector
    tx, ty, tz = 2.0 * (qy * z - qz * y), 2.0 * (qz * x - qx * z), 2.0 * (qx * y - qy * x)
    return x + qw * tx + qy * tz - qz * ty, y + qw * ty + qz * tx - qx * tz, z + qw * tz + qx * ty - qy * tx


def turn(quaternion: Quaternion, rotation_rad: Vector) -> Quaternion:
    """The attitude after a turn about its own axes."""
    x, y, z = rotation_rad
    angle = math.hypot(x, y, z)
    if not angle:
        return quaternion
    factor = math.sin(0.5 * angle) / angle
    return unit(product(quaternion, (factor * x, factor * y, factor * z, math.cos(0.5 * angle))))


def turn_error(wanted: Quaternion, actual: Quaternion) -> Vector:
    """Twice the vector part of the short turn from `wanted` to `actual`: its rotation vector, while it is small."""
    x, y, z, w = product(inverse(wanted), actual)
    factor = 2.0 if w >= 0.0 else -2.0
    return factor * x, factor * y, factor * z


def angle_between(a: Quaternion, b: Quaternion) -> float:
    """Radians, the short way."""
    x, y, z, w = product(inverse(a), b)
    return 2.0 * math.atan2(math.hypot(x, y, z), abs(w))
