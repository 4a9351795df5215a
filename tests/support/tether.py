"""A small law for the fault tests: craft hold a line, each steering by the nearest heard on either side.

Its force depends on its sensors, its inbox, its memory and its random stream, so that a slip in any of them
changes the digest.
"""

import contextlib
import ctypes
import os
import socket
import sys

import numpy as np

from orbitswarm.agent import Command, Law, NeighbourTable, Params, Scorer, setting
from orbitswarm.protocol.contract import limits

SPACING_M = 10.0


class TetherParams(Params):
    timeout: float = setting(2.0, "s", "Of silence, after which a craft is dropped.")
    trouble: str = setting("", "", "A key of TROUBLES.")
    trouble_craft: tuple[int, ...] = setting((), "", "Who causes it.")
    trouble_at: float = setting(0.0, "s", "When; below 0 for while the law is built.")


class TetherScorer(Scorer):
    formed_within = 0.5

    def measure(self, truth):
        offsets = (truth.position[:, 0] - SPACING_M * np.arange(len(truth.alive)))[truth.alive]
        return {"shape_error": float(np.ptp(offsets))} if len(offsets) else {}


class Tether(Law):
    sensors = ("position", "velocity", "contacts")
    Params = TetherParams
    Scorer = TetherScorer

    def start(self):
        self.steps = 0
        self.table = NeighbourTable(self, "offset", self.params.timeout)
        self.radio.subscribe("offset")
        self.gates = os.environ.get("TETHER_GATES", "").split()
        if f"{self.id}@start" in self.gates:
            wait_at_gate()
        if self.id in self.params.trouble_craft and self.params.trouble_at < 0:
            TROUBLES[self.params.trouble](self)

    def step(self, obs):
        if f"{self.id}@{obs.tick}" in self.gates:
            wait_at_gate()
        if self.id in self.params.trouble_craft and obs.t == self.params.trouble_at:
            return TROUBLES[self.params.trouble](self)
        self.steps += 1
        self.table.update(obs)
        heard = sorted(self.table.latest)
        neighbours = [craft for craft in heard if craft < self.id][-1:] + [c for c in heard if c > self.id][:1]
        self.set_neighbours(neighbours)
        offset = float(obs.position[0]) - SPACING_M * self.id
        self.radio.publish("offset", offset)
        pull = sum(self.table.latest[craft].payload - offset for craft in neighbours) - 4 * obs.velocity[0]
        dither = 1e-4 * (1 + self.rng.random() + self.steps % 7) + 1e-9 * obs.contacts.position.sum()
        self.log(steps=self.steps, inbox=len(obs.inbox), restarted=self.briefing.restarted, pull=pull)
        return Command(force=(pull, dither, 0.0))


def wait_at_gate():
    """Tell the test that the run has come this far, and wait until it hangs up or stops listening."""
    address = ("127.0.0.1", int(os.environ["TETHER_GATE_PORT"]))
    with contextlib.suppress(ConnectionError), socket.create_connection(address) as gate:
        gate.recv(1)


def divide_by_zero(law):
    return 1 / 0


def loop_for_ever(law):
    while True:
        pass


def publish(law, count, size):
    for _ in range(count):
        law.radio.publish("bulk", bytes(size))


def publish_to_the_limits(law):
    # msgpack puts three bytes before these.
    publish(law, limits.MAX_PACKETS_PER_STEP, limits.MAX_PAYLOAD_BYTES - 3)


TROUBLES = {
    "exception": divide_by_zero,
    "nan": lambda law: Command(force=(0.0, float("nan"), 0.0)),
    "exit": lambda law: sys.exit(0),
    "loop": loop_for_ever,
    "segfault": lambda law: ctypes.string_at(0),
    "large packet": lambda law: publish(law, 1, limits.MAX_PAYLOAD_BYTES - 2),
    "many packets": lambda law: publish(law, limits.MAX_PACKETS_PER_STEP + 1, 1),
    "full load": publish_to_the_limits,
}
