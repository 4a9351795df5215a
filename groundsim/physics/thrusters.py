"""From what a law commands to what acts on the craft: holding, burns, limits, errors and faults."""

import math

import numpy as np

from ...protocol.maths import quaternions
from ...protocol.maths.arrays import WIRE_FLOAT, Floats
from ...protocol.maths.streams import stream
from ...protocol.wire.frames import BURN, FORCE_AND_TORQUE, NO_COMMAND
from ..setup.craft_arrays import CraftArrays
from ..setup.fault_schedule import Fault
from .tanks import Span, Tanks

# Far below any burn that a user can mean, and far above the rounding in what is left of one.
_SLACK_SHARE = 1e-12


class Thrusters:
    def __init__(self, swarm: CraftArrays, tick_s: float, seed: int) -> None:
        self._tick_s, self._craft = tick_s, swarm.properties
        self._commands = [NO_COMMAND] * swarm.count
        self._burns: dict[int, tuple[float, float]] = {}  # the seconds left of each, and its whole length
        # A thruster limits the force's length, and so has no limit on each axis.
        limits = [
            (None if own.thruster else own.max_force, own.max_torque if own.inertia else 0.0) for own in self._craft
        ]
        self._limits = np.repeat(
            [[math.inf if limit is None else limit for limit in pair] for pair in limits], 3, axis=1
        )
        # For each craft with a thruster, the matrix from the force that it should give to the one that it does.
        self._errors: dict[int, Floats] = {}
        for craft, thruster in enumerate(swarm.thrusters):
            if thruster:
                size, *turn = stream(seed, "thruster error", craft).normal(size=4)
                tilt = quaternions.from_rotation_vector(math.radians(thruster.pointing_error_deg) * np.array(turn))
                gain = max(0.0, 1 + thruster.force_error_share * size)
                self._errors[craft] = gain * quaternions.rotate(tilt, np.eye(3))
        self._faults: dict[Fault, Floats] = {}  # each in force, with the force that it is stuck at
        self.tanks = Tanks(swarm.properties)
        self.spans = [Span(tick_s, np.zeros((swarm.count, 6)), swarm.mass)]
        """The tick that `apply` last settled."""

    def command(self, craft: int, command: bytes) -> None:
        """An Act's `command`."""
        if len(command) == FORCE_AND_TORQUE.size:
            self._commands[craft] = command
            if self._burns:
                self._burns.pop(craft, None)
        elif command:
            duration_s = BURN.unpack(command)[6]
            self._commands[craft] = command[: FORCE_AND_TORQUE.size]
            self._burns[craft] = duration_s, duration_s
        elif craft not in self._burns:
            self.cut(craft)

    def cut(self, craft: int) -> None:
        self.command(craft, NO_COMMAND)

    def begin_fault(self, fault: Fault) -> None:
        given = fault.settings.force
        last = self.spans[-1].applied[fault.craft, :3].copy()
        self._faults[fault] = self._delivered(fault.craft, np.array(given), math.inf) if given else last

    def end_fault(self, fault: Fault) -> None:
        del self._faults[fault]

    def apply(self, flying: list[bool]) -> None:
        """Settle this tick's `spans`."""
        commanded = np.frombuffer(b"".join(self._commands), WIRE_FLOAT).reshape(-1, 6)
        applied = np.minimum(np.maximum(commanded, -self._limits), self._limits)
        for craft in self._errors:
            if self._commands[craft] != NO_COMMAND:
                held_s = self._burns[craft][1] if craft in self._burns else self._craft[craft].period
                applied[craft, :3] = self._delivered(craft, applied[craft, :3], held_s)
        stuck: set[int] = set()
        for fault, stuck_force in self._faults.items():
            if fault.settings.mode != "stuck":
                applied[fault.craft, :3] *= fault.settings.factor or 0.0
            elif flying[fault.craft]:
                applied[fault.craft, :3] = stuck_force
                stuck.add(fault.craft)
        self.spans, start_s = [], 0.0
        for end_s, craft in self._burns_ending():
            self.spans += self.tanks.fire(applied, start_s, end_s)
            start_s, applied = end_s, applied.copy()
            applied[craft, 3 if craft in stuck else 0 :] = (
                0.0  # a stuck thruster outlasts its burn; the torque does not
            )
        self.spans += self.tanks.fire(applied, start_s, self._tick_s)

    def _delivered(self, craft: int, force: Floats, held_s: float) -> Floats:
        if not (thruster := self._craft[craft].thruster) or not force.any():
            return force
        length = math.hypot(*force.tolist())
        limited = min(length, thruster.force)
        if limited * held_s < thruster.min_impulse * (1 - _SLACK_SHARE):
            return np.zeros(3)
        return (force * (limited / length)) @ self._errors[craft]

    def _burns_ending(self) -> list[tuple[float, int]]:
        """Count this tick off each burn. Gives the craft whose burn ends in it, after the seconds into it."""
        ending = []
        for craft, (left_s, whole_s) in list(self._burns.items()):
            if left_s > self._tick_s + _SLACK_SHARE * whole_s:
                self._burns[craft] = left_s - self._tick_s, whole_s
            else:
                self.cut(craft)
                ending.append((self._tick_s if left_s > self._tick_s - _SLACK_SHARE * whole_s else left_s, craft))
        return sorted(ending)
