"""Bringing one state to another time, under the full model of the Earth."""

from datetime import datetime

import numpy as np

from ....groundsim.config.orbit import FARTHEST_M
from ....groundsim.earth.earth_forces import EarthForces
from ....protocol.maths import earth
from ....protocol.maths.arrays import Floats
from ...errors import InputError

DEGREE = 40
MAX_DAYS = 7
_LOWEST_M = earth.RADIUS + 80e3


def coast_to_epoch(
    epoch: datetime, from_s: float, state_gcrf: Floats, drag_area_per_mass: float = 0.0, sun_area_per_mass: float = 0.0
) -> Floats:
    """`from_s` is the state's time, in seconds after the epoch."""
    from scipy.integrate import solve_ivp

    forces = EarthForces(epoch, DEGREE, atmosphere=True, sun_and_moon=True, radiation=True)
    areas = np.array([drag_area_per_mass]), np.array([sun_area_per_mass])

    def rates(t_s: float, state: Floats) -> Floats:
        if not np.linalg.norm(state[:3]) >= _LOWEST_M:
            raise InputError("its orbit enters the atmosphere on the way to the epoch")
        return np.concatenate([state[3:], forces.acceleration(t_s, state[None], *areas)[0]])

    return solve_ivp(rates, (from_s, 0.0), state_gcrf, "DOP853", rtol=1e-11, atol=1e-6).y[:, -1]


def check_in_orbit(state_gcrf: Floats) -> None:
    """Above all, this catches metres that were written for kilometres."""
    radius, speed = np.hypot.reduce(state_gcrf.reshape(2, 3), axis=1)
    if not (_LOWEST_M <= radius <= FARTHEST_M and speed < np.sqrt(2 * earth.MU / radius)):
        raise InputError(
            f"its state, {radius / 1e3:.6g} km from the Earth's centre at {speed / 1e3:.4g} km/s, is not in orbit"
        )
