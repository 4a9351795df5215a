"""What a law is given at each step."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ...protocol.maths.arrays import WIRE_FLOAT, WIRE_ID, Floats, Ints
from ...protocol.wire.frames import OWN_SENSOR_SIZES, Sense
from .misuse import LawError


class Message(NamedTuple):
    """A packet that the radio received."""

    sender: int
    topic: str
    sent_at: float  # s
    payload: Any


class Contacts(NamedTuple):
    """Every other craft within sensor range, dead or alive, in order of id. Theirs minus ours."""

    ids: Ints  # (n,)
    position: Floats  # (n, 3) m, scenario axes
    velocity: Floats  # (n, 3) m/s


class Obstacles(NamedTuple):
    """Every obstacle whose surface is within sensor range. Its centre minus ours."""

    ids: Ints  # (n,) places in the scenario's list
    position: Floats  # (n, 3) m, scenario axes
    velocity: Floats  # (n, 3) m/s
    half_sides: Floats  # (n, 3) m; zero for a point


def sensor_offsets(sensors: Collection[str]) -> dict[str, int]:
    """Where each declared sensor's reading starts in `Sense.own`, in bytes."""
    offsets, offset = dict.fromkeys(sensors, 0), 0
    for name, size in OWN_SENSOR_SIZES.items():
        if name in offsets:
            offsets[name] = offset
            offset += 8 * size
    return offsets


class Observation:
    """The time, the inbox and the declared sensors. Each read of a sensor gives a fresh array."""

    __slots__ = ("_offsets", "_sense", "inbox", "t", "tick")

    def __init__(self, t: float, inbox: list[Message], sense: Sense, offsets: dict[str, int]) -> None:
        self.t = t  # s
        self.tick = sense.tick
        self.inbox = inbox  # the packets since the last step, in order of arrival
        self._sense = sense
        self._offsets = offsets

    @property
    def position(self) -> Floats:
        """m from the reference point, scenario axes. Sensor: "position"."""
        return self._own("position", 0, 3)

    @property
    def velocity(self) -> Floats:
        """m/s as seen in the scenario's axes. Sensor: "velocity"."""
        return self._own("velocity", 0, 3)

    @property
    def attitude(self) -> Floats:
        """Quaternion (x, y, z, w) from body axes to the scenario's. Sensor: "attitude"."""
        return self._own("attitude", 0, 4)

    @property
    def angular_velocity(self) -> Floats:
        """rad/s in body axes against inertial space, as a gyro reads it. Sensor: "attitude"."""
        return self._own("attitude", 4, 3)

    @property
    def position_eci(self) -> Floats:
        """m from the Earth's centre, inertial axes. Sensor: "orbit"."""
        return self._own("orbit", 0, 3)

    @property
    def velocity_eci(self) -> Floats:
        """m/s, Earth-centred inertial. Sensor: "orbit"."""
        return self._own("orbit", 3, 3)

    @property
    def propellant(self) -> float:
        """kg left in the tank. Sensor: "propellant"."""
        return float(self._own("propellant", 0, 1)[0])

    @property
    def contacts(self) -> Contacts:
        """Sensor: "contacts"."""
        self._offset("contacts")
        ids = np.frombuffer(bytearray(self._sense.contact_ids), WIRE_ID)
        rows = np.ndarray((len(ids), 6), WIRE_FLOAT, bytearray(self._sense.contacts))
        return Contacts(ids, rows[:, :3], rows[:, 3:])

    @property
    def obstacles(self) -> Obstacles:
        """Sensor: "obstacles"."""
        self._offset("obstacles")
        rows = np.frombuffer(bytearray(self._sense.obstacles), WIRE_FLOAT).reshape(-1, 9)
        ids = np.frombuffer(bytearray(self._sense.obstacle_ids), WIRE_ID)
        return Obstacles(ids, rows[:, :3], rows[:, 3:6], rows[:, 6:])

    def _own(self, sensor: str, skip: int, count: int) -> Floats:
        return np.frombuffer(self._sense.own, WIRE_FLOAT, count, self._offset(sensor) + 8 * skip).copy()

    def _offset(self, sensor: str) -> int:
        try:
            return self._offsets[sensor]
        except KeyError:
            raise LawError(f'the sensor "{sensor}" was not declared; add it to the law\'s `sensors`') from None
