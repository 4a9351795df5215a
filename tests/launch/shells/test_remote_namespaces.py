"""A run split over two hosts: network namespaces of our own, joined by one cable."""

import os
import shutil
import signal
import subprocess
import uuid

import pytest
from support import ORBITSWARM, cli, fly
from support.hosts import summary_of, wait_for_flight, write_chase

from orbitswarm.launch import load_run

pytestmark = pytest.mark.slow

GROUND_IP, BOARD_IP = "192.0.2.1", "192.0.2.2"


class TwoHosts:
    """`ground` and `board` are the command prefixes that run a process on each."""

    def __init__(self):
        self.names = [f"swarm-{role}-{uuid.uuid4().hex[:8]}" for role in ("ground", "board")]
        self.ground, self.board = (["ip", "netns", "exec", name] for name in self.names)

    def ip(self, host, *arguments):
        subprocess.run(["ip", "-n", self.names[host], *arguments], check=True)


@pytest.fixture
def hosts(parts):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and the `ip` command")
    two = TwoHosts()
    try:
        for name in two.names:
            if subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("this machine does not allow network namespaces")
        two.ip(0, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", two.names[1])
        for host, address in enumerate((GROUND_IP, BOARD_IP)):
            two.ip(host, "address", "add", f"{address}/24", "dev", "cable")
            two.ip(host, "link", "set", "cable", "up")
            two.ip(host, "link", "set", "lo", "up")
        parts.address = f"{GROUND_IP}:5570"
        yield two
    finally:
        for name in two.names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_the_demo_split_over_two_hosts_with_a_key_gives_the_local_digest_and_a_wrong_key_is_refused(parts, hosts):
    for name in ("right.key", "wrong.key"):
        assert cli("keygen", parts.folder / name).returncode == 0
    arguments = ["demo", "--key", "right.key"]
    groundsim = parts.groundsim(*arguments, on=hosts.ground)
    parts.agent(0, "demo", "--key", "wrong.key", on=hosts.board).ends(2, "needs the groundsim's --key")
    for craft in range(8):
        parts.agent(craft, *arguments, on=hosts.board if craft % 2 else hosts.ground)
    groundsim.ends(0, "it may have the wrong key")
    assert load_run(parts.run).digest == fly("demo")["digest"]


def test_by_default_the_groundsim_can_be_joined_from_its_own_host_only(parts, hosts):
    scenario = write_chase(parts.folder)
    groundsim = parts.start(*hosts.ground, *ORBITSWARM, "groundsim", scenario, "--no-report")
    groundsim.wait_to_say("listening on 127.0.0.1:5570")
    parts.agent(0, scenario, "--set", "agents.join_timeout=1", on=hosts.board).ends(1, "no groundsim answered")
    for craft in (0, 1):
        parts.start(*hosts.ground, *ORBITSWARM, "agent", scenario, "--craft", craft)
    groundsim.ends(0, "complete")


def test_both_ends_see_a_cut_cable_and_the_craft_can_rejoin_when_it_is_mended(parts, hosts):
    # With no timeout on a step, only the network can tell the groundsim.
    arguments = [write_chase(parts.folder), "--set", "duration=1e7", "--set", "agents.timeout=0", "--open"]
    groundsim = parts.groundsim(*arguments, on=hosts.ground)
    near, far = parts.agent(0, *arguments, on=hosts.ground), parts.agent(1, *arguments, on=hosts.board)
    wait_for_flight(parts.run)
    hosts.ip(1, "link", "set", "cable", "down")
    groundsim.wait_to_say("craft 1 died")
    # Held, so that the run stays short.
    groundsim.process.send_signal(signal.SIGSTOP)
    far.ends(1, "the groundsim is gone")

    hosts.ip(1, "link", "set", "cable", "up")
    successor = parts.agent(1, *arguments, on=hosts.board)
    successor.wait_to_say("joining")
    groundsim.process.send_signal(signal.SIGCONT)
    successor.wait_to_say("joined")
    groundsim.process.terminate()
    for part in (groundsim, near, successor):
        part.ends(130)
    assert [(fault["kind"], fault["craft"]) for fault in summary_of(parts.run)["faults"]] == [
        ("kill", 1),
        ("restart", 1),
    ]


GATED_LAW = """
from orbitswarm.agent import Law


class Gated(Law):
    def step(self, obs):
        if self.id == 0 and obs.t:
            print("waiting")
            with open("go") as pipe:
                pipe.read()
"""


def test_a_cut_cable_is_seen_by_an_end_that_has_a_frame_under_way(parts, hosts):
    """Keepalive is off on such a connection. Craft 0's Act and craft 1's next Sense are both sent after the cut."""
    (parts.folder / "gated.py").write_text(GATED_LAW)
    (parts.folder / "gated.toml").write_text(
        'duration = 1000\nlaw.name = "gated.py:Gated"\nagents.timeout = 0\n'
        "craft = [{position = [0, 0, 0]}, {position = [9, 0, 0], period = 3}]"
    )
    os.mkfifo(parts.folder / "go")
    groundsim = parts.groundsim("gated.toml", "--open", "--realtime", 1, on=hosts.ground)
    sender, _ = (parts.agent(craft, "gated.toml", on=hosts.board) for craft in (0, 1))
    sender.wait_to_say("waiting")
    hosts.ip(1, "link", "set", "cable", "down")
    (parts.folder / "go").write_text("")
    # Well before the minute after which a ping is given up on.
    assert sender.process.wait(40) == 1 and "the groundsim is gone" in sender.output
    groundsim.wait_to_say("craft 1 died")


def test_direct_packets_cross_the_cable_and_an_agent_listens_there_only_when_told_that_it_may(parts, hosts):
    scenario = write_chase(parts.folder)
    groundsim = parts.groundsim(scenario, "--open", "--realtime", 20, "--direct", on=hosts.ground)
    parts.agent(1, scenario, on=hosts.board).ends(2, f"must listen on {BOARD_IP}; start it with --open")
    parts.agent(0, scenario, "--open", on=hosts.ground)
    parts.agent(1, scenario, "--open", on=hosts.board)
    groundsim.ends(0)
    delivered = load_run(parts.run).links.groupby(["src", "dst"]).delivered.sum()
    assert (delivered > 0).to_dict() == {(0, 1): True, (1, 0): True}
    assert "never came" not in groundsim.output


def test_a_direct_run_does_not_begin_with_a_publisher_that_the_other_host_cannot_reach(parts, hosts):
    arguments = [write_chase(parts.folder), "--open"]
    groundsim = parts.groundsim(*arguments, "--listen", "0.0.0.0", "--realtime", 20, "--direct", on=hosts.ground)
    parts.agent(0, *arguments, "--connect", "localhost", on=hosts.ground)
    parts.agent(1, *arguments, on=hosts.board)
    groundsim.ends(1, "craft 0 joined over loopback, where other hosts cannot hear it")
