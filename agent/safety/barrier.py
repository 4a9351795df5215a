"""One linear bound on this craft's acceleration for each body near it.

Take a plane that touches the body's keep-out zone, with the normal n from the craft towards it. If the craft holds
an acceleration u for its period and then brakes along -n, it stays on its own side of that plane just when
n . u is at most a bound. Any such plane keeps the distance. We take the one that faces the body, so that a crowd
slows down, unless a tilted one shows that the body coasts well clear, or it is too late to stop and not to swerve.
"""

from typing import NamedTuple

import numpy as np

from ...protocol.contract.briefing import Safety
from ...protocol.maths.arrays import Floats
from .prediction import Prediction

PLANNED_SHARE = 1 / 3
"""Of the braking. The rest is for the next body that comes near, which may call for a push in another direction."""
UTMOST_SHARE = 0.9
"""Of the braking, where the plan cannot be kept. The rest makes up for the prediction's errors."""
NOISE_SIGMAS = 3.0

_CLEARANCE_SHARE = 1e-3  # of keep_out, so that a craft which rests at the edge is outside it
_WIDE_SHARE = 1.0  # of keep_out: a body that coasts past this far outside the zone is let be
_TILTS = np.linspace(0.0, 1.0, 9)
_ZOOMS = 3  # each narrows the search fourfold


class Bodies(NamedTuple):
    """Craft and obstacles alike. A craft is a box with no size."""

    position: Floats  # (n, 3) m, its centre less ours
    half_sides: Floats  # (n, 3) m
    path: Floats  # (n, times, 3) m, as `Prediction` gives it

    def rows(self, chosen: np.ndarray) -> "Bodies":
        return Bodies(*(field[chosen] for field in self))


def to_surface(position: Floats, half_sides: Floats) -> Floats:
    """From the craft to the nearest point of each box. Zero from inside one."""
    return position - np.minimum(np.maximum(position, -half_sides), half_sides)


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.vecdot(vectors, vectors))


def keep_out_with_noise(safety: Safety) -> float:
    return safety.keep_out * (1 + _CLEARANCE_SHARE) + NOISE_SIGMAS * safety.position_noise


def right_of(directions: Floats) -> Floats:
    """A unit vector square to each. Two craft that face each other get opposite ones, and so step apart."""
    x, y, z = directions.T
    across = np.where((np.abs(z) < 0.9)[:, None], np.column_stack([y, -x, 0 * z]), np.column_stack([0 * x, z, -y]))
    return across / lengths(across)[:, None]


class Barrier:
    def __init__(self, safety: Safety, period_s: float, prediction: Prediction, bodies: Bodies) -> None:
        times = prediction.times
        braking_s = np.maximum(times - period_s, 0.0)
        # In orbit, gravity undoes a share of a long push.
        braked_m = 0.5 * safety.braking * braking_s**2 * (1 - (prediction.rate * braking_s) ** 2 / 3)
        self._braking = safety.braking
        self._moved_per_acceleration = 0.5 * (times**2 - braking_s**2)
        self._bodies = bodies

        nearest = to_surface(bodies.position, bodies.half_sides)
        distance, keep_out = lengths(nearest), keep_out_with_noise(safety)
        # From inside a box the way out is from its centre, and from the very centre any way will do.
        towards = np.where(distance[:, None] > 0, nearest, bodies.position + np.array([1e-9, 0.0, 0.0]))
        self.lines_of_sight = towards / lengths(towards)[:, None]
        # A craft that is inside the zone is given two periods to leave it.
        inside_m = np.maximum(keep_out - distance, 0.0)[:, None] * np.maximum(1 - (times / (2 * period_s)) ** 2, 0.0)
        coasting_m = inside_m - keep_out - NOISE_SIGMAS * safety.velocity_noise * times
        self._room_braking_m, self._room_coasting_m = (
            coasting_m + UTMOST_SHARE * braked_m,
            coasting_m - _WIDE_SHARE * keep_out,
        )
        self._facing_by_time = self._bounds_by_time(self.lines_of_sight[:, None], self._room_braking_m)[:, 0]
        reserve = (UTMOST_SHARE - PLANNED_SHARE) * braked_m / self._moved_per_acceleration
        planned = np.maximum((self._facing_by_time - reserve).min(axis=1), -safety.braking)
        self.facing_bounds = np.minimum(planned, self._facing_by_time.min(axis=1))
        """m/s^2, of the planes that are square to the lines of sight."""

    def best_planes(self, command: Floats) -> tuple[Floats, Floats]:
        """Normals and bounds."""
        normals, bounds = self.lines_of_sight, self.facing_bounds
        for room_m, is_last_resort in (self._room_coasting_m, False), (self._room_braking_m, True):
            is_open = bounds < -self._braking if is_last_resort else normals @ command > bounds
            if is_open.any():
                tilted, tilted_bounds = self._tilted_planes(command, room_m)
                better = is_open & (self._merit(command, tilted, tilted_bounds) > self._merit(command, normals, bounds))
                normals, bounds = np.where(better[:, None], tilted, normals), np.where(better, tilted_bounds, bounds)
        return normals, bounds

    def _merit(self, command: Floats, normals: Floats, bounds: Floats) -> Floats:
        """A plane that the craft can hold comes before one that is nearer to the command."""
        return bounds - normals @ command + 1e3 * np.minimum(bounds + self._braking, 0.0)

    def _tilted_planes(self, command: Floats, room_m: Floats) -> tuple[Floats, Floats]:
        """Each is tilted from the line of sight, to the side on which its body is passing."""
        ahead, rows = self.lines_of_sight, np.arange(len(self.lines_of_sight))
        tightest = self._bodies.path[rows, self._facing_by_time.argmin(axis=1)]
        aside = tightest - np.vecdot(tightest, ahead)[:, None] * ahead - 1e-6 * right_of(ahead)
        aside /= lengths(aside)[:, None]
        low, width = np.zeros((len(rows), 1)), np.pi / 2
        normals, bounds, best = ahead, np.zeros(0), rows
        for _ in range(_ZOOMS):
            angles = low + width * _TILTS
            normals = np.cos(angles)[..., None] * ahead[:, None] + np.sin(angles)[..., None] * aside[:, None]
            bounds = self._bounds_by_time(normals, room_m).min(axis=2)
            best = self._merit(command, normals, bounds).argmax(axis=1)
            low, width = angles[rows, best.clip(1, len(_TILTS) - 2) - 1][:, None], width / 4
        return normals[rows, best], bounds[rows, best]

    def _bounds_by_time(self, normals: Floats, room_m: Floats) -> Floats:
        """(n, planes, times) m/s^2, for (n, planes, 3) normals."""
        box_m = np.abs(normals) @ self._bodies.half_sides[:, :, None]
        gap_m = normals @ self._bodies.path.transpose(0, 2, 1) - box_m + room_m[:, None]
        return gap_m / self._moved_per_acceleration
