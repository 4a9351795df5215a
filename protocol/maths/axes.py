"""The rotating RTN axes: x radial, y along-track, z along the orbit normal."""

import math

import numpy as np

from .arrays import Floats


def rtn_basis(position_eci: Floats, velocity_eci: Floats) -> Floats:
    """Rows are the R, T and N unit vectors in ECI, so `vector_rtn @ basis` is that vector in ECI."""
    # Plain floats: this runs at every integration stage, and numpy's cross product costs ten times more.
    x, y, z = position_eci.tolist()
    vx, vy, vz = velocity_eci.tolist()
    radius = math.sqrt(x * x + y * y + z * z)
    x, y, z = x / radius, y / radius, z / radius
    nx, ny, nz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    length = math.sqrt(nx * nx + ny * ny + nz * nz)
    nx, ny, nz = nx / length, ny / length, nz / length
    return np.array([[x, y, z], [ny * z - nz * y, nz * x - nx * z, nx * y - ny * x], [nx, ny, nz]])


class RtnAxes:
    """The axes of a reference point at one instant. Converts (n, 6) states relative to that point."""

    def __init__(self, reference_eci: Floats, acceleration_eci: Floats) -> None:
        position, velocity = reference_eci[:3], reference_eci[3:]
        self.basis = rtn_basis(position, velocity)
        along_speed = float(velocity @ self.basis[1])
        about_normal = along_speed / float(position @ self.basis[0])
        # A pull out of the plane, as J2 gives, also rolls the axes about the radial direction.
        about_radial = float(acceleration_eci @ self.basis[2]) / along_speed
        # `position_rtn @ self._turning` is the axes' angular velocity crossed with that position.
        self._turning = np.array(
            [[0.0, about_normal, 0.0], [-about_normal, 0.0, about_radial], [0.0, -about_radial, 0.0]]
        )

    def from_inertial(self, states_inertial: Floats) -> Floats:
        states = (states_inertial.reshape(-1, 3) @ self.basis.T).reshape(-1, 6)
        states[:, 3:] -= states[:, :3] @ self._turning
        return states

    def to_inertial(self, states_rtn: Floats) -> Floats:
        states = states_rtn.copy()
        states[:, 3:] += states[:, :3] @ self._turning
        return (states.reshape(-1, 3) @ self.basis).reshape(-1, 6)
