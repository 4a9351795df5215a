"""One craft: steer down the pattern's potential, away from every craft heard, with damping."""

import numpy as np

from ... import Command, Law, NeighbourTable, Observation, Pacer
from ...onboard.orbital import OrbitalModel
from .checks import check_setup, timeout_for
from .field import repulsive_force, steering_force
from .parameters import POSITION, TOPIC, BifurcationParams
from .scoring import BifurcationScorer


class Bifurcation(Law):
    sensors = ("position", "velocity")
    Params = BifurcationParams
    Scorer = BifurcationScorer
    check = staticmethod(check_setup)
    params: BifurcationParams

    def start(self) -> None:
        self._to_come = self.params.patterns()
        self._pattern = self._to_come[0]
        self._heard = NeighbourTable(self, TOPIC, timeout_for(self.params, self.briefing.craft.period))
        self._sending = Pacer(self.params.send_period)
        self._orbital = OrbitalModel(self.briefing) if self.params.cancel_orbit else None
        self.radio.subscribe(TOPIC)

    def step(self, obs: Observation) -> Command:
        if self._to_come and self._to_come[0].at <= obs.t:
            # The schedule goes by the clock alone, so a restarted craft finds the stage that the others are in.
            while self._to_come and self._to_come[0].at <= obs.t:
                self._pattern = self._to_come.pop(0)
            self.event("pattern", self._pattern.name)
        pattern, position, latest = self._pattern, obs.position, self._heard.latest
        if self._heard.update(obs):
            self.set_neighbours(latest)
        x, y, z = position.tolist()
        if self._sending.is_due(obs.t):
            self.radio.publish(TOPIC, POSITION.pack(x, y, z), replace=True)

        force = steering_force(pattern, x, y, z) - pattern.damping * obs.velocity
        if latest:
            others = np.frombuffer(b"".join([message.payload for message in latest.values()]), "<f4")
            force += repulsive_force(pattern, position - others.reshape(-1, 3))
        if self._orbital:
            craft = self.briefing.craft
            force -= craft.mass * np.array(self._orbital.acceleration(obs.t, position, obs.velocity, craft.period))
        return Command(force)
