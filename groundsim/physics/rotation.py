"""The truth about how each craft points: Euler's equations with a full inertia matrix."""

import math
from typing import Any

import numpy as np

from ...protocol.maths import quaternions
from ...protocol.maths.arrays import Floats
from ..setup.craft_arrays import CraftArrays
from .translation import PhysicsError

# The most that a body may turn in one integration step. It keeps a tumbler's angular momentum to 1e-9.
_STEP_ANGLE_RAD = 0.004
_MAX_SPIN_RAD_S = 100.0


class Rotation:
    """`state` rows are a quaternion from body to inertial axes, then the angular velocity in body axes."""

    def __init__(self, swarm: CraftArrays, scenario_basis: Floats | None) -> None:
        # A craft with no inertia gets no torque and starts with no spin, so any matrix will do for it.
        inertia = np.array([np.eye(3) if matrix is None else matrix for matrix in swarm.inertia])
        self._inverse_inertia = np.linalg.inv(inertia)
        attitude = swarm.attitude
        self._inertial_to_scenario: Any = None  # where the scenario's axes turn
        if scenario_basis is not None:
            scenario_to_inertial = quaternions.from_matrix(scenario_basis.T)
            attitude = quaternions.multiply(scenario_to_inertial, attitude)
            self._inertial_to_scenario = quaternions.conjugate(scenario_to_inertial)
            self.follow_axes(scenario_basis)
        self.state = np.hstack([attitude, swarm.angular_velocity])

        # Both q' = q (w, 0) / 2 and w' = -J^-1 (w x J w) are bilinear in the state and w, so one matrix
        # for each craft turns their outer product into the rates. That is a fifth of the numpy calls.
        table = np.zeros((swarm.count, 7, 3, 7))
        table[:, :4, :, :4] = 0.5 * quaternions.PRODUCT_TABLE.reshape(4, 4, 4)[:, :3]
        axis_cross_column = np.cross(np.eye(3)[None, :, None], inertia.transpose(0, 2, 1)[:, None])
        table[:, 4:, :, 4:] = -np.einsum("nab,nijb->nija", self._inverse_inertia, axis_cross_column)
        self._table = table.reshape(swarm.count, 21, 7)

    def follow_axes(self, scenario_basis: Floats | None) -> None:
        """Call at each integration step. Of a rotation's two quaternions, it keeps to the one that is continuous."""
        if scenario_basis is not None:
            turn = quaternions.from_matrix(scenario_basis)
            self._inertial_to_scenario = turn if turn @ self._inertial_to_scenario >= 0 else -turn

    def in_scenario_axes(self) -> Floats:
        if self._inertial_to_scenario is None:
            return self.state
        attitude = quaternions.multiply(self._inertial_to_scenario, self.state[:, :4])
        return np.hstack([attitude, self.state[:, 4:]])

    def advance(self, torque_body: Floats, span_s: float) -> None:
        """Fly with (n, 3) torques held in body axes."""
        state = self.state
        forcing = np.zeros_like(state)
        forcing[:, 4:] = (self._inverse_inertia @ torque_body[:, :, None])[:, :, 0]
        spin_bounds = np.abs(state[:, 4:]) + span_s * np.abs(forcing[:, 4:])
        fastest = float(spin_bounds.max())
        if not fastest < _MAX_SPIN_RAD_S:
            craft = spin_bounds.max(axis=1).argmax()
            raise PhysicsError(f"craft {craft} spins faster than the limit of {_MAX_SPIN_RAD_S:g} rad/s")
        substeps = max(1, math.ceil(math.sqrt(3) * fastest * span_s / _STEP_ANGLE_RAD))
        h = span_s / substeps
        for _ in range(substeps):
            k1 = self._free_rates(state) + forcing
            k2 = self._free_rates(state + (0.5 * h) * k1) + forcing
            k3 = self._free_rates(state + (0.5 * h) * k2) + forcing
            k4 = self._free_rates(state + h * k3) + forcing
            state = state + (h / 6) * (k1 + k4 + 2.0 * (k2 + k3))
        state[:, :4] = quaternions.normalise(state[:, :4])
        self.state = state

    def _free_rates(self, state: Floats) -> Floats:
        return ((state[:, :, None] * state[:, None, 4:]).reshape(-1, 1, 21) @ self._table)[:, 0]
