"""Starting a run's parts by hand, for the tests of TCP, real time and Compose."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from support import ORBITSWARM

FOREIGN_AGENT = [sys.executable, Path(__file__).parent / "foreign_agent.py"]

# Plain floats, so that foreign_agent.py can do the same sums to the last bit.
CHASE_LAW = """
import numpy as np

from orbitswarm.agent import Command, Law


class Chase(Law):
    sensors = ("position", "velocity", "contacts")

    def start(self):
        self.leader, self.goal = (self.id + 1) % len(self.briefing.roster), [0.0, 0.0, 0.0]
        self.radio.subscribe("at", [self.leader])

    def step(self, obs):
        for message in obs.inbox:
            self.goal = message.payload.tolist()
        self.radio.publish("at", obs.position)
        self.log(heard=len(obs.inbox), last_contact=obs.contacts.ids[-1])
        parts = zip(self.goal, obs.position.tolist(), obs.velocity.tolist(), obs.contacts.velocity[0].tolist())
        mass = self.briefing.craft.mass
        return Command(force=[mass * (0.01 * (goal - x) - 0.2 * v + 0.01 * w) for goal, x, v, w in parts])
"""
CHASE_SCENARIO = """
duration = 60.0
swarm = {count = 2, scatter = 100.0, mass = 4.0}
law = {name = "chase.py:Chase"}
link = {loss = 0.2}
"""


def write_chase(folder):
    (folder / "chase.py").write_text(CHASE_LAW)
    (folder / "chase.toml").write_text(CHASE_SCENARIO)
    return folder / "chase.toml"


def free_address():
    """A loopback port with the next one free too, below the range from which outgoing connections take theirs."""
    while True:
        port = random.SystemRandom().randrange(10_000, 30_000)
        with contextlib.suppress(OSError), socket.socket() as down, socket.socket() as up:
            down.bind(("127.0.0.1", port))
            up.bind(("127.0.0.1", port + 1))
            return f"127.0.0.1:{port}"


def wait_for(condition, what, patience_s=240):
    """Polls for something that another process does, and returns it."""
    deadline = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def summary_of(folder):
    """Of a run that may still be flying, or not yet have begun."""
    with contextlib.suppress(FileNotFoundError):
        return json.loads((folder / "summary.json").read_text())
    return {"t": 0, "status": "running"}


def wait_for_flight(folder):
    """The pids of a run, once every agent has joined."""
    wait_for((folder / "pids.json").exists, "the run to begin")
    return json.loads((folder / "pids.json").read_text())


def assert_is_octagon(flown):
    """The demo's shape before its death, from the recorded states: sides of 120 m, to the demo's own 0.5 m."""
    states = flown.states
    position = states[states.t == states.t.max()][["x", "y", "z"]].to_numpy()
    radii = np.linalg.norm(position - position.mean(axis=0), axis=1)
    nearest_two = np.sort(np.linalg.norm(position[:, None] - position, axis=2))[:, 1:3]
    assert np.abs(radii - 60 / np.sin(np.pi / 8)).max() < 0.5
    assert np.abs(nearest_two - 120).max() < 0.5
    assert flown.summary["direct"] and flown.metrics["switches"] > 0 and flown.metrics["pieces"] == 1


class Part:
    """One process, with all that it prints."""

    def __init__(self, command, folder, log):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                list(map(str, command)), cwd=folder, stdout=output, stderr=output, start_new_session=True
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_to_say(self, text):
        wait_for(lambda: self.process.poll() is not None or text in self.output, repr(text))
        assert text in self.output

    def ends(self, status, saying=""):
        assert self.process.wait(240) == status, self.output
        assert saying in self.output
        assert "Traceback" not in self.output


class Parts:
    """Processes that share a working folder and the groundsim's address. The run lands in `run`."""

    def __init__(self, folder):
        self.folder, self.run, self.address = folder, folder / "run", free_address()
        self._started = []

    def start(self, *command):
        self._started.append(Part(command, self.folder, self.folder / f"part-{len(self._started)}.log"))
        return self._started[-1]

    def groundsim(self, *arguments, on=()):
        options = ["--listen", self.address, "--out", self.run, "--no-report"]
        return self.start(*on, *ORBITSWARM, "groundsim", *options, *arguments)

    def agent(self, craft, *arguments, on=()):
        return self.start(*on, *ORBITSWARM, "agent", "--craft", craft, "--connect", self.address, *arguments)

    def end_all(self):
        for part in self._started:
            if part.process.poll() is None:
                os.killpg(part.process.pid, signal.SIGKILL)
                part.process.wait()
