"""The quaternion algebra, under the name by which users' laws import it."""

from .maths.quaternions import PRODUCT_TABLE, conjugate, from_matrix, from_rotation_vector, multiply, normalise, rotate

__all__ = ["PRODUCT_TABLE", "conjugate", "from_matrix", "from_rotation_vector", "multiply", "normalise", "rotate"]
