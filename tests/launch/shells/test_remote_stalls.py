"""Peers that stall, or are not there yet, over TCP on loopback."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest
from support import fly
from support.hosts import free_address, summary_of, write_chase

from orbitswarm.launch.shells.addresses import connect_address
from orbitswarm.protocol.transport.keys import write_key_file

# At t = 1 craft 0 waits for the test, and then sends the largest Act that a law may.
LOUD_LAW = """
from orbitswarm.agent import Law


class Loud(Law):
    def start(self):
        self.radio.subscribe("noise")

    def step(self, obs):
        if (self.id, obs.t) == (0, 1):
            print("waiting")
            with open("go") as pipe:
                pipe.read()
            for _ in range(64):
                self.radio.publish("noise", bytes(65_000))
"""
LOUD_SCENARIO = """
duration = 6
craft = [{position = [0, 0, 0]}, {position = [9, 0, 0], period = 2}]
law.name = "loud.py:Loud"
agents.timeout = 0
"""


@pytest.mark.slow
@pytest.mark.parametrize("paused", ["groundsim", "receiver"])
def test_a_paused_process_is_not_dropped_for_a_frame_that_its_kernel_cannot_hold(parts, paused):
    (parts.folder / "loud.py").write_text(LOUD_LAW)
    (parts.folder / "loud.toml").write_text(LOUD_SCENARIO)
    os.mkfifo(parts.folder / "go")
    started = {"groundsim": parts.groundsim("loud.toml")}
    started |= {"sender": parts.agent(0, "loud.toml"), "receiver": parts.agent(1, "loud.toml")}
    started["sender"].wait_to_say("waiting")
    started[paused].process.send_signal(signal.SIGSTOP)
    (parts.folder / "go").write_text("")
    # Longer than it takes to see a cut cable.
    with pytest.raises(subprocess.TimeoutExpired):
        started["sender"].process.wait(13)
    started[paused].process.send_signal(signal.SIGCONT)
    for part in started.values():
        part.ends(0, "complete")
    assert summary_of(parts.run)["metrics"]["deaths"] == 0


# Craft 1 stops reading in the middle of a step, while its process and so ZeroMQ's own thread go on.
FLOOD_LAW = """
from orbitswarm.agent import Law


class Flood(Law):
    stalled = False

    def start(self):
        self.radio.subscribe("noise", [0])
        self.steps = 0

    def step(self, obs):
        self.steps += 1
        if self.id == 0:
            print(f"step {self.steps}.")
            for _ in range(64):
                self.radio.publish("noise", bytes(2000))
        elif obs.inbox and not self.stalled:
            self.stalled = True
            print("stalled")
            with open("go") as pipe:
                pipe.read()
        elif self.stalled:
            print("flying again")
"""


@pytest.mark.slow
def test_an_agent_with_a_full_queue_of_direct_packets_outlives_their_sender(parts):
    (parts.folder / "flood.py").write_text(FLOOD_LAW)
    os.mkfifo(parts.folder / "go")
    arguments = [write_chase(parts.folder), "--set", "law.name=flood.py:Flood", "--set", "duration=1e5"]
    arguments += ["--set", "agents.timeout=0"]
    parts.groundsim(*arguments, "--realtime", 50, "--direct")
    sender, stalled = (parts.agent(craft, *arguments) for craft in (0, 1))
    stalled.wait_to_say("stalled")
    sender.wait_to_say(f"step {sender.output.count('step') + 50}.")
    sender.process.kill()
    # libzmq aborted at its second heartbeat after this, and there was one every 5 s.
    with pytest.raises(subprocess.TimeoutExpired):
        stalled.process.wait(12)
    (parts.folder / "go").write_text("")
    stalled.wait_to_say("flying again")


@contextmanager
def tunnel(near, far):
    """Forwards two ports as `ssh -L` does: it accepts, and hangs up if nothing is behind. Gives those hang-ups."""
    hang_ups = []

    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def serve(listener, port):
        with suppress(OSError):
            while True:
                outer = listener.accept()[0]
                try:
                    inner = socket.create_connection(("127.0.0.1", port))
                except ConnectionRefusedError:
                    hang_ups.append(port)
                    outer.close()
                    continue
                for ends in ((outer, inner), (inner, outer)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with ExitStack() as stack:
        for step in (0, 1):
            near_port, far_port = (int(address.split(":")[1]) + step for address in (near, far))
            listener = stack.enter_context(socket.create_server(("127.0.0.1", near_port)))
            threading.Thread(target=serve, args=(listener, far_port), daemon=True).start()
        yield hang_ups


@pytest.mark.slow
def test_behind_a_tunnel_an_early_agent_waits_for_the_groundsim_and_only_a_wrong_key_is_blamed(parts):
    scenario, near = write_chase(parts.folder), free_address()
    for name in ("right.key", "wrong.key"):
        write_key_file(parts.folder / name)

    def agent(craft, *options):
        return parts.agent(craft, scenario, "--connect", near, *options)

    with tunnel(near, parts.address) as hang_ups:
        early, wrong = agent(0, "--key", "right.key"), agent(1, "--key", "wrong.key")
        for part in (early, wrong):
            part.wait_to_say("joining")
        agent(1, "--set", "agents.join_timeout=3").ends(1, "no groundsim answered")
        assert hang_ups and early.process.poll() is None and wrong.process.poll() is None
        groundsim = parts.groundsim(scenario, "--key", "right.key")
        wrong.ends(2, "this agent has the key in wrong.key, and needs the groundsim's --key")
        for part in (agent(1, "--key", "right.key"), early, groundsim):
            part.ends(0, "complete")
    assert summary_of(parts.run)["digest"] == fly(scenario)["digest"]


def test_on_macos_a_name_is_looked_up_before_any_fork(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert connect_address("localhost:6000") == "tcp://127.0.0.1:6000"
    assert connect_address("[::1]:6000") == "tcp://[::1]:6000"
