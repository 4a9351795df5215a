"""What the theory says of a pattern before it is flown. Ground side only: it uses scipy."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....protocol.maths.arrays import Floats
from .field import NO_DIRECTION_M, radial_slope
from .parameters import Pattern

_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


class Equilibrium(NamedTuple):
    """A circle on which a lone craft feels no steering force."""

    radius: float  # m
    stiffness: float  # N/m, radial; the circle is stable where it is positive

    def eigenvalues(self, mass: float, damping: float) -> tuple[complex, complex]:
        """1/s, of the radial motion. The one with the greater real part is first."""
        root = cmath.sqrt(damping * damping - 4 * mass * self.stiffness)
        return (root - damping) / (2 * mass), (-root - damping) / (2 * mass)


class ForceBound(NamedTuple):
    """The paper's eq. 43, and the closest approach of eq. 19 on which it rests."""

    total: float  # N
    in_plane: float  # N, for a swarm that stays at z = 0
    closest_approach: float  # m


def critical_mu(pattern: Pattern) -> float | None:
    """The mu above which the circle at the pattern's radius is unstable. None without a ridge."""
    return pattern.radial_gain * pattern.ridge_spread / (2 * pattern.ridge_height) if pattern.ridge_height else None


def equilibria(pattern: Pattern) -> list[Equilibrium]:
    """Every equilibrium, from the innermost out."""
    sides = _side_offsets(pattern)
    offsets = sorted({0.0, *sides, *(-offset for offset in sides)})
    return [Equilibrium(pattern.radius + d, _stiffness(pattern, d)) for d in offsets if pattern.radius + d >= 0]


def well_radii(pattern: Pattern) -> list[float]:
    """Where a lone craft can come to rest. A wide ridge can also push it on to the axis and hold it there."""
    wells = [circle.radius for circle in equilibria(pattern) if circle.stiffness >= 0]
    if radial_slope(pattern, -pattern.radius) > 0:
        wells.insert(0, 0.0)
    # At the critical mu itself, rounding can leave the one well with a stiffness just below zero.
    return wells or [pattern.radius]


def force_bound(pattern: Pattern, mass: float, start_speed: float) -> ForceBound:
    """The top speed is taken as the start's, or that at which damping balances the steering if it is more."""
    # The ridge's slope peaks at 0.7 of its half width, and by five it has gone.
    offsets = np.linspace(0.0, 5 * math.sqrt(pattern.ridge_spread), 1001).tolist()
    steering = max(pattern.radial_gain, *(abs(radial_slope(pattern, offset)) for offset in offsets))
    speed = max(start_speed, steering / pattern.damping)
    energy = mass * speed * speed / 2
    closest = pattern.repulsion_length * math.log(pattern.repulsion / energy) if pattern.repulsion > energy > 0 else 0.0
    others = min(energy, pattern.repulsion) / pattern.repulsion_length + pattern.damping * speed
    return ForceBound(math.hypot(steering, pattern.plane_gain) + others, steering + others, closest)


def cluster_radii(pattern: Pattern, count: int) -> Floats:
    """Each craft's distance from the axis in a flat cluster at rest: a minimum of the whole swarm's potential."""
    from scipy.optimize import minimize

    length = pattern.repulsion_length

    def energy_and_gradient(coordinates: Floats) -> tuple[float, Floats]:
        points = coordinates.view(np.complex128)
        from_axis, away = np.abs(points), points[:, None] - points
        offset, distance = from_axis - pattern.radius, np.abs(away)
        ridge = pattern.mu * pattern.ridge_height * np.exp(-offset * offset / pattern.ridge_spread)
        repulsion = pattern.repulsion * np.exp(-distance / length)
        slope = np.array([radial_slope(pattern, d) for d in offset.tolist()])
        gradient = slope * points / np.maximum(from_axis, NO_DIRECTION_M)
        gradient -= (repulsion * away / np.maximum(distance, NO_DIRECTION_M)).sum(axis=1) / length
        energy = (pattern.radial_gain * np.hypot(offset, 1.0) + ridge).sum() + repulsion.sum() / 2
        return float(energy), gradient.view(np.float64)

    places = np.arange(count)
    sunflower = length * np.sqrt(places + 0.5) * np.exp(1j * _GOLDEN_ANGLE_RAD * places)
    rest = minimize(energy_and_gradient, sunflower.view(np.float64), jac=True, method="L-BFGS-B", tol=1e-10)
    return np.hypot(rest.x[::2], rest.x[1::2])


def _stiffness(pattern: Pattern, offset: float) -> float:
    ratio = offset * offset / pattern.ridge_spread
    ridge = 2 * pattern.mu * pattern.ridge_height / pattern.ridge_spread * (1 - 2 * ratio) * math.exp(-ratio)
    return pattern.radial_gain / math.hypot(offset, 1.0) ** 3 - ridge


def _side_offsets(pattern: Pattern) -> list[float]:
    """The offsets above zero at which the ridge's push equals the pull: none, one or two."""
    critical = critical_mu(pattern)
    if not critical or pattern.mu <= 0:
        return []
    from scipy.optimize import brentq

    spread, excess = pattern.ridge_spread, math.log(pattern.mu) - math.log(critical)

    def log_pull_over_push(squared_widths: float) -> float:
        return squared_widths - math.log1p(squared_widths * spread) / 2 - excess

    # That function is convex, so it has at most one root on each side of its lowest point.
    lowest, beyond = max(0.5 - 1 / spread, 0.0), 1.0
    while log_pull_over_push(beyond) <= 0:
        beyond *= 2
    brackets = [(a, b) for a, b in pairwise((0.0, lowest, beyond)) if log_pull_over_push(a) * log_pull_over_push(b) < 0]
    return [math.sqrt(spread * np.asarray(brentq(log_pull_over_push, a, b)).item()) for a, b in brackets]
