"""One craft: the gradient of its potentials, and the three controllers that turn it into thrust."""

import math
import struct

import numpy as np

from ....protocol.maths.arrays import Floats
from ... import Command, Law, NeighbourTable, Observation, Pacer
from ...onboard.elliptic import EllipticModel
from .checks import check_setup, timeout_for
from .parameters import TOPIC, ConnectivityParams
from .potentials import clearance_slope, link_slope
from .scoring import ConnectivityScorer
from .starts import Starts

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
        self._state_floats = params.state_floats
        self._starts = None if params.controller == "comparison" else Starts(self, self._desired, self._model)
        self._stop_waiting_at: float | None = None  # for a restarted craft to be told its own start
        self._kept: set[int] = set()
        self._neighbours: list[int] = []
        self._sending = Pacer(self.params.send_period)
        self.radio.subscribe(TOPIC)

    def step(self, obs: Observation) -> Command:
        params, position, velocity = self.params, obs.position, obs.velocity
        self._heard.update(obs)
        if self._starts:
            self._starts.update(obs)
            self._decide_links(self._starts, obs.t)
        gradient, their_surfaces = self._formation_gradient(obs.t, position)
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
            self.radio.publish(
                TOPIC, state.tobytes() + struct.pack(f"<{len(self._kept)}H", *sorted(self._kept)), replace=True
            )
            if self._starts:
                self._starts.send(asking=self._lacks_a_start(self._starts))
        return Command(force)

    def _formation_gradient(self, t: float, position: Floats) -> tuple[Floats, list[Floats]]:
        """The gradient from the neighbours within range, and the s of each."""
        params, gradient, neighbours, surfaces = self.params, np.zeros(3), [], []
        for sender, message in self._heard.latest.items():
            state = np.frombuffer(message.payload, "<f4", self._state_floats).astype(float)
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

    def _decide_links(self, starts: Starts, t: float) -> None:
        """Keep each listed link that started within range, or that its other end keeps."""
        partners = [sender for sender in self._heard.latest if sender in self._desired]
        start_is_lost = self._start_is_lost(starts, partners, t)
        for partner in partners:
            if partner in self._kept:
                continue
            theirs = np.frombuffer(self._heard.latest[partner].payload, "<u2", offset=4 * self._state_floats)
            distance = starts.distance_to(partner)
            if (
                self.id in theirs.tolist()
                or (distance is not None and distance < self.params.range)
                or (start_is_lost and partner in self._neighbours)
            ):
                self._kept.add(partner)
                self.event("link_kept", partner)

    def _lacks_a_start(self, starts: Starts) -> bool:
        """It asks once even of a link that it was told to keep, so that it can tell that partner after a restart."""
        if self._stop_waiting_at == math.inf:
            return False
        settled = self._kept & starts.heard_from
        partners = (sender for sender in self._heard.latest if sender in self._desired and sender not in settled)
        return any(starts.distance_to(partner) is None for partner in partners)

    def _start_is_lost(self, starts: Starts, partners: list[int], t: float) -> bool:
        """True once, when a restarted craft finds that nobody can tell it where it started."""
        if starts.knows(self.id) or not partners:
            return False
        self._stop_waiting_at = self._stop_waiting_at or t + self._heard.timeout
        # Silence could be loss, so it also takes an answer from each partner that it hears.
        if t < self._stop_waiting_at or not starts.heard_from.issuperset(partners):
            return False
        self._stop_waiting_at = math.inf
        self.event("start_lost", "keeping the listed links that are in range now")
        return True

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
