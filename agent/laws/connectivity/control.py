"""One craft: the gradient of its potentials, and the three controllers that turn it into thrust."""

import math
import struct

import numpy as np

from ....protocol.maths.arrays import Floats
from ... import Command, Law, NeighbourTable, Observation, Pacer
from ...onboard.elliptic import EllipticModel
from .checks import check_setup, timeout_for
from .parameters import ConnectivityParams
from .potentials import clearance_slope, link_slope
from .scoring import ConnectivityScorer

TOPIC = "s"

# Nearer than this, "away" has no direction, and that term gives no force.
_NO_DIRECTION_M = 1e-9


class Connectivity(Law):
    """A packet is float32 position and velocity, then s for the sliding controller, then uint16 kept links."""

    sensors = ("position", "velocity", "obstacles")
    Params = ConnectivityParams
    Scorer = ConnectivityScorer
    check = staticmethod(check_setup)
    params: ConnectivityParams

    def start(self) -> None:
        params, briefing = self.params, self.briefing
        self._desired = {a + b - self.id: distance for a, b, distance in params.distances if self.id in (a, b)}
        self._model = EllipticModel(briefing.orbit) if briefing.orbit else None
        self._mass_estimate = briefing.craft.mass if params.assumed_mass is None else params.assumed_mass
        self._heard = NeighbourTable(self, TOPIC, timeout_for(params, briefing.craft.period))
        self._state_floats = 9 if params.controller == "sliding" else 6
        self._first_step: tuple[float, Floats] | None = None  # its time, and where this craft was
        self._met: set[int] = set()
        self._kept: set[int] = set()
        self._neighbours: list[int] = []
        self._sending = Pacer(self.params.send_period)
        self.radio.subscribe(TOPIC)

    def step(self, obs: Observation) -> Command:
        params, position, velocity = self.params, obs.position, obs.velocity
        self._first_step = self._first_step or (obs.t, position)
        self._heard.update(obs)
        gradient, their_surfaces = self._formation_gradient(obs.t, position, self._first_step)
        obstacle_gradient, obstacle_power = self._obstacle_gradient(obs, velocity)
        gradient += obstacle_gradient

        if params.controller == "comparison":
            surface = velocity + params.surface_gain * gradient
            force = -params.damping * surface
        else:
            surface = velocity
            if params.controller == "sliding":
                # Eq. 17 divides by the gradient, which passes through zero wherever the forces balance.
                dodge = obstacle_power * gradient / (gradient * gradient + params.softening * params.softening)
                surface = velocity + gradient - dodge
            force = -gradient - params.damping * surface
            for theirs in their_surfaces:
                force -= params.consensus * (surface - theirs)
        force -= params.switching_gain * np.sign(surface)

        if self._model:
            drift = np.array(self._model.acceleration(obs.t, position.tolist(), velocity.tolist()))
            force -= self._mass_estimate * drift
            self._mass_estimate += params.adaptation * float(surface.dot(drift)) * self.briefing.craft.period
        self.log(mass_estimate=self._mass_estimate, force_demand=max(map(abs, force.tolist())))

        if self._sending.is_due(obs.t):
            state = np.concatenate([position, velocity, surface], dtype="<f4")[: self._state_floats]
            self.radio.publish(TOPIC, state.tobytes() + struct.pack(f"<{len(self._kept)}H", *sorted(self._kept)))
        return Command(force)

    def _formation_gradient(
        self, t: float, position: Floats, first_step: tuple[float, Floats]
    ) -> tuple[Floats, list[Floats]]:
        """The gradient from the neighbours within range, and the s of each."""
        params, gradient, neighbours, surfaces = self.params, np.zeros(3), [], []
        for sender, message in self._heard.latest.items():
            state = np.frombuffer(message.payload, "<f4", self._state_floats).astype(float)
            if sender in self._desired and sender not in self._kept:
                self._decide_link(sender, message.sent_at, state, message.payload, first_step)
            away = position - state[:3] - (t - message.sent_at) * state[3:6]
            distance = math.sqrt(away.dot(away))
            if distance >= params.range:
                continue
            neighbours.append(sender)
            surfaces.append(state[-3:])  # the static controller's s is its velocity
            if sender in self._desired:
                slope = link_slope(params, distance, self._desired[sender], sender in self._kept)
            else:
                slope = clearance_slope(params, distance)
            gradient += (params.formation_gain * slope / max(distance, _NO_DIRECTION_M)) * away
        if neighbours != self._neighbours:
            self._neighbours = neighbours
            self.set_neighbours(neighbours)
        return gradient, surfaces

    def _decide_link(
        self, sender: int, sent_at: float, state: Floats, packet: bytes, first_step: tuple[float, Floats]
    ) -> None:
        """Keep a link that was within range at this craft's first step, or that its other end keeps.

        The second rule makes both ends agree despite loss or noise, and reminds a restarted craft.
        """
        if self.params.controller == "comparison":
            return
        keep = self.id in np.frombuffer(packet, "<u2", offset=4 * self._state_floats).tolist()
        if sender not in self._met:
            self._met.add(sender)
            began_at, began_from = first_step
            if (since := sent_at - began_at) <= self._heard.timeout:
                keep = keep or math.dist(state[:3] - since * state[3:6], began_from) < self.params.range
        if keep:
            self._kept.add(sender)
            self.event("link_kept", sender)

    def _obstacle_gradient(self, obs: Observation, velocity: Floats) -> tuple[Floats, Floats]:
        """The gradient from all obstacles, and the sum of each one's gradient times its velocity, by axis."""
        params, obstacles, gradient, power = self.params, obs.obstacles, np.zeros(3), np.zeros(3)
        if not len(obstacles.ids):
            return gradient, power
        to_surface = obstacles.position - obstacles.position.clip(-obstacles.half_sides, obstacles.half_sides)
        for row, towards in enumerate(to_surface.tolist()):
            distance = math.hypot(*towards)
            if slope := clearance_slope(params, distance):
                # Inside a box there is no nearest point to flee, so leave from its centre.
                towards = to_surface[row] if distance else obstacles.position[row]
                own = (-params.obstacle_gain * slope / max(math.hypot(*towards), _NO_DIRECTION_M)) * towards
                gradient += own
                power += own * (obstacles.velocity[row] + velocity)
        return gradient, power
