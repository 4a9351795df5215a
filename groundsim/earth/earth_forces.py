"""The accelerations of `gravity = "earth"`, in GCRF."""

from datetime import datetime

import numpy as np

from ...protocol.maths.arrays import Floats
from .instants import for_earth_rotation, instant_of
from .library import load_brahe


class EarthForces:
    """The gravity field to a degree and order, NRLMSISE-00's drag, the Sun's and Moon's pull, and sunlight."""

    def __init__(self, epoch: datetime, degree: int, atmosphere: bool, sun_and_moon: bool, radiation: bool) -> None:
        self._brahe = brahe = load_brahe()
        self._epoch = instant_of(epoch)
        self._field = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)
        self._degree, self._atmosphere, self._sun_and_moon, self._radiation = (
            degree,
            atmosphere,
            sun_and_moon,
            radiation,
        )
        self._t_s: float | None = None

    def acceleration(
        self, t_s: float, states_gcrf: Floats, drag_area_per_mass: Floats, sun_area_per_mass: Floats
    ) -> Floats:
        """m/s^2 for each row, at SI seconds from the epoch. The areas, in m^2/kg, include their coefficients."""
        brahe = self._brahe
        if t_s != self._t_s:
            self._t_s, self._now = t_s, self._epoch + float(t_s)
            self._to_itrf = brahe.rotation_gcrf_to_itrf(for_earth_rotation(self._now))
            self._sun_gcrf, self._moon_gcrf = brahe.sun_position(self._now), brahe.moon_position(self._now)
        to_itrf, sun = self._to_itrf, self._sun_gcrf
        # brahe reads an array's memory, so each row must be contiguous.
        states = np.ascontiguousarray(states_gcrf, dtype=float)
        result = np.empty((len(states), 3))
        for row, (state, drag, lit) in enumerate(zip(states, drag_area_per_mass, sun_area_per_mass, strict=True)):
            position = state[:3]
            total = brahe.accel_gravity_spherical_harmonics(position, to_itrf, self._field, self._degree, self._degree)
            if self._sun_and_moon:
                total += brahe.accel_point_mass_gravity(position, sun, brahe.GM_SUN)
                total += brahe.accel_point_mass_gravity(position, self._moon_gcrf, brahe.GM_MOON)
            if self._atmosphere and drag:
                density = brahe.density_nrlmsise00(self._now, to_itrf @ position)
                total += brahe.accel_drag(state, density, 1.0, drag, 1.0, to_itrf)
            if self._radiation and lit:
                in_sunlight = brahe.accel_solar_radiation_pressure(position, sun, 1.0, 1.0, lit, brahe.P_SUN)
                total += brahe.eclipse_conical(position, sun) * in_sunlight
            result[row] = total
        return result


def true_equator_to_gcrf(epoch: datetime) -> Floats:
    """`vector_gcrf = matrix @ vector_true_of_date`, for the true equator and equinox at the epoch."""
    return load_brahe().rotation_tod_to_gcrf(instant_of(epoch))
