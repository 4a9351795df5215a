"""Orbital elements that hold at zero eccentricity: osculating, mean, and relative to another orbit.

A set is (a, u, ex, ey, i, raan) in metres and radians: u is the mean argument of latitude, and (ex, ey) the
eccentricity vector, from the ascending node. Each function works along the last axis of its arrays.
"""

import math
from typing import Any

import numpy as np

from .arrays import Floats
from .earth import J2, MU, RADIUS, Orbit

EQUATORIAL_WITHIN_DEG = 0.1
"""Nearer the equator than this, the node is too ill defined to measure relative elements from."""

_IMAGINARY_STEP = 1e-20


def osculating_elements(state_eci: Floats) -> Floats:
    """On the equator, the node is taken to lie along x."""
    position, velocity = state_eci[..., :3], state_eci[..., 3:]
    hx, hy, hz = np.moveaxis(np.cross(position, velocity), -1, 0)
    raan = np.where(np.hypot(hx, hy) > 0, np.arctan2(hx, -hy), 0.0)
    inclination = np.arctan2(np.hypot(hx, hy), hz)
    node, ahead = _plane(inclination, raan)
    latitude = np.arctan2(np.vecdot(position, ahead), np.vecdot(position, node))
    semi_latus, e_cos, e_sin, eta, centre = _shape(position, velocity)
    cos, sin = np.cos(latitude), np.sin(latitude)
    ex, ey = e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos
    return np.stack([semi_latus / eta**2, latitude - centre, ex, ey, inclination, raan], axis=-1)


def mean_elements(state_eci: Floats, oblate: bool) -> Floats:
    """With J2's short-period terms taken out, to first order. Without J2 they are the osculating elements."""
    if not oblate:
        return osculating_elements(state_eci)
    elements = osculating_elements(state_eci - _short_period_terms(state_eci))
    # An error in `a` grows along the track, so `a` is taken from the energy, which J2 leaves exactly constant.
    position, velocity = state_eci[..., :3], state_eci[..., 3:]
    radius = np.linalg.norm(position, axis=-1)
    bulge = J2 * (RADIUS / radius) ** 2 * (1.5 * (position[..., 2] / radius) ** 2 - 0.5)
    energy = np.vecdot(velocity, velocity) / 2 - MU / radius * (1 - bulge)
    a, _, ex, ey, inclination, _ = np.moveaxis(elements, -1, 0)
    for _ in range(2):
        mean_bulge = J2 * (RADIUS / a) ** 2 * (1 - 1.5 * np.sin(inclination) ** 2) / (1 - ex * ex - ey * ey) ** 1.5
        a = -MU * (1 + mean_bulge) / (2 * energy)
    elements[..., 0] = a
    return elements


def state_from_mean(elements: Floats, oblate: bool) -> Floats:
    """The inverse of `mean_elements`, for one set."""
    state = wanted = orbit_from_elements(elements).state_eci()
    for _ in range(12 if oblate else 0):
        state = state + wanted - orbit_from_elements(mean_elements(state, oblate)).state_eci()
    return state


def orbit_from_elements(elements: Floats) -> Orbit:
    a, latitude, ex, ey, inclination, raan = elements.tolist()
    e, perigee = math.hypot(ex, ey), math.atan2(ey, ex)
    return Orbit(a, e, inclination, raan, perigee, true_anomaly(latitude - perigee, e))


def orbit_from_state(state_eci: Floats) -> Orbit:
    return orbit_from_elements(osculating_elements(state_eci))


def elements_from_orbit(orbit: Orbit) -> Floats:
    e, perigee, anomaly = orbit.eccentricity, orbit.arg_perigee, orbit.true_anomaly
    eccentric = math.atan2(math.sqrt(1 - e * e) * math.sin(anomaly), e + math.cos(anomaly))
    latitude = perigee + eccentric - e * math.sin(eccentric)
    ex, ey = e * math.cos(perigee), e * math.sin(perigee)
    return np.array([orbit.semi_major_axis, latitude, ex, ey, orbit.inclination, orbit.raan])


def true_anomaly(mean_anomaly: float, e: float) -> float:
    """Kepler's equation, by Newton's method from apogee, where it always converges."""
    mean_anomaly %= math.tau
    eccentric = math.pi
    for _ in range(100):
        change = (mean_anomaly - eccentric + e * math.sin(eccentric)) / (1 - e * math.cos(eccentric))
        eccentric += change
        if abs(change) < 1e-14:
            break
    return math.atan2(math.sqrt(1 - e * e) * math.sin(eccentric), math.cos(eccentric) - e)


def secular_rates(elements: Floats, oblate: bool) -> Floats:
    """How fast each mean element changes, per second."""
    a, _, ex, ey, inclination, _ = np.moveaxis(elements, -1, 0)
    mean_motion, eta_squared, cos = np.sqrt(MU / a**3), 1 - ex * ex - ey * ey, np.cos(inclination)
    rate = 0.75 * (J2 if oblate else 0.0) * mean_motion * (RADIUS / (a * eta_squared)) ** 2
    perigee = rate * (5 * cos * cos - 1)
    latitude = mean_motion + perigee + rate * np.sqrt(eta_squared) * (3 * cos * cos - 1)
    return np.stack([0 * a, latitude, -perigee * ey, perigee * ex, 0 * a, -2 * rate * cos], axis=-1)


def is_equatorial(elements: Floats) -> bool:
    """Whether any of the sets is."""
    return bool((np.sin(elements[..., 4]) < math.sin(math.radians(EQUATORIAL_WITHIN_DEG))).any())


def as_relative(chief: Floats, difference: Floats) -> Floats:
    """From a difference of elements, the chief's `a` times (da, dlambda, dex, dey, dix, diy), in metres."""
    da, du, dex, dey, dix, draan = np.moveaxis(difference, -1, 0)
    a, cos, sin = chief[..., 0], np.cos(chief[..., 4]), np.sin(chief[..., 4])
    return np.stack([da, a * (du + draan * cos), a * dex, a * dey, a * dix, a * draan * sin], axis=-1)


def relative_to(chief: Floats, deputy: Floats) -> Floats:
    difference = deputy - chief
    difference[..., [1, 5]] -= math.tau * np.round(difference[..., [1, 5]] / math.tau)
    return as_relative(chief, difference)


def offset_from(chief: Floats, relative: Floats) -> Floats:
    """The inverse of `relative_to`, for one set."""
    a, inclination = chief[0], chief[4]
    da, dlambda, dex, dey, dix, diy = relative / a
    draan = diy / math.sin(inclination)
    return chief + np.array([a * da, dlambda - draan * math.cos(inclination), dex, dey, dix, draan])


def mean_relative_elements(chief_eci: Floats, deputy_eci: Floats, oblate: bool) -> Floats:
    """From two states at one time. They mean nothing where the chief `is_equatorial`."""
    return relative_to(mean_elements(chief_eci, oblate), mean_elements(deputy_eci, oblate))


def _plane(inclination: Floats, raan: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the ascending node, and a quarter of an orbit ahead of it."""
    cos, sin = np.cos(raan), np.sin(raan)
    ahead = [-sin * np.cos(inclination), cos * np.cos(inclination), np.sin(inclination)]
    return np.stack([cos, sin, 0 * cos], axis=-1), np.stack(ahead, axis=-1)


def _shape(position: Floats, velocity: Floats) -> tuple[Floats, ...]:
    """The semi-latus rectum, e cos f, e sin f, sqrt(1 - e^2), and the true anomaly f less the mean anomaly."""
    radius, climb = np.sqrt((position * position).sum(-1)), (position * velocity).sum(-1)
    semi_latus = (radius * radius * (velocity * velocity).sum(-1) - climb * climb) / MU
    e_cos, e_sin = semi_latus / radius - 1, np.sqrt(semi_latus / MU) * climb / radius
    eta = np.sqrt(1 - e_cos * e_cos - e_sin * e_sin)
    return semi_latus, e_cos, e_sin, eta, 2 * np.arctan(e_sin / (1 + eta + e_cos)) + eta * e_sin / (1 + e_cos)


def _short_period_terms(state_eci: Floats) -> Floats:
    """The osculating state less the mean one.

    They are the gradient of Brouwer's (1959) generating function. Written in position and velocity, it is singular
    neither on a circle nor on the equator. An imaginary step gives its derivatives with no rounding.
    """
    stepped: Any = state_eci[..., None, :] + 1j * _IMAGINARY_STEP * np.eye(6)
    position, velocity = stepped[..., :3], stepped[..., 3:]
    semi_latus, e_cos, e_sin, _, centre = _shape(position, velocity)
    radius, momentum = semi_latus / (1 + e_cos), np.sqrt(MU * semi_latus)
    # The pole's radial and along-track parts: sin i times the sine and cosine of the argument of latitude.
    up = position[..., 2] / radius
    along = (velocity[..., 2] - up * e_sin * MU / momentum) * radius / momentum
    terms = (2 - 3 * (up**2 + along**2)) * (centre + e_sin) + (3 + 4 * e_cos) * up * along - e_sin * (along**2 - up**2)
    gradient = np.imag(-J2 / 4 * (RADIUS / semi_latus) ** 2 * momentum * terms) / _IMAGINARY_STEP
    return np.concatenate([gradient[..., 3:], -gradient[..., :3]], axis=-1)
