"""The truth about where each craft is: Runge-Kutta integration in inertial axes, vectorised over craft."""

import math
from collections.abc import Iterator

import numpy as np

from ...protocol.maths import earth
from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import RtnAxes, rtn_basis
from ..config.environment import Environment
from ..config.top_level import SettingsError
from ..geometry.pairs import squared_lengths
from ..setup.craft_arrays import CraftArrays

# The most that the orbit may turn in one integration step. It gives about 4.5 s in low orbit, where a
# day's error is then a few centimetres.
_STEP_ANGLE_RAD = 0.005
# Under the full model it gives about 10 s, and a day's error of under a metre, far inside that of the forces.
_FULL_MODEL_STEP_ANGLE_RAD = 0.012
# Lower than this over the Earth's sphere, the full model's drag would stop a craft within a step.
_REENTRY_HEIGHT_M = 80e3
# A craft that needs a step only this little shorter than the reference point's does without.
_STEP_MARGIN = 1.25
# Within this share of the perigee's radius from the reference point, a craft needs no step of its own.
_NEAR_SHARE = 0.02
# Past this a swarm has diverged, and squares of its distances would soon overflow.
_DIVERGED = 1e30

_EARTH_SPIN_CROSS = earth.SPIN_RATE * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])


class PhysicsError(Exception):
    """The swarm has left the region where the truth model means anything."""


class Translation:
    """Row 0 of `state` is the reference point in ECI. Row 1 + i is craft i, less the reference point.

    Integrating the offsets keeps a formation's millimetres clear of the rounding in an orbit's 7000 km.
    """

    def __init__(self, environment: Environment, swarm: CraftArrays) -> None:
        self._reference, self._swarm = swarm.reference, swarm
        self._orbit = orbit = self._reference.orbit
        self._rotating = environment.frame == "rtn"
        self._drag = environment.drag
        self._t = 0.0
        self._step_angle_rad = _STEP_ANGLE_RAD
        self._near_m = math.inf
        self._safe_offset_m = _DIVERGED
        self._lowest_m = 0.0
        self.state = np.zeros((swarm.count + 1, 6))
        self.state[0] = self._reference.start_eci
        if orbit:
            self._near_m = _NEAR_SHARE * orbit.perigee
            # J2 moves the reference point's real perigee by up to some 20 km.
            self._safe_offset_m = (orbit.perigee - earth.RADIUS - 30e3) / 2
        if model := environment.full_model:
            # The Sun and the Moon can move the perigee by any amount.
            self._step_angle_rad, self._safe_offset_m = _FULL_MODEL_STEP_ANGLE_RAD, 0.0
            self._lowest_m = _REENTRY_HEIGHT_M if model.atmosphere else 0.0
        self._start_radius_m = float(np.linalg.norm(self.state[0, :3]))
        self._set_mass(swarm.mass)
        starts = np.hstack([swarm.position, swarm.velocity])
        self.state[1:] = self._axes().to_inertial(starts) if self._rotating else starts
        try:
            self._check_bounds(self.state)
        except PhysicsError as error:
            raise SettingsError(f"craft: at the start, {error}") from None

    def in_scenario_axes(self) -> Floats:
        """(n, 6) position and velocity of each craft."""
        return self._axes().from_inertial(self.state[1:]) if self._rotating else self.state[1:]

    def scenario_basis(self) -> Floats | None:
        """Rows are the scenario's axes in ECI. None if they are the same axes."""
        return rtn_basis(self.state[0, :3], self.state[0, 3:]) if self._rotating else None

    def reference_acceleration(self) -> Floats:
        return self._reference.acceleration(self._t, self.state[0])

    def drag(self) -> Floats:
        """(n,) m/s^2 on each craft now. Under the full model it counts the sunlight too."""
        coasting = np.zeros((self._swarm.count, 3))
        with_areas, mass = self._rates(self._t, self.state, coasting), self._mass
        self._set_mass(np.full_like(mass, math.inf))
        without = self._rates(self._t, self.state, coasting)
        self._set_mass(mass)
        return np.linalg.norm((with_areas - without)[1:], axis=1)

    def fly(self, t: float, span_s: float, push: Floats, mass: Floats) -> Iterator[float]:
        """With (n, 3) accelerations held in the scenario's axes. Gives the length of each step as it is flown."""
        self._t = t
        if mass is not self._mass:
            self._set_mass(mass)
        steps = math.ceil(span_s * self._orbit.rate_at_perigee / self._step_angle_rad) if self._orbit else 1
        for _ in range(steps):
            left_s = span_s / steps
            while left_s:
                step_s = left_s / self._parts_needed(left_s)
                self._step(push, step_s)
                left_s -= step_s
                yield step_s

    def _set_mass(self, mass: Floats) -> None:
        self._mass = mass
        # The reference point's row has no area.
        self._drag_area_per_mass = np.append(0.0, self._swarm.drag_area / mass)
        self._sun_area_per_mass = np.append(0.0, self._swarm.sun_area / mass)

    def _parts_needed(self, step_s: float) -> int:
        """More than one if a craft has gone where its orbit turns faster than the reference point's ever does."""
        if self._largest_offset * (1 + step_s) < self._near_m:
            return 1
        craft = self.state[1:] + self.state[0]
        squared_radius = squared_lengths(craft[:, :3])
        squared_speed = np.maximum(squared_lengths(craft[:, 3:]), earth.MU / np.sqrt(squared_radius))
        parts = step_s * math.sqrt((squared_speed / squared_radius).max()) / self._step_angle_rad
        return math.ceil(parts) if parts > _STEP_MARGIN else 1

    def _step(self, push: Floats, h: float) -> None:
        state, t = self.state, self._t
        if self._orbit:
            k1 = self._rates(t, state, push)
            k2 = self._rates(t + 0.5 * h, state + (0.5 * h) * k1, push)
            k3 = self._rates(t + 0.5 * h, state + (0.5 * h) * k2, push)
            k4 = self._rates(t + h, state + h * k3, push)
            state = state + (h / 6) * (k1 + k4 + 2.0 * (k2 + k3))
        else:
            state = state.copy()
            state[1:, :3] += h * state[1:, 3:] + (0.5 * h * h) * push
            state[1:, 3:] += h * push
        self._check_bounds(state)
        self.state, self._t = state, t + h

    def _axes(self) -> RtnAxes:
        return self._reference.axes(self._t, self.state[0])

    def _rates(self, t: float, state: Floats, push: Floats) -> Floats:
        absolute = state + state[0]
        absolute[0] = state[0]
        if forces := self._reference.earth_forces:
            acceleration = forces.acceleration(t, absolute, self._drag_area_per_mass, self._sun_area_per_mass)
        else:
            acceleration = earth.gravity_eci(absolute[:, :3], self._reference.oblate)
        if self._rotating:
            push = push @ rtn_basis(state[0, :3], state[0, 3:])
        if self._drag:
            position, velocity = absolute[1:, :3], absolute[1:, 3:]
            wind = position @ _EARTH_SPIN_CROSS - velocity
            height = np.sqrt(squared_lengths(position)) - self._start_radius_m
            density = self._drag.density * np.exp(-height / self._drag.scale_height)
            half_area_per_mass = 0.5 * self._drag_area_per_mass[1:]
            push = push + wind * (density * half_area_per_mass * np.sqrt(squared_lengths(wind)))[:, None]
        acceleration[1:] += push - acceleration[0]
        return np.concatenate([state[:, 3:], acceleration], axis=1)

    def _check_bounds(self, state: Floats) -> None:
        offsets = state[1:]
        self._largest_offset = float(np.abs(offsets).max())  # of position in m, or of velocity in m/s
        if self._largest_offset < self._safe_offset_m:
            return
        if (lost := ~(np.abs(offsets) < _DIVERGED).all(axis=1)).any():
            raise PhysicsError(f"craft {lost.argmax()} has diverged beyond {_DIVERGED:g} m")
        if self._orbit:
            height = np.sqrt(squared_lengths(offsets[:, :3] + state[0, :3])) - earth.RADIUS
            if (low := height < self._lowest_m).any():
                craft = low.argmax()
                where = "inside the Earth" if height[craft] < 0 else f"re-entering, below {self._lowest_m / 1e3:g} km"
                raise PhysicsError(f"craft {craft} is {where}")
