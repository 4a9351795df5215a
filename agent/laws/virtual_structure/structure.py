"""The virtual structure as a body: its coordination vector, how that moves, and where it puts each craft."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ... import Vector
from ...toolkit.vectors import ZERO, cross, plus
from .algebra import Quaternion, angle_between, rotate, stretch, turn, turn_error


class Instance(NamedTuple):
    """One craft's copy of the 19-number coordination vector. A pattern is one at rest."""

    position: Vector  # m, scenario axes
    velocity: Vector  # m/s
    attitude: Quaternion  # formation axes to scenario axes
    spin: Vector  # rad/s, formation axes
    scale: Vector  # on each formation axis
    scale_rate: Vector  # 1/s

    def flat(self) -> tuple[float, ...]:
        return self.position + self.velocity + self.attitude + self.spin + self.scale + self.scale_rate

    @classmethod
    def from_flat(cls, numbers: Sequence[float]) -> "Instance":
        n: Any = tuple(numbers)
        return cls(n[0:3], n[3:6], n[6:10], n[10:13], n[13:16], n[16:19])


class Acceleration(NamedTuple):
    linear: Vector  # m/s^2, scenario axes
    angular: Vector  # rad/s^2, formation axes
    scale: Vector  # 1/s^2


STEADY = Acceleration(ZERO, ZERO, ZERO)


def advance(instance: Instance, held: Acceleration, seconds: float) -> Instance:
    position, velocity, attitude, spin, scale, scale_rate = instance
    linear, angular, scaling = held
    half = 0.5 * seconds
    return Instance(
        plus(position, plus(velocity, linear, half), seconds),
        plus(velocity, linear, seconds),
        turn(attitude, plus(ZERO, plus(spin, angular, half), seconds)),
        plus(spin, angular, seconds),
        plus(scale, plus(scale_rate, scaling, half), seconds),
        plus(scale_rate, scaling, seconds),
    )


def pull(own: Instance, towards: Instance, gain: float, damping: float, onto: Acceleration = STEADY) -> Acceleration:
    """`onto` plus a spring and a damper between two instances. The goal and each neighbour give one such term."""
    return Acceleration(
        _spring(onto[0], gain, own[0], towards[0], damping, own[1], towards[1]),
        _spring(onto[1], gain, turn_error(towards[2], own[2]), ZERO, damping, own[3], towards[3]),
        _spring(onto[2], gain, own[4], towards[4], damping, own[5], towards[5]),
    )


def _spring(onto: Vector, gain: float, x: Vector, x_to: Vector, damping: float, v: Vector, v_to: Vector) -> Vector:
    return (
        onto[0] - gain * (x[0] - x_to[0]) - damping * (v[0] - v_to[0]),
        onto[1] - gain * (x[1] - x_to[1]) - damping * (v[1] - v_to[1]),
        onto[2] - gain * (x[2] - x_to[2]) - damping * (v[2] - v_to[2]),
    )


def gap(a: Instance, b: Instance, reach_m: float, lookahead_s: float) -> float:
    """Metres: about how far apart two instances put the outermost slot, now or within the lookahead."""
    now = math.dist(a.position, b.position) + reach_m * (
        angle_between(a.attitude, b.attitude) + math.dist(a.scale, b.scale)
    )
    rate = math.dist(a.velocity, b.velocity) + reach_m * (
        math.dist(a.spin, b.spin) + math.dist(a.scale_rate, b.scale_rate)
    )
    return now + lookahead_s * rate


def slot_position(instance: Instance, slot: Vector) -> Vector:
    """Scenario axes, as are the velocity and acceleration below."""
    return plus(instance.position, rotate(instance.attitude, stretch(instance.scale, slot)))


def slot_velocity(instance: Instance, slot: Vector) -> Vector:
    relative = plus(stretch(instance.scale_rate, slot), cross(instance.spin, stretch(instance.scale, slot)))
    return plus(instance.velocity, rotate(instance.attitude, relative))


def slot_acceleration(instance: Instance, acceleration: Acceleration, slot: Vector) -> Vector:
    spin, arm = instance.spin, stretch(instance.scale, slot)
    centripetal_and_coriolis = cross(spin, plus(cross(spin, arm), stretch(instance.scale_rate, slot), 2.0))
    relative = plus(plus(stretch(acceleration.scale, slot), cross(acceleration.angular, arm)), centripetal_and_coriolis)
    return plus(acceleration.linear, rotate(instance.attitude, relative))
