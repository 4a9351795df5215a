"""Drive a World by hand, playing every craft."""

import numpy as np

from orbitswarm.groundsim.config.top_level import WorldSettings
from orbitswarm.groundsim.setup.resolved import LawNeeds, ResolvedScenario
from orbitswarm.groundsim.world import World
from orbitswarm.protocol.wire.frames import FORCE_AND_TORQUE, Act

LOW_ORBIT = {"semi_major_axis": 6878137.0, "inclination_deg": 30.0, "raan_deg": 60.0}


def make_world(declared=(), **tables):
    return World(ResolvedScenario(WorldSettings.model_validate({"duration": 1e5} | tables), LawNeeds(declared, {})))


def tick(world, force=(0, 0, 0), torque=(0, 0, 0)):
    """Every craft that steps gives this command. Returns the Senses by craft, and the truth before the move."""
    world.begin_tick()
    senses = dict(world.sense())
    command = FORCE_AND_TORQUE.pack(*force, *torque)
    truth = world.apply((craft, Act(world.tick, command)) for craft in senses)
    world.advance()
    return senses, truth


def fly_for(world, seconds, **command):
    """The truth at the end."""
    while world.t < seconds - 1e-9:
        tick(world, **command)
    return world.close()


def floats(raw, width):
    return np.frombuffer(raw).reshape(-1, width)
