"""The accelerations of the law: springs and dampers (eq. 12), and avoidance (eq. 23)."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ....protocol.maths.arrays import Floats
from ... import Contacts, Vector
from .layouts import RestOffsets
from .parameters import MeshParams

# The other end's id, the measurement's age (s), and that end's position (m) and velocity (m/s) minus ours.
Measurement = tuple[int, float, float, float, float, float, float, float]

LEAST_SHARE = 0.1
"""Of the gains: enough to hold a swarm together in a low orbit, and too little to pass for a working radio."""
# Of the delay margin. Ages swing about their mean, and a mesh at its margin rings for ever.
_MARGIN_USED = 0.7


class Springs:
    """One craft's springs. Plain floats: for a few neighbours they are quicker than numpy."""

    def __init__(self, params: MeshParams, rest: RestOffsets, capture_after_s: float) -> None:
        self._rest = rest
        self._kd, self._final_ks = params.kd, params.ks
        self._extrapolate = params.stale == "extrapolate"
        self._capture_pull = params.capture_pull
        self._capture_after_s = capture_after_s
        self._linear: dict[int, list[float]] = {}  # the rest offset of each spring that is past its capture
        self.damping_power = 0.0
        """m^2/s^3 at the last `pull`: kd times the sum of squared relative speeds."""

    def pull(
        self, measurements: Iterable[Measurement], full_ks: float, t: float, shares: Mapping[int, float] | None = None
    ) -> Vector:
        """`shares` softens each spring: its damping by that share, and its greatest stiffness by the square."""
        ks, kd, share, was_linear, linear = full_ks, self._kd, 1.0, self._linear, {}
        ax = ay = az = speeds_squared = 0.0
        for other, age, x, y, z, vx, vy, vz in measurements:
            if shares:
                share = shares[other]
                ks, kd = min(full_ks, self._final_ks * share * share), self._kd * share
            rest = was_linear.get(other) or self._rest[other].tolist()
            if self._extrapolate:
                x, y, z = x + age * vx, y + age * vy, z + age * vz
            x, y, z = x - rest[0], y - rest[1], z - rest[2]
            # At full stiffness, a craft that comes back from far away would be flung through the swarm.
            if other in was_linear or t <= self._capture_after_s or ks * math.hypot(x, y, z) <= self._capture_pull:
                stiffness, linear[other] = ks, rest
            else:
                stiffness = self._capture_pull / math.hypot(x, y, z)
            ax += stiffness * x + kd * vx
            ay += stiffness * y + kd * vy
            az += stiffness * z + kd * vz
            speeds_squared += share * (vx * vx + vy * vy + vz * vz)
        self._linear, self.damping_power = linear, self._kd * speeds_squared
        return ax, ay, az


def bearable_lag(params: MeshParams, eigenvalue: float) -> float:
    """s. With kd times s and ks times s^2 a mode is the same, only slower, so it bears this over s."""
    damping, stiffness = eigenvalue * params.kd, eigenvalue * params.ks
    crossover = math.sqrt((damping**2 + math.hypot(damping**2, 2 * stiffness)) / 2)  # rad/s
    return _MARGIN_USED * math.atan2(damping * crossover, stiffness) / crossover


def soften(
    params: MeshParams, step_s: float, received: list[Measurement], sensed: list[Measurement]
) -> tuple[list[Measurement], dict[int, float]]:
    """On a radio of limited rate: what each spring works from, and the share of the gains that its age allows.

    One that would be softer than LEAST_SHARE holds on at that share by the craft's own sensors.
    """
    chosen = {measurement[0]: (measurement, LEAST_SHARE) for measurement in sensed}
    # No eigenvalue of a Laplacian is above twice the degree.
    lag_s = bearable_lag(params, 2 * max(1, len(sensed), len(received)))
    for measurement in received:
        other, age_s = measurement[:2]
        share = min(1.0, lag_s / (age_s + step_s / 2))
        if share >= LEAST_SHARE or other not in chosen:
            chosen[other] = measurement, share
    return [measurement for measurement, _ in chosen.values()], {other: share for other, (_, share) in chosen.items()}


class SensedSprings:
    """Springs to fixed neighbours from the craft's own sensors, which come down to two dot products."""

    def __init__(self, params: MeshParams, rest: RestOffsets, neighbours: Collection[int]) -> None:
        self._rest = rest
        self._kd = params.kd
        self._neighbours = list(neighbours)
        self._sensed_ids: bytes | None = None
        self.in_range: list[int] = []

    def look(self, contacts: Contacts) -> bool:
        """True if other craft are sensed than at the last step."""
        sensed_ids = contacts.ids.tobytes()
        if sensed_ids == self._sensed_ids:
            return False
        is_neighbour = np.isin(contacts.ids, self._neighbours)
        self._sensed_ids, self._weights = sensed_ids, is_neighbour.astype(float)
        self.in_range = contacts.ids[is_neighbour].tolist()
        self._rest_sum = self._rest[self.in_range].sum(axis=0).tolist()
        return True

    def pull(self, contacts: Contacts, ks: float) -> Vector:
        x, y, z = self._weights.dot(contacts.position).tolist()
        vx, vy, vz = self._weights.dot(contacts.velocity).tolist()
        rest, kd = self._rest_sum, self._kd
        return ks * (x - rest[0]) + kd * vx, ks * (y - rest[1]) + kd * vy, ks * (z - rest[2]) + kd * vz


def avoidance(params: MeshParams, offsets: Floats) -> Sequence[float] | None:
    """The push away from craft at these offsets, or None if none is within reach."""
    squares = np.vecdot(offsets, offsets)
    reach_squared = (params.keep_out + params.avoid_width) ** 2
    if not len(squares) or squares[squares.argmin()] >= reach_squared:
        return None
    ax = ay = az = 0.0
    for x, y, z in offsets[(squares < reach_squared) & (squares > 0)].tolist():
        distance = math.hypot(x, y, z)
        s, push = (distance - params.keep_out) / params.avoid_width, params.avoid_cap
        if s > 0:
            # The slope of the potential s^-2 - 3 s^2 + 8 s - 6, which is -11 at s = 1/2.
            push = min(push, params.avoid_push * (2 / s**3 + 6 * s - 8) / 11)
        ax, ay, az = ax - push * x / distance, ay - push * y / distance, az - push * z / distance
    return ax, ay, az


class AvoidancePotential:
    """m^2/s^2, of which `avoidance` is the slope. It is a straight line where the push is capped."""

    def __init__(self, params: MeshParams) -> None:
        self._params = params
        self.reach_m = params.keep_out + params.avoid_width
        # The push meets its cap at the one root of 2/s^3 + 6s - 8 = 11 cap / push that is between 0 and 1.
        roots = np.roots([6, -8 - 11 * params.avoid_cap / params.avoid_push, 0, 0, 2])
        self._capped_below = min(root.real for root in roots if root.real > 0)

    def total(self, distances_m: Floats) -> float:
        """For pairs that are all within reach."""
        params = self._params
        depth = (distances_m - params.keep_out) / params.avoid_width
        s = np.maximum(depth, self._capped_below)
        heights = params.avoid_push * (1 / s**2 - 3 * s**2 + 8 * s - 6) / 11 + params.avoid_cap * (s - depth)
        return params.avoid_width * float(heights.sum())
