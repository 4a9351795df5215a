"""One craft's step: report, listen, and sum the accelerations."""

import math

from ... import Command, Law, NeighbourTable, Observation, Pacer, Vector
from ...onboard import hcw
from ...onboard.orbital import OrbitalModel
from ...toolkit.vectors import capped, minus, plus, scaled
from .avoidance import Box, avoidance
from .checks import check_setup
from .formation import spacing, structure, wreck_repulsion
from .leader import Leader, leader_acceleration
from .parameters import REPORT, TOPIC, RotationalParams
from .scoring import RotationalScorer


class Rotational(Law):
    sensors = ("position", "velocity", "obstacles")
    Params = RotationalParams
    Scorer = RotationalScorer
    check = staticmethod(check_setup)
    params: RotationalParams

    def start(self) -> None:
        briefing = self.briefing
        self._mean_motion = briefing.orbit.mean_motion if briefing.orbit else 0.0
        self._orbital = OrbitalModel(briefing) if self.params.cancel_orbit else None
        self._leader = Leader(self.params, briefing.obstacles, briefing.tick)
        self._table = NeighbourTable(self, TOPIC, self.params.silence_allowed(briefing.craft.period))
        self._sending = Pacer(self.params.send_period)
        self._first_step = True
        self._wrecks: list[tuple[float, Vector, Vector]] = []  # time, position and velocity when last heard
        if self.params.shape != "solo":
            self.radio.subscribe(TOPIC)

    def step(self, obs: Observation) -> Command:
        params = self.params
        position, velocity = tuple(obs.position.tolist()), tuple(obs.velocity.tolist())
        seen = obs.obstacles
        boxes = [
            Box.around(plus(position, relative), half_sides)
            for relative, half_sides in zip(seen.position.tolist(), seen.half_sides.tolist(), strict=True)
        ]
        if params.shape == "solo":
            wanted = leader_acceleration(params, position, velocity, boxes)
        else:
            wanted = self._keep_formation(obs, position, velocity, boxes)
        if self._orbital:
            drift = self._orbital.acceleration(obs.t, position, velocity, hold=self.briefing.craft.period)
        else:
            drift = hcw.acceleration(self._mean_motion, position, velocity)
        thrust = minus(wanted, drift)
        return Command(scaled(capped(thrust, params.max_acceleration or math.inf), self.briefing.craft.mass))

    def _keep_formation(self, obs: Observation, position: Vector, velocity: Vector, boxes: list[Box]) -> Vector:
        params = self.params
        leader_position, leader_velocity = self._leader.state_at(obs.tick)
        offset = minus(position, leader_position)
        self._exchange_reports(obs, offset, velocity)

        neighbours = [REPORT.unpack(message.payload)[:3] for message in self._table.latest.values()]
        push = plus(structure(params, offset), spacing(params, offset, neighbours))
        push = plus(push, avoidance(params, position, boxes), params.avoidance_gain)
        for heard_at, last_position, last_velocity in self._wrecks:
            wreck = hcw.coast(self._mean_motion, last_position, last_velocity, obs.t - heard_at)[0]
            push = plus(push, wreck_repulsion(params, offset, minus(wreck, leader_position)))

        slip = velocity if params.variant == "printed" else minus(velocity, leader_velocity)
        if params.controller == "damped":
            return plus(push, slip, -params.damping)
        # The surface is the velocity at which the damped law would settle. The slope reaches it in one step.
        limit = params.sliding_gain
        x, y, z = scaled(plus(slip, push, -1 / params.damping), 1 / (limit * self.briefing.craft.period))
        return scaled((math.tanh(x), math.tanh(y), math.tanh(z)), -limit)

    def _exchange_reports(self, obs: Observation, offset: Vector, velocity: Vector) -> None:
        table = self._table
        if self._first_step:
            self._first_step = False
            table.expect(self.briefing.roster, obs.t)
        if self._sending.is_due(obs.t):
            self.radio.publish(TOPIC, REPORT.pack(*offset, *velocity), replace=True)
        if table.update(obs):
            self.set_neighbours(table.latest)
            self._wrecks = []
            for last in filter(None, table.silent.values()):
                report = REPORT.unpack(last.payload)
                leader_then = self._leader.state_at(round(last.sent_at / self.briefing.tick))[0]
                self._wrecks.append((last.sent_at, plus(leader_then, report[:3]), report[3:]))
