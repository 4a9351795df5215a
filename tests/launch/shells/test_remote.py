"""`groundsim`, `agent` and `keygen`, started by hand over TCP on loopback."""

import json
import signal
import socket
import stat
import subprocess
import sys

import msgpack
import psutil
import pytest
import tomli_w
import zmq
from support import fly
from support.hosts import CHASE_LAW, FOREIGN_AGENT, free_address, summary_of, wait_for, wait_for_flight, write_chase
from support.rig import NOISY, TETHER, fault, set_options
from typer.testing import CliRunner

from orbitswarm.launch import InputError, load_run, run
from orbitswarm.launch.cli import app
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.scenario.portable import fingerprint
from orbitswarm.launch.shells.addresses import connect_address, listen_address
from orbitswarm.protocol.transport.keys import read_key_file, write_key_file

ENDLESS = ["--set", "duration=1e7", "--set", "record.every=1000"]


def invoke(*arguments):
    """In this process, for a command that ends before it starts anything."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def refusal_of_hello(address, craft, *fields):
    host, port = address.split(":")
    name = craft.to_bytes(4, "big") + b"12345678"
    with zmq.Context() as context, context.socket(zmq.SUB) as down, context.socket(zmq.XPUB) as up:
        down.rcvtimeo = up.rcvtimeo = 60_000
        down.subscribe(name)
        down.connect(f"tcp://{address}")
        up.connect(f"tcp://{host}:{int(port) + 1}")
        up.recv(), down.recv()
        up.send(name + msgpack.packb([0, *fields]))
        kind, reason = msgpack.unpackb(down.recv()[12:])
    assert kind == 2
    return reason


def what_a_listener_gets(endpoint, server_key=None, own_key=None):
    """Whether a subscriber that holds these keys is refused or let in."""
    failures = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listener.linger = 0
        if server_key:
            listener.curve_serverkey = zmq.curve_public(server_key)
            listener.curve_publickey, listener.curve_secretkey = zmq.curve_public(own_key), own_key
        listener.subscribe(b"")
        events = failures | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
        with listener.get_monitor_socket(events) as monitor:
            listener.connect(endpoint)
            assert monitor.poll(60_000)
            event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
            listener.disable_monitor()
    return "let in" if event == zmq.EVENT_HANDSHAKE_SUCCEEDED else "refused"


@pytest.mark.slow
def test_parts_started_in_any_order_with_a_key_give_the_local_digest_and_refuse_other_keys(parts):
    scenario = write_chase(parts.folder)
    faults = [{"kind": "kill", "craft": 0, "at": 10}, {"kind": "restart", "craft": 0, "at": 20}]
    faults.append({"kind": "kill", "craft": 1, "at": 40})
    scenario.write_text(scenario.read_text() + tomli_w.dumps({"fault": faults}))
    for name in ("right.key", "wrong.key"):
        write_key_file(parts.folder / name)

    early = parts.agent(0, scenario, "--key", "right.key")
    early.wait_to_say("joining")
    groundsim = parts.groundsim(scenario, "--key", "right.key")
    wrong, keyless = parts.agent(1, scenario, "--key", "wrong.key"), parts.agent(1, scenario)
    wrong.ends(2, "this agent has the key in wrong.key, and needs the groundsim's --key")
    keyless.ends(2, "this agent has no key, and needs the groundsim's --key")
    late = parts.agent(1, scenario, "--key", "right.key")

    groundsim.ends(0, "it may have the wrong key")
    early.ends(0, "the run is over: complete")
    late.ends(-signal.SIGKILL, "killed by a scheduled fault")
    assert summary_of(parts.run)["digest"] == fly(scenario)["digest"]


def test_the_groundsim_turns_away_mismatched_agents_and_names_whom_it_waits_for(parts):
    scenario = write_chase(parts.folder)
    groundsim = parts.groundsim(scenario)
    other = parts.agent(0, scenario, "--set", "link.loss=0.5")
    groundsim.wait_to_say("waiting for craft 0, 1")
    assert "protocol version 2, and the groundsim 1" in refusal_of_hello(parts.address, 0, 2, "a field of version 2")
    assert "there is no craft 7" in refusal_of_hello(parts.address, 7, 1, "", 1, False)
    other.ends(2, "it has another scenario")
    groundsim.process.terminate()
    groundsim.ends(130, "refused an agent for craft 0: it has another scenario")


@pytest.mark.slow
def test_with_a_safety_filter_an_agent_of_version_1_is_refused_and_ours_fly(parts):
    scenario = [write_chase(parts.folder), "--set", "safety={keep_out=1.0, braking=1.0}"]
    groundsim = parts.groundsim(*scenario)
    agents = [parts.agent(0, *scenario)]
    groundsim.wait_to_say("waiting for craft")
    refusal = refusal_of_hello(parts.address, 1, 1, "", 1, False)
    assert "version 1, and the groundsim 2, because the scenario has [safety]" in refusal
    for part in *agents, parts.agent(1, *scenario), groundsim:
        part.ends(0)


def test_a_rate_needs_version_2_only_of_a_law_that_is_told_of_it():
    def versions(scenario, overrides):
        resolved = check_scenario(scenario, overrides).resolved
        return resolved.least_protocol_version, resolved.protocol_version

    assert versions("demo", {}) == (1, 1)
    assert versions("demo", {"link.rate": 9600}) == (2, 2)
    assert versions("rotational-square", {"link.rate": 9600}) == (1, 2)


@pytest.mark.slow
def test_an_agent_holds_no_scenario_and_leaves_when_the_groundsim_is_killed(parts):
    arguments = [write_chase(parts.folder), *ENDLESS]
    groundsim, agent = parts.groundsim(*arguments), parts.agent(0, *arguments)
    agent.wait_to_say("joined")
    assert "chase.toml" not in " ".join(psutil.Process(agent.process.pid).cmdline())
    groundsim.process.kill()
    agent.ends(1, "the groundsim is gone")


@pytest.mark.slow
def test_a_groundsim_paused_for_longer_than_a_cut_cable_takes_keeps_its_agents(parts):
    arguments = [write_chase(parts.folder), *ENDLESS]
    groundsim, agents = parts.groundsim(*arguments), [parts.agent(craft, *arguments) for craft in (0, 1)]
    wait_for_flight(parts.run)
    groundsim.process.send_signal(signal.SIGSTOP)
    with pytest.raises(subprocess.TimeoutExpired):
        agents[0].process.wait(14)
    paused_at = summary_of(parts.run)["t"]
    groundsim.process.send_signal(signal.SIGCONT)
    wait_for(lambda: summary_of(parts.run)["t"] > paused_at, "the run to go on")
    groundsim.process.terminate()
    for part in (groundsim, *agents):
        part.ends(130)
    assert summary_of(parts.run)["metrics"]["deaths"] == 0


def test_an_agent_written_from_the_protocol_page_flies_to_the_same_bits(parts):
    scenario = write_chase(parts.folder)
    started = [parts.groundsim(scenario), *(parts.start(*FOREIGN_AGENT, parts.address, craft) for craft in (0, 1))]
    for part in started:
        part.ends(0, "complete")
    flown, local = load_run(parts.run), run(scenario, inline=True, report=False, out=parts.folder / "local")
    assert flown.digest == local.digest
    assert flown.summary["frames_dropped"] == 0
    assert flown.links.equals(local.links)
    assert flown.telemetry.equals(local.telemetry)


@pytest.mark.slow
def test_in_direct_mode_only_holders_of_the_key_can_listen_and_a_foreign_agent_can_take_part(parts):
    arguments = [write_chase(parts.folder), *ENDLESS[:2], "--key", "k.key"]
    write_key_file(parts.folder / "k.key")
    key, other_key = read_key_file(parts.folder / "k.key"), zmq.curve_keypair()[1]
    groundsim, agent = parts.groundsim(*arguments, "--realtime", 20, "--direct"), parts.agent(0, *arguments)
    parts.start(*FOREIGN_AGENT, parts.address, 1, key.decode())
    wait_for_flight(parts.run)

    connections = psutil.Process(agent.process.pid).net_connections("tcp")
    [publisher] = [connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN]
    assert publisher.ip == "127.0.0.1"
    for endpoint in (f"tcp://127.0.0.1:{publisher.port}", f"tcp://{parts.address}"):
        assert what_a_listener_gets(endpoint) == "refused"
        assert what_a_listener_gets(endpoint, other_key, other_key) == "refused"
        # The public half is not enough.
        assert what_a_listener_gets(endpoint, key, other_key) == "refused"
        assert what_a_listener_gets(endpoint, key, key) == "let in"

    wait_for(lambda: summary_of(parts.run)["t"] >= 30, "some packets to pass")
    groundsim.process.terminate()
    groundsim.ends(130)
    flown = open_run(parts.run)
    assert (flown.links.groupby(["src", "dst"]).delivered.sum() > 0).to_dict() == {(0, 1): True, (1, 0): True}
    assert flown.metrics["deaths"] == 0


def test_the_fingerprint_follows_a_module_beside_the_law_but_not_the_folder(tmp_path):
    def fingerprint_in(name, gain):
        folder = tmp_path / name
        folder.mkdir()
        scenario = write_chase(folder)
        (folder / "chase.py").write_text("import chase_gains\n" + CHASE_LAW)
        (folder / "chase_gains.py").write_text(f"GAIN = {gain}\n")
        return fingerprint(check_scenario(scenario))

    assert fingerprint_in("here", 1) == fingerprint_in("there", 1) != fingerprint_in("edited", 2)


def test_keygen_makes_a_private_file_and_never_replaces_one(tmp_path):
    path = tmp_path / "swarm.key"
    assert invoke("keygen", path).exit_code == 0
    key = read_key_file(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="already exists"):
        invoke("keygen", path)
    assert read_key_file(path) == key


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]"])
def test_listening_beyond_loopback_takes_a_key_or_the_open_flag(host):
    with pytest.raises(InputError, match=r"add --key FILE.* or --open"):
        listen_address(f"{host}:{free_address().split(':')[1]}", may_leave_loopback=False)


def test_addresses_are_taken_as_people_type_them(monkeypatch):
    port = free_address().split(":")[1]
    assert listen_address(f"localhost:{port}", may_leave_loopback=False) == f"tcp://127.0.0.1:{port}"
    monkeypatch.setattr(sys, "platform", "linux")  # macOS would look the name up
    assert connect_address("ground-1") == connect_address("tcp://ground-1:5570") == "tcp://ground-1:5570"
    assert connect_address("[::1]:6000") == "tcp://[::1]:6000"
    for text in ("5570", ":5570", "a:b", "::1", "a:0", "a:65535", "a b:1", "*:5570", ""):
        with pytest.raises(InputError, match="--connect"):
            connect_address(text)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--key", "absent.key"], "cannot read it"),
        (["--key", "chase.toml"], "it is not a key file"),
        (["--key", "chase.toml", "--open"], "cannot go together"),
        (["--direct"], "--direct needs --realtime"),
        ([], "Address already in use"),
    ],
)
def test_bad_input_to_the_groundsim_is_refused_before_a_run_folder_is_made(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    address = free_address()
    with socket.create_server(("127.0.0.1", int(address.split(":")[1]) + 1)), pytest.raises(InputError, match=cause):
        invoke("groundsim", write_chase(tmp_path), "--listen", address, *options)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("craft", "cause"),
    [("2", "ids run from 0 to 1"), ("0-2", "no such craft"), ("1-0", "lower"), ("all", "give an id")],
)
def test_an_agent_for_a_craft_that_the_scenario_lacks_is_bad_input(tmp_path, craft, cause):
    refused = CliRunner().invoke(app, ["agent", str(write_chase(tmp_path)), "--craft", craft])
    assert isinstance(refused.exception, InputError) and cause in str(refused.exception)


@pytest.mark.slow
def test_one_command_gives_a_range_of_craft_a_process_each_and_restarts_them(parts):
    faults = [fault("kill", 1, 3), fault("restart", 1, 6), fault("kill", 4, 5)]
    overrides = NOISY | {"duration": 20, "fault": faults}
    scenario = [TETHER, *set_options(overrides)]
    groundsim, first, rest = parts.groundsim(*scenario), parts.agent("0-2", *scenario), parts.agent("3-4", *scenario)
    groundsim.ends(0)
    first.ends(0)
    rest.ends(128 + signal.SIGKILL)  # one of its craft ended dead
    assert summary_of(parts.run)["digest"] == fly(TETHER, overrides)["digest"]
    assert len(set(json.loads((parts.run / "pids.json").read_text()).values())) == 5
