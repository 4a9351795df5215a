"""Mean relative orbital elements on board, from two inertial states, and how they drift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...protocol.maths import elements
from ...protocol.maths.arrays import Floats
from ...protocol.maths.earth import MU, coast_step, gravity_eci
from ..api.misuse import LawError

# The most that the orbit turns in one step of advancing a state: 9 s in low orbit.
_STEP_ANGLE_RAD = 0.01


class EciState(NamedTuple):
    """What the "orbit" sensor read, and when. A state that came by radio is at least a tick old."""

    t: float  # s
    position: Sequence[float] | Floats  # m
    velocity: Sequence[float] | Floats  # m/s


class RelativeOrbit(NamedTuple):
    t: float  # s, the later of the two states' times
    elements: Floats  # (6,) m: the chief's mean semi-major axis times (da, dlambda, dex, dey, dix, diy)
    drift: Floats  # (6,) m/s, of each of those while both coast. It knows nothing of drag
    latitude: float  # rad, the chief's mean argument of latitude, from 0 to 2 pi
    mean_motion: float  # rad/s, the chief's


def relative_orbit(chief: EciState, deputy: EciState, gravity: str = "j2") -> RelativeOrbit:
    """The older state is advanced to the other's time first. `gravity` is the briefing's."""
    t, oblate = max(chief[0], deputy[0]), gravity != "point"
    states = np.array([np.concatenate(advance(state, t, gravity)[1:]) for state in (chief, deputy)])
    with np.errstate(all="ignore"):
        of_chief, _ = mean = elements.mean_elements(states, oblate)
    if not np.isfinite(mean).all():
        raise LawError("relative_orbit needs two closed orbits, from the Earth's centre in m and m/s")
    if elements.is_equatorial(of_chief):
        raise LawError("relative elements are singular on an equatorial orbit, which has no node")
    rates = elements.secular_rates(mean, oblate)
    drift = elements.as_relative(of_chief, rates[1] - rates[0])
    mean_motion = math.sqrt(MU / of_chief[0] ** 3)
    return RelativeOrbit(t, elements.relative_to(*mean), drift, float(of_chief[1] % math.tau), mean_motion)


def advance(state: EciState, t: float, gravity: str = "j2") -> EciState:
    """Where a craft has coasted to by another time. It costs a step for each 1/600 of an orbit."""
    now, position, velocity = state[0], np.array(state[1], float), np.array(state[2], float)
    if not (math.isfinite(t - now) and position.any()):
        raise LawError("a state to advance needs a finite time, and a position from the Earth's centre")
    while now != t:
        radius = math.hypot(*position)
        longest_s = _STEP_ANGLE_RAD * radius / max(math.hypot(*velocity), math.sqrt(MU / radius))
        later = t if abs(t - now) <= longest_s else now + math.copysign(longest_s, t - now)
        pull = gravity_eci(position[None], gravity != "point")[0]
        position, velocity = coast_step(position, velocity, pull, later - now, gravity != "point")
        now = later
    return EciState(t, position, velocity)
