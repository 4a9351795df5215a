"""A plain PD law that sends each craft to the point opposite its start, or to a given goal, and avoids nothing."""

import numpy as np

from orbitswarm.agent import Command, Law, Params, Scorer, Vector, setting


class Arrival(Scorer):
    def measure(self, truth):
        goals = -self.setup.position if self.params.goals is None else np.array(self.params.goals)
        return {"shape_error": np.linalg.norm(truth.position - goals, axis=1)[truth.alive].max()}


class Cross(Law):
    sensors = ("position", "velocity")
    Scorer = Arrival

    class Params(Params):
        stiffness: float = setting(1e-3, "1/s^2", "Towards the goal.")
        damping: float = setting(0.06, "1/s", "On the craft's velocity.")
        goals: tuple[Vector, ...] | None = setting(None, "m", "By craft.")

    def start(self):
        self.goal = None if self.params.goals is None else np.array(self.params.goals[self.id])

    def step(self, obs):
        position = obs.position
        if self.goal is None:
            self.goal = -position
        acceleration = self.params.stiffness * (self.goal - position) - self.params.damping * obs.velocity
        return Command(self.briefing.craft.mass * acceleration)
