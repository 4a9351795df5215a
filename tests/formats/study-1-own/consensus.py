"""Craft line up along y, each steering by the positions that the others publish."""

import numpy as np

from orbitswarm.agent import Command, Law, NeighbourTable, Params, setting


class Consensus(Law):
    sensors = ("position", "velocity")

    class Params(Params):
        spacing: float = setting(20.0, "m", "Between neighbours in the line.", gt=0)
        stiffness: float = setting(1e-3, "1/s^2", "Pull towards agreement.", gt=0)
        damping: float = setting(0.06, "1/s", "On the craft's own velocity.", gt=0)

    def start(self):
        self.radio.subscribe("origin")
        self.heard = NeighbourTable(self, "origin", timeout=20.0)

    def step(self, obs):
        origin = obs.position - [0.0, self.id * self.params.spacing, 0.0]
        self.radio.publish("origin", origin)
        self.heard.update(obs)
        gap = np.mean([origin] + [message.payload for message in self.heard.latest.values()], axis=0) - origin
        self.log(gap=np.linalg.norm(gap))
        acceleration = self.params.stiffness * gap - self.params.damping * obs.velocity
        return Command(force=self.briefing.craft.mass * acceleration)
