"""Quaternions as (x, y, z, w) with the Hamilton product. Each function takes one, or an array of them.

scipy's Rotation does the same, but costs an agent 28 MB to import and tens of microseconds a call.
"""

import numpy as np

from .arrays import Floats

_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
# Row 4i + j is the product of the i-th and j-th unit quaternions.
_X, _Y, _Z, _W = np.eye(4)
PRODUCT_TABLE = np.array([-_W, _Z, -_Y, _X, -_Z, -_W, _X, _Y, _Y, -_X, -_W, _Z, _X, _Y, _Z, _W])


def multiply(first: Floats, second: Floats) -> Floats:
    outer = first[..., :, None] * second[..., None, :]
    return outer.reshape(*outer.shape[:-2], 16) @ PRODUCT_TABLE


def conjugate(quaternion: Floats) -> Floats:
    return quaternion * _CONJUGATE


def normalise(quaternion: Floats) -> Floats:
    return quaternion / np.sqrt((quaternion * quaternion).sum(axis=-1, keepdims=True))


def rotate(quaternion: Floats, vector: Floats) -> Floats:
    """The vector turned by the quaternion: body axes to outer axes, for an attitude."""
    pure = np.concatenate([vector, np.zeros((*vector.shape[:-1], 1))], axis=-1)
    return multiply(multiply(quaternion, pure), conjugate(quaternion))[..., :3]


def from_rotation_vector(rotation_rad: Floats) -> Floats:
    angle = np.sqrt((rotation_rad * rotation_rad).sum(axis=-1, keepdims=True))
    return np.concatenate([0.5 * np.sinc(angle / (2 * np.pi)) * rotation_rad, np.cos(angle / 2)], axis=-1)


def from_matrix(matrix: Floats) -> Floats:
    """The quaternion of one rotation matrix."""
    # This is 4 q q^T. Its row with the largest diagonal entry gives q with the least rounding.
    outer = np.empty((4, 4))
    trace = np.trace(matrix)
    outer[:3, :3] = matrix + matrix.T + (1.0 - trace) * np.eye(3)
    outer[3, :3] = outer[:3, 3] = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]
    outer[3, 3] = 1.0 + trace
    return normalise(outer[outer.diagonal().argmax()])
