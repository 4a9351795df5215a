"""The Earth's constants and gravity, in Earth-centred inertial (ECI) axes with z along the pole."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats

MU = 3.986004405e14  # m^3/s^2
RADIUS = 6378137.0  # m, equatorial
J2 = 1.082626675e-3
SPIN_RATE = 7.2921159e-5  # rad/s
STANDARD_GRAVITY = 9.80665  # m/s^2, which turns a specific impulse into an exhaust speed


def gravity_eci(position_eci: Floats, oblate: bool) -> Floats:
    """The acceleration at each row of an (n, 3) array: a point mass, with the J2 term if `oblate`."""
    squares = position_eci * position_eci
    inverse_r2 = 1.0 / (squares[:, 0] + squares[:, 1] + squares[:, 2])
    central = -MU * inverse_r2 * np.sqrt(inverse_r2)
    if not oblate:
        return position_eci * central[:, None]
    bulge = (1.5 * J2 * RADIUS**2) * inverse_r2 * central
    acceleration = position_eci * (central + bulge * (1.0 - 5.0 * squares[:, 2] * inverse_r2))[:, None]
    acceleration[:, 2] += 2.0 * bulge * position_eci[:, 2]
    return acceleration


def coast_step(position: Floats, velocity: Floats, pull: Floats, h: float, oblate: bool) -> tuple[Floats, Floats]:
    """One step of the fourth-order Runge-Kutta-Nystrom method, in ECI. `pull` is the gravity at its start."""
    middle = gravity_eci((position + h / 2 * velocity + h * h / 8 * pull)[None], oblate)[0]
    last = gravity_eci((position + h * velocity + h * h / 2 * middle)[None], oblate)[0]
    return position + h * velocity + h * h / 6 * (pull + 2 * middle), velocity + h / 6 * (pull + 4 * middle + last)


@dataclass(frozen=True)
class Orbit:
    """Osculating elements at t = 0, in metres and radians."""

    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    raan: float = 0.0
    arg_perigee: float = 0.0
    true_anomaly: float = 0.0

    @property
    def mean_motion(self) -> float:
        """rad/s"""
        return math.sqrt(MU / self.semi_major_axis**3)

    @property
    def perigee(self) -> float:
        """m from the Earth's centre"""
        return self.semi_major_axis * (1 - self.eccentricity)

    @property
    def rate_at_perigee(self) -> float:
        """rad/s, the fastest that the orbit turns"""
        return self.mean_motion * math.sqrt(1 + self.eccentricity) / (1 - self.eccentricity) ** 1.5

    def state_eci(self) -> Floats:
        """Position and velocity at t = 0, as six numbers."""
        node = np.array([math.cos(self.raan), math.sin(self.raan), 0.0])
        cos_i, sin_i = math.cos(self.inclination), math.sin(self.inclination)
        ahead_of_node = np.array([-node[1] * cos_i, node[0] * cos_i, sin_i])
        latitude = self.arg_perigee + self.true_anomaly
        radial = math.cos(latitude) * node + math.sin(latitude) * ahead_of_node
        along = math.cos(latitude) * ahead_of_node - math.sin(latitude) * node
        semi_latus = self.semi_major_axis * (1.0 - self.eccentricity**2)
        closeness = 1.0 + self.eccentricity * math.cos(self.true_anomaly)
        climb = self.eccentricity * math.sin(self.true_anomaly)
        velocity = math.sqrt(MU / semi_latus) * (climb * radial + closeness * along)
        return np.concatenate([semi_latus / closeness * radial, velocity])
