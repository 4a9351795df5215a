"""One craft: steer down the pattern's potential, away from every craft heard, with damping."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from ... import Command, Law, NeighbourTable, Observation, Pacer, Setup
from .field import repulsive_force, steering_force
from .parameters import BifurcationParams
from .scoring import BifurcationScorer, swarm_force_bound

TOPIC = "p"
POSITION = struct.Struct("<3f")  # single precision resolves 0.1 mm at 1 km

_OLDEST_SAFE_POSITION_S = 20.0
_REPULSION_REACH = 7.5  # in repulsion lengths; the force is then 0.06% of its peak


def _timeout(params: BifurcationParams, period: float) -> float:
    return params.timeout or max(10.0, 10 * max(params.send_period or 0.0, period))


class Bifurcation(Law):
    sensors = ("position", "velocity")
    Params = BifurcationParams
    Scorer = BifurcationScorer
    params: BifurcationParams

    def start(self) -> None:
        self._to_come = self.params.patterns()
        self._pattern = self._to_come[0]
        self._heard = NeighbourTable(self, TOPIC, _timeout(self.params, self.briefing.craft.period))
        self._sending = Pacer(self.params.send_period)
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
            self.radio.publish(TOPIC, POSITION.pack(x, y, z))

        force = steering_force(pattern, x, y, z) - pattern.damping * obs.velocity
        if latest:
            others = np.frombuffer(b"".join([message.payload for message in latest.values()]), "<f4")
            force += repulsive_force(pattern, position - others.reshape(-1, 3))
        return Command(force)

    @staticmethod
    def check(params: BifurcationParams, setup: Setup) -> Iterator[str]:
        if setup.gravity != "none":
            yield "bifurcation is a free-space law; it does not cancel orbital motion, and its predictions ignore it"
        periods = [craft.period for craft in setup.craft]
        interval, timeout = max(params.send_period or 0.0, *periods), _timeout(params, min(periods))
        if timeout < 3 * interval:
            yield f"timeout = {timeout:g} s is under three packets of {interval:g} s, so living craft will be forgotten"
        if setup.delay + interval > _OLDEST_SAFE_POSITION_S:
            yield (
                f"link.delay and send_period leave positions up to {setup.delay + interval:g} s old; "
                f"past {_OLDEST_SAFE_POSITION_S:g} s craft can collide while the pattern still forms"
            )
        most_damping = min(2 * craft.mass / craft.period for craft in setup.craft)
        for pattern in params.patterns():
            stage = f"in stage '{pattern.name}'"
            if pattern.damping >= most_damping:
                yield f"{stage}, damping = {pattern.damping:g} is unstable from 2 mass / period = {most_damping:g} up"
            if (setup.radio_range or math.inf) < (reach := _REPULSION_REACH * pattern.repulsion_length):
                yield f"{stage}, repulsion reaches {reach:g} m, beyond link.range, so the pattern will be smaller"
            if setup.count > 1 and not swarm_force_bound(pattern, setup).closest_approach:
                yield f"{stage}, repulsion = {pattern.repulsion:g} J cannot stop a craft at full speed (eq. 19)"
