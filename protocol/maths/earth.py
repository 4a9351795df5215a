"""The Earth's constants and gravity, in Earth-centred inertial (ECI) axes with z along the pole."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Floats

MU = 3.986004405e14  # m^3/s^2
RADIUS = 6378137.0  # m, equatorial
J2 = 1.082626675e-3
SPIN_RATE = 7.2921159e-5  # rad/s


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
