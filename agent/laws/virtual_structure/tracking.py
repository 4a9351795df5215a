"""Holds one craft to the position and attitude that its own instance gives its slot."""

import math
from typing import Any

from ... import Briefing, Command, Observation
from ...onboard.orbital import OrbitalModel
from ...toolkit.vectors import ZERO, cross, minus, plus
from .algebra import inverse, product, rotate, transform, turn_error
from .parameters import VirtualStructureParams
from .structure import Acceleration, Instance, slot_acceleration, slot_position, slot_velocity


class Tracker:
    """Two stages, because the error brakes the instance, and the command needs the braked acceleration."""

    def __init__(self, params: VirtualStructureParams, briefing: Briefing) -> None:
        self._params = params
        self._slot = params.slots[briefing.id]
        self._slot_attitude = params.slot_attitude(briefing.id)
        self._formation_to_body = inverse(self._slot_attitude)
        self._mass = briefing.craft.mass
        self._period_s = briefing.craft.period
        self._orbital = OrbitalModel(briefing)
        if briefing.craft.inertia is None:
            raise ValueError("the virtual structure steers attitude, so the craft needs an `inertia`")
        self._inertia = briefing.craft.inertia
        mean_moment = sum(self._inertia[axis][axis] for axis in range(3)) / 3
        # Halved because `turn_error` is twice the vector part that the gain is defined on.
        self._torque_per_turn = 0.5 * params.attitude_gain * mean_moment
        self._position_error = self._velocity_error = self._turn_error = self._spin_error = self._gyro = ZERO
        self._drift = self._turning = ZERO  # the accelerations that an orbit calls for

    def compare(self, obs: Observation, instance: Instance) -> float:
        """The tracking error e: the squared distance from the wanted state, in mixed SI units."""
        sensed: list[Any] = [part.tolist() for part in (obs.position, obs.velocity, obs.attitude, obs.angular_velocity)]
        position, velocity, attitude, self._gyro = sensed
        spin, self._turning = self._orbital.turning(obs.t, attitude, self._gyro)
        self._drift = self._orbital.acceleration(obs.t, position, velocity, hold=self._period_s)
        wanted_attitude = product(instance.attitude, self._slot_attitude)
        self._position_error = minus(position, slot_position(instance, self._slot))
        self._velocity_error = minus(velocity, slot_velocity(instance, self._slot))
        self._turn_error = turn_error(wanted_attitude, attitude)
        self._spin_error = minus(spin, rotate(self._formation_to_body, instance.spin))
        # The squared distance between the two quaternions, with their signs matched.
        half_sine_squared = min(1.0, 0.25 * math.hypot(*self._turn_error) ** 2)
        attitude_term = 2 * half_sine_squared / (1 + math.sqrt(1 - half_sine_squared))
        return math.hypot(*self._position_error, *self._velocity_error, *self._spin_error) ** 2 + attitude_term

    def command(self, instance: Instance, acceleration: Acceleration) -> Command:
        """For the state that `compare` last saw."""
        params, inertia = self._params, self._inertia
        linear = minus(slot_acceleration(instance, acceleration, self._slot), self._drift)
        linear = plus(
            plus(linear, self._position_error, -params.position_gain), self._velocity_error, -params.velocity_gain
        )
        angular = plus(rotate(self._formation_to_body, acceleration.angular), self._spin_error, -params.spin_gain)
        gyroscopic = cross(self._gyro, transform(inertia, self._gyro))
        torque = plus(transform(inertia, plus(angular, self._turning)), gyroscopic)
        return Command(plus(ZERO, linear, self._mass), plus(torque, self._turn_error, -self._torque_per_turn))
