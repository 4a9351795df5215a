"""From what a law commands to what acts on the craft: holding, saturation, faults and disturbance."""

import numpy as np

from ...protocol.maths.arrays import WIRE_FLOAT, Floats
from ...protocol.maths.streams import stream
from ...protocol.wire.frames import NO_COMMAND
from ..setup.craft_arrays import CraftArrays
from ..setup.fault_schedule import Fault

_DISTURBANCE_BLOCK_TICKS = 128


class Thrusters:
    def __init__(self, swarm: CraftArrays) -> None:
        self.commands = [NO_COMMAND] * swarm.count
        torque_limit = np.where([inertia is None for inertia in swarm.inertia], 0.0, swarm.max_torque)
        self._limits = np.repeat(np.column_stack([swarm.max_force, torque_limit]), 3, axis=1)
        self._applied = np.zeros((swarm.count, 6))
        # Each fault in force, with the force that it is stuck at.
        self._faults: dict[Fault, Floats] = {}

    def cut(self, craft: int) -> None:
        self.commands[craft] = NO_COMMAND

    def begin_fault(self, fault: Fault) -> None:
        self._faults[fault] = np.array(fault.settings.force or self._applied[fault.craft, :3])

    def end_fault(self, fault: Fault) -> None:
        del self._faults[fault]

    def apply(self, flying: list[bool]) -> Floats:
        """(n, 6) force and torque over this tick."""
        commanded = np.frombuffer(b"".join(self.commands), WIRE_FLOAT).reshape(-1, 6)
        applied = np.minimum(np.maximum(commanded, -self._limits), self._limits)
        for fault, stuck_force in self._faults.items():
            if fault.settings.mode != "stuck":
                applied[fault.craft, :3] *= fault.settings.factor or 0.0
            elif flying[fault.craft]:
                applied[fault.craft, :3] = stuck_force
        self._applied = applied
        return applied


class Disturbance:
    """A uniform random acceleration on each craft, dead or alive, drawn again each tick."""

    def __init__(self, bound_m_s2: float, count: int, seed: int) -> None:
        self._bound = bound_m_s2
        self._streams = [stream(seed, "disturbance", craft) for craft in range(count)]
        self._block = np.empty(0)

    def at(self, tick: int) -> Floats:
        """Call once for each tick, in order."""
        row = tick % _DISTURBANCE_BLOCK_TICKS
        if row == 0:
            size = (_DISTURBANCE_BLOCK_TICKS, 3)
            self._block = np.stack([r.uniform(-self._bound, self._bound, size) for r in self._streams], axis=1)
        return self._block[row]
