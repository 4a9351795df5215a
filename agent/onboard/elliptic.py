"""Free motion relative to a reference point on a Keplerian ellipse, in its RTN axes.

The equations are exact for point-mass gravity at any eccentricity and any distance. They know nothing of
J2 or drag.
"""

import math
from collections.abc import Sequence

from ...protocol.maths.arrays import Vector
from ...protocol.maths.earth import MU, Orbit

_KEPLER_TOLERANCE_RAD = 1e-8  # on a Newton step, so the error left is about its square
_KEPLER_ITERATIONS = 50


class EllipticModel:
    """Build it from `briefing.orbit`. Times are the scenario's, in seconds."""

    def __init__(self, orbit: Orbit) -> None:
        e = self._eccentricity = orbit.eccentricity
        self._semi_major_axis = orbit.semi_major_axis
        self._mean_motion = orbit.mean_motion
        self._axis_ratio = math.sqrt(1 - e * e)
        self._angular_momentum = math.sqrt(MU * orbit.semi_major_axis) * self._axis_ratio
        eccentric = math.atan2(self._axis_ratio * math.sin(orbit.true_anomaly), e + math.cos(orbit.true_anomaly))
        self._mean_anomaly_at_start = eccentric - e * math.sin(eccentric)

    def reference(self, t: float) -> tuple[float, float, float]:
        """The reference point's radius (m), and its axes' angular rate (rad/s) and acceleration (rad/s^2)."""
        e, eccentric = self._eccentricity, self._eccentric_anomaly(t)
        radius_ratio = 1 - e * math.cos(eccentric)
        radius = self._semi_major_axis * radius_ratio
        sin_true_anomaly = self._axis_ratio * math.sin(eccentric) / radius_ratio
        return radius, self._angular_momentum / radius**2, -2 * MU * e * sin_true_anomaly / radius**3

    def acceleration(self, t: float, position_rtn: Sequence[float], velocity_rtn: Sequence[float]) -> Vector:
        """m/s^2 of a coasting craft, as seen in the rotating axes."""
        radius, rate, rate_change = self.reference(t)
        (x, y, z), (vx, vy, _) = position_rtn, velocity_rtn
        pull = MU / math.hypot(radius + x, y, z) ** 3
        return (
            2 * rate * vy + rate * rate * x + rate_change * y + (MU / radius**2 - pull * (radius + x)),
            -2 * rate * vx + rate * rate * y - rate_change * x - pull * y,
            -pull * z,
        )

    def _eccentric_anomaly(self, t: float) -> float:
        e = self._eccentricity
        mean = math.remainder(self._mean_anomaly_at_start + self._mean_motion * t, math.tau)
        # Danby's first guess, from which Newton's method converges on very eccentric orbits too.
        eccentric = mean + math.copysign(0.85 * e, mean)
        for _ in range(_KEPLER_ITERATIONS):
            step = (eccentric - e * math.sin(eccentric) - mean) / (1 - e * math.cos(eccentric))
            eccentric -= step
            if abs(step) < _KEPLER_TOLERANCE_RAD:
                break
        return eccentric
