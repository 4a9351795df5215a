"""`--realtime` and `--direct`. The host may be busy, so each claim here holds whatever else makes an agent late."""

import itertools
import os
import re
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import tomli_w
from support import ORBITSWARM
from support.hosts import FOREIGN_AGENT, assert_is_octagon, summary_of, wait_for, wait_for_flight, write_chase

from orbitswarm.groundsim.config.top_level import WorldSettings
from orbitswarm.groundsim.radio.direct import DirectChannel
from orbitswarm.launch import run
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.protocol.wire.frames import STUB, TICKET, Receipt

# Its force says which Sense it answers, and its events say what it heard and when.
PROBE_LAW = """
from orbitswarm.agent import Command, Law, Ring


class Probe(Law):
    def start(self):
        self.radio.subscribe("all")

    def step(self, obs):
        self.radio.publish("all", (self.id, obs.tick))
        for message in obs.inbox:
            assert message.payload == (message.sender, round(message.sent_at / self.briefing.tick))
            self.event("got", f"{message.sender} {message.sent_at}")
        return Command(force=[obs.tick + 1, 0, 0])


class InRing(Law):
    def start(self):
        self.ring = Ring(self, "ring", timeout=40.0)

    def step(self, obs):
        self.ring.update(obs)
        self.radio.publish("ring", bytes(20_000))
"""

RING_SLOTS = [[100 * np.cos(angle), 100 * np.sin(angle), 0.0] for angle in np.arange(6) * np.pi / 3]
RING = {
    "duration": 600.0,
    "swarm": {"mass": 10.0, "inertia": [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]},
    "craft": [{"position": slot} for slot in RING_SLOTS],
    "law": {
        "name": "virtual-structure",
        "slots": RING_SLOTS,
        "pattern": [{"position": [30.0, 0.0, 10.0], "scale": [1.5, 1.5, 1.5]}],
        "goal_gain": 6e-4,
        "goal_damping": 0.045,
        "feedback_gain": 0.0,
        "position_gain": 2.5e-3,
        "velocity_gain": 0.1,
    },
    "link": {"loss": 0.2, "delay": 2.0},
    "fault": [{"kind": "kill", "craft": 2, "at": 100.0}],
}


def write_scenario(folder, **tables):
    (folder / "probe.py").write_text(PROBE_LAW)
    tables = {"law": {"name": "probe.py:Probe"}, "swarm": {"count": 3, "scatter": 100.0}} | tables
    (folder / "probe.toml").write_text(tomli_w.dumps(tables))
    return folder / "probe.toml"


def start_run(parts, *arguments):
    return parts.start(*ORBITSWARM, "run", "--out", parts.run, "--no-report", *arguments)


def packets_heard(flown):
    """A row for each packet that a law was handed: t, craft, src and sent_at."""
    heard = flown.events.query("kind == 'got'").copy()
    heard[["src", "sent_at"]] = heard.detail.str.split(expand=True).astype(float)
    return heard


@pytest.mark.parametrize("mode", [["--direct"], pytest.param([], marks=pytest.mark.slow)], ids=["direct", "relayed"])
@pytest.mark.slow
def test_an_agent_paused_for_a_second_misses_deadlines_is_held_then_cut_and_holds_up_no_one(parts, mode):
    tick_wall_s, hold_ticks = 0.05, 4
    scenario = write_scenario(parts.folder, duration=1e5, agents={"hold": hold_ticks})
    launcher = start_run(parts, scenario, "--realtime", 1 / tick_wall_s, *mode)
    paused = wait_for_flight(parts.run)["1"]
    wait_for(lambda: summary_of(parts.run)["t"] > 0, "a first record")
    os.kill(paused, signal.SIGSTOP)
    time.sleep(1.0)  # the pause itself
    os.kill(paused, signal.SIGCONT)
    resumed_by = summary_of(parts.run)["t"] + 2.0 / tick_wall_s
    wait_for(lambda: summary_of(parts.run)["t"] > resumed_by, "the run to go on")
    launcher.process.terminate()
    launcher.ends(130, "missed deadlines")

    flown = open_run(parts.run)
    assert flown.summary["wall_seconds"] >= (flown.summary["ticks"] - 1) * tick_wall_s
    force = flown.states.pivot(index="t", columns="craft", values="fx")[:-1]
    on_time = force.eq(force.index + 1, axis=0)
    assert flown.summary["missed_deadlines"][1] >= 10
    assert flown.metrics["missed_deadlines"] == sum(flown.summary["missed_deadlines"])
    assert flown.metrics["deaths"] == 0

    spells = [(value, [t for t, _ in rows]) for value, rows in itertools.groupby(force[1].items(), lambda row: row[1])]
    held, cut = max(itertools.pairwise(spells), key=lambda pair: (pair[1][0] == 0) * len(pair[1][1]))
    assert (cut[0], len(held[1])) == (0, 1 + hold_ticks)
    assert len(cut[1]) >= 10 - hold_ticks
    assert on_time.loc[cut[1], [0, 2]].any().all()
    assert on_time.loc[cut[1][-1] :, 1].any()


@pytest.mark.slow
def test_direct_mode_applies_every_link_setting_and_fault_and_accounts_for_every_packet(tmp_path):
    link = {"delay": 3.0, "loss": 0.3, "header": 100}
    link["override"] = [{"src": 0, "dst": 1, "range": 1e-3}, {"src": 2, "rate": 400.0, "queue": 1}]
    faults = [{"kind": "outage", "craft": 0, "at": 20.0, "duration": 20.0}]
    faults += [{"kind": "kill", "craft": 1, "at": 50.0}, {"kind": "restart", "craft": 1, "at": 60.0}]
    scenario = write_scenario(tmp_path, duration=100.0, link=link, fault=faults)
    flown = run(scenario, realtime=25, direct=True, report=False, out=tmp_path / "run")

    links, heard = flown.links, packets_heard(flown)
    assert (links.sent == links.delivered + links.lost + links.in_flight).all()
    assert all(flown.metrics[f"lost_{cause}"] > 0 for cause in ("range", "queue", "channel", "outage", "receiver"))
    # A receipt can still be on its way at a death or at the end.
    assert 0 < len(heard) <= links.delivered.sum() <= len(heard) + 0.1 * links.sent.sum()
    assert (heard.t - heard.sent_at).min() == 3.0
    assert heard.query("src == 0 and craft == 1").empty
    assert heard.query("(src == 0 or craft == 0) and src != 2 and 20 <= sent_at < 30").empty
    assert not heard.query("src == 1 and sent_at >= 60").empty
    assert not heard.query("craft == 1 and t >= 60").empty
    # The packet [sender, tick, "all", [id, tick]] takes 10 bytes while its numbers are under 128.
    assert (links.bytes == 110 * links.sent).all()
    aired = flown.metrics["lost_channel"] + flown.metrics["lost_receiver"] + flown.metrics["packets_delivered"]
    assert flown.metrics["lost_channel"] / aired == pytest.approx(0.3, abs=4 * (0.21 / aired) ** 0.5)
    assert not any("never came" in warning for warning in flown.summary["warnings"])


def test_a_missing_packet_is_channel_loss_unless_it_was_sent_to_a_process_since_replaced():
    channel = DirectChannel(WorldSettings.model_validate({"duration": 9, "swarm": {"count": 2, "scatter": 9}}))
    for tick in range(4):
        channel.begin_tick(tick, np.zeros((2, 3)), [True, True])
        if tick == 1:
            channel.forget(1)
        if tick in (0, 2):
            channel.subscribe(1, {"a": None})
        channel.publish(0, tick, "a", STUB.pack(5, 0))
    channel.confirm(1, Receipt(heard=(), missing=(TICKET.pack(0, 1, 0), TICKET.pack(0, 2, 0))))
    channel.close()
    metrics = channel.traffic.metrics(4.0)
    # Tick 0's ticket died with the first process, and tick 1's packet was sent before the second listened.
    assert [metrics[name] for name in ("lost_receiver", "lost_channel", "packets_in_flight")] == [2, 1, 1]
    assert channel.missing == 1


@pytest.mark.slow
def test_direct_agents_connect_to_their_ring_neighbours_alone_and_no_packet_crosses_the_groundsim(parts):
    scenario = write_scenario(
        parts.folder, duration=1e5, law={"name": "probe.py:InRing"}, swarm={"count": 5, "scatter": 100.0}
    )
    groundsim = parts.groundsim(scenario, "--realtime", 20, "--direct")
    agents = [parts.agent(craft, scenario) for craft in range(5)]
    wait_for_flight(parts.run)

    def sockets(craft, status):
        return [c for c in psutil.Process(agents[craft].process.pid).net_connections("tcp") if c.status == status]

    publishers = {sockets(craft, psutil.CONN_LISTEN)[0].laddr: craft for craft in range(5)}

    def connected_to(craft):
        return {publishers[c.raddr] for c in sockets(craft, psutil.CONN_ESTABLISHED) if c.raddr in publishers}

    wait_for(lambda: all(connected_to(c) == {(c - 1) % 5, (c + 1) % 5} for c in range(5)), "the ring")
    agents[2].process.kill()
    wait_for(lambda: (connected_to(1), connected_to(3)) == ({0, 3}, {1, 4}), "the ring to close")
    agents[2] = parts.agent(2, scenario)
    agents[2].wait_to_say("joined")
    publishers[sockets(2, psutil.CONN_LISTEN)[0].laddr] = 2
    wait_for(lambda: (connected_to(1), connected_to(3)) == ({0, 2}, {2, 4}), "the ring to open again")

    bytes_received = tcp_bytes_received(parts.address)
    groundsim.process.terminate()
    groundsim.ends(130)
    assert 0 < bytes_received < 0.02 * summary_of(parts.run)["metrics"]["bytes_published"]


def tcp_bytes_received(address):
    """By the groundsim from the agents still connected to it, as the kernel counts them."""
    if not shutil.which("ss"):
        pytest.skip("counting a socket's bytes needs the `ss` command")
    port = int(address.split(":")[1]) + 1
    listing = subprocess.check_output(["ss", "--tcp", "--info", f"sport = :{port}"], text=True)
    return sum(map(int, re.findall(r"bytes_received:(\d+)", listing)))


@pytest.mark.slow
def test_a_restart_for_which_no_process_comes_is_late_and_then_dead(parts):
    scenario = write_chase(parts.folder)
    restart = 'fault=[{kind="restart", craft=1, at=2}]'
    arguments = [scenario, "--set", restart, "--set", "duration=1e5", "--set", "agents.join_timeout=3"]
    # A foreign agent has no keeper to find it a successor, and is there before the groundsim starts to count.
    for craft in (0, 1):
        parts.start(*FOREIGN_AGENT, parts.address, craft)
    groundsim = parts.groundsim(*arguments, "--realtime", 20)
    groundsim.wait_to_say("craft 1 died (no process came for its restart in 3 s)")
    groundsim.process.terminate()
    groundsim.ends(130)
    assert summary_of(parts.run)["missed_deadlines"][1] > 10


@pytest.mark.slow
def test_the_ring_reaches_its_pattern_in_direct_mode_round_a_dead_craft(tmp_path):
    flown = run(write_scenario(tmp_path, **RING), realtime=50, direct=True, report=False, out=tmp_path / "run")
    living = flown.states.query("t == 600 and alive")
    assert list(living.craft) == [0, 1, 3, 4, 5]
    wanted = 1.5 * np.array(RING_SLOTS)[living.craft] + [30.0, 0.0, 10.0]
    assert np.abs(living[["x", "y", "z"]].to_numpy() - wanted).max() < 0.05
    assert flown.metrics["pieces"] == 1
    assert flown.links.query("src == 1 and dst == 3").delivered.sum() > 0


@pytest.mark.slow
def test_the_mesh_reaches_its_shape_in_direct_mode_through_its_switches(tmp_path):
    flown = run("demo", {"duration": 1700.0, "fault": []}, realtime=70, direct=True, report=False, out=tmp_path / "r")
    assert_is_octagon(flown)
