"""What an orbit adds to motion in the scenario's axes, so that a law made for free space can cancel it.

The model carries the reference point on from the briefing's orbit, under point-mass gravity or J2. It holds in
both frames, at any eccentricity and any distance, and knows nothing of drag. In free space it adds nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.contract.briefing import Briefing
from ...protocol.contract.scorer import Setup
from ...protocol.maths import quaternions
from ...protocol.maths.arrays import Floats, Vector
from ...protocol.maths.axes import rtn_basis
from ...protocol.maths.earth import coast_step, gravity_eci
from ..toolkit.vectors import ZERO, cross, minus, plus

# The most that the orbit turns between two stored states of the reference point: 9 s in low orbit.
_STEP_ANGLE_RAD = 0.01
# Gravity's rate of change is a central difference over twice this.
_JERK_SPAN_S = 0.1


class OrbitalModel:
    """Build it from the briefing. Times are the scenario's; a call is quickest if none before it was for later."""

    def __init__(self, briefing: Briefing | Setup) -> None:
        self._orbit = orbit = briefing.orbit
        self._oblate = briefing.gravity != "point"
        self._rotating = briefing.frame == "rtn"
        if orbit:
            e = orbit.eccentricity
            self._step_s = _STEP_ANGLE_RAD * (1 - e) ** 1.5 / (orbit.mean_motion * math.sqrt(1 + e))
            self._steps = 0
            self._first = self._stored = self._with_rates(*orbit.state_eci().reshape(2, 3))

    def acceleration(
        self, t: float, position: Sequence[float] | Floats, velocity: Sequence[float] | Floats, hold: float = 0.0
    ) -> Vector:
        """m/s^2 of a coasting craft, in the scenario's axes. Subtract it from a command to fly as if in free space.

        `hold` is how long that command will be held, in seconds. The answer is then for the middle of that time.
        """
        if not self._orbit:
            return ZERO
        reference_eci = self._reference_eci(t + hold / 2)
        offset = np.add(position, np.multiply(velocity, hold / 2))
        basis = rtn_basis(reference_eci[0], reference_eci[1]) if self._rotating else np.eye(3)
        pulls_eci = gravity_eci(np.array([reference_eci[0], reference_eci[0] + offset @ basis]), self._oblate)
        tide = _vector(basis @ (pulls_eci[1] - pulls_eci[0]))
        if not self._rotating:
            return tide
        (spin, spin_rate), arm = self._rtn_rotation(reference_eci, basis), _vector(offset)
        centripetal_and_coriolis = cross(spin, plus(cross(spin, arm), _vector(velocity), 2.0))
        return minus(tide, plus(centripetal_and_coriolis, cross(spin_rate, arm)))

    def turning(
        self, t: float, attitude: Sequence[float] | Floats, angular_velocity: Sequence[float] | Floats
    ) -> tuple[Vector, Vector]:
        """From the attitude sensor's two readings, two vectors in body axes.

        The first is the body's spin against the scenario's axes (rad/s), to steer by in place of the gyro's. The
        second is the angular acceleration (rad/s^2) that keeps that spin steady, to add to the one commanded.
        """
        if not self._rotating:
            return _vector(angular_velocity), ZERO
        reference_eci = self._reference_eci(t)
        rotation_rtn = np.array(self._rtn_rotation(reference_eci, rtn_basis(reference_eci[0], reference_eci[1])))
        to_body = quaternions.conjugate(np.asarray(attitude, float))
        axes_spin, axes_spin_rate = map(_vector, quaternions.rotate(to_body, rotation_rtn))
        spin = minus(_vector(angular_velocity), axes_spin)
        return spin, minus(axes_spin_rate, cross(spin, axes_spin))

    def _reference_eci(self, t: float) -> Floats:
        """Rows are the reference point's position and velocity."""
        # The steps are on a fixed grid, so the answer does not depend on what was asked before.
        steps = max(0, round(t / self._step_s))
        if steps < self._steps:
            self._steps, self._stored = 0, self._first
        while self._steps < steps:
            self._steps, self._stored = self._steps + 1, self._step(self._stored)
        s = t - steps * self._step_s
        return np.array([[1, s, s * s / 2, s**3 / 6], [0, 1, s, s * s / 2]]) @ self._stored

    def _step(self, reference_eci: Floats) -> Floats:
        position, velocity, pull, _ = reference_eci
        return self._with_rates(*coast_step(position, velocity, pull, self._step_s, self._oblate))

    def _with_rates(self, position_eci: Floats, velocity_eci: Floats) -> Floats:
        """Rows are position, velocity, acceleration and jerk."""
        along_path = position_eci + np.outer([-_JERK_SPAN_S, 0.0, _JERK_SPAN_S], velocity_eci)
        before, now, after = gravity_eci(along_path, self._oblate)
        return np.array([position_eci, velocity_eci, now, (after - before) / (2 * _JERK_SPAN_S)])

    def _rtn_rotation(self, reference_eci: Floats, basis: Floats) -> tuple[Vector, Vector]:
        """The angular velocity and acceleration of the RTN axes, in those axes."""
        position, velocity, pull, jerk = (self._with_rates(*reference_eci) @ basis.T).tolist()
        radius, climb, along_speed = position[0], velocity[0], velocity[1]
        # A pull out of the plane, as J2 gives, rolls the axes about the radial direction.
        roll, turn = pull[2] / along_speed, along_speed / radius
        roll_rate = (jerk[2] - roll * (2 * pull[1] - turn * climb)) / along_speed
        return (roll, 0.0, turn), (roll_rate, 0.0, (pull[1] - 2 * turn * climb) / radius)


def _vector(numbers: Sequence[float] | Floats) -> Vector:
    x, y, z = numbers
    return float(x), float(y), float(z)
