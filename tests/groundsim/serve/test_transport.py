"""ZeroMQ's traps, and stray frames, on real sockets. Most tests play the agents themselves, frame by frame."""

import asyncio
import contextlib
import itertools
import logging
import pickle
import re
import select
import signal
import stat
import subprocess
import threading
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import psutil
import pytest
import uvloop
import zmq
from support import ROOT, fly
from support.hosts import wait_for
from support.rig import NOISY, PATIENCE_S, TETHER, Launch

from orbitswarm.agent import Briefing
from orbitswarm.agent.core.craft import Craft
from orbitswarm.agent.process.arguments import AgentArguments
from orbitswarm.groundsim.serve import server as server_module
from orbitswarm.groundsim.serve.connections import Connections
from orbitswarm.groundsim.serve.lockstep import LockstepServer
from orbitswarm.groundsim.serve.loop import Interrupted
from orbitswarm.groundsim.serve.simulation import Simulation
from orbitswarm.groundsim.serve.watcher import Watcher
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.contract import limits
from orbitswarm.protocol.transport.sockets import Network, endpoints
from orbitswarm.protocol.wire import frames
from orbitswarm.protocol.wire.frames import Act, Die, Failure, Hello, Invite, Ready, Refuse, Sense, Stop, Welcome
from orbitswarm.protocol.wire.packets import decode_packet

IDLE = frames.FORCE_AND_TORQUE.pack(0, 0, 0, 0, 0, 0)
SHOVE = frames.FORCE_AND_TORQUE.pack(9, 9, 9, 0, 0, 0)


def in_a_line(count):
    return {"craft": [{"position": [10.0 * craft, 0, 0]} for craft in range(count)]}


class Context(zmq.Context):
    kept: list


@pytest.fixture
def context():
    context = Context()
    context.linger, context.rcvtimeo = 0, int(1000 * PATIENCE_S)
    context.kept = []  # or a socket would close as soon as a test stopped naming it
    yield context
    context.destroy()


class Peer:
    """An agent's two sockets, worked by hand."""

    def __init__(self, context, groundsim, craft, also_subscribe=()):
        self.address = frames.new_address(craft)
        self.down, self.up = context.socket(zmq.SUB), context.socket(zmq.XPUB)
        context.kept.append(self)
        for socket, endpoint in zip((self.down, self.up), endpoints(groundsim), strict=True):
            socket.connect(endpoint)
        for topic in (*also_subscribe, self.address):
            self.down.subscribe(topic)

    def receive(self, kind):
        data = self.down.recv()
        frame = frames.decode(data)
        assert (data[: frames.ADDRESS_BYTES], type(frame)) == (self.address, kind)
        return frame

    def send(self, frame):
        self.up.send(frames.encode(self.address, frame))

    def shake_hands(self):
        self.receive(Invite)
        self.up.recv()
        return self

    def say_hello(self, standby=False):
        self.shake_hands().send(Hello(frames.PROTOCOL_VERSION, "", 0, standby))
        return self

    def boot(self, law):
        self.craft = Craft(law, Briefing.from_map(self.receive(Welcome).briefing))
        self.send(Ready())
        return self

    def step(self):
        self.sense = self.receive(Sense)
        self.send(act := self.craft.step(self.sense))
        return act

    def hang_up(self):
        self.down.close()
        self.up.close()


class Ground:
    """The real server on a thread of its own."""

    def __init__(self, context, address, overrides):
        self._context, self._address, self._checked = context, address, check_scenario(TETHER, overrides)
        self.law = self._checked.law
        self._interrupt, self.summary = Future(), Future()
        self._thread = threading.Thread(target=lambda: uvloop.run(self._serve()), daemon=True)

    async def _serve(self):
        network, loop = Network(), asyncio.get_running_loop()
        server = LockstepServer(
            Simulation(self._checked.resolved, {"shell": "processes"}, None, {}), network, self._address, "", Watcher()
        )
        self._interrupt.set_result(lambda: loop.call_soon_threadsafe(server.end, Interrupted()))
        summary = await server.serve()
        network.close()
        self.summary.set_result(summary)

    def __enter__(self):
        self._thread.start()
        self._interrupt.result(PATIENCE_S)
        return self

    def __exit__(self, *_):
        with contextlib.suppress(RuntimeError):  # its loop has closed
            self._interrupt.result()()
        self._thread.join()

    def peer(self, craft, **options):
        return Peer(self._context, self._address, craft, **options)

    def agents(self):
        return [self.peer(craft).say_hello().boot(self.law) for craft in range(self._checked.scenario.count)]

    def result(self):
        summary = self.summary.result(PATIENCE_S)
        assert summary["status"] == "complete", summary["error"]
        return summary


def step(agents, ticks=1):
    for peer in agents * ticks:
        peer.step()


def test_an_agent_holds_its_hello_until_it_will_be_heard_and_dies_by_sigkill_when_told(context, address):
    down, up = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    with subprocess.Popen(AgentArguments([3], "coast", address).command(), stderr=subprocess.PIPE) as agent:
        try:
            assert b"joining" in agent.stderr.readline()  # before anyone listens
            down.bind(endpoints(address)[0])
            agent_address = down.recv()[1:]
            down.send(frames.encode(agent_address, Invite()))
            # Its answer to this shows that it has read the Invite, while there is still no one to hear a Hello.
            down.send(agent_address + b"junk")
            assert b"dropped a frame" in agent.stderr.readline()
            up.subscribe(b"")
            up.bind(endpoints(address)[1])
            assert frames.decode(up.recv()).pid == agent.pid
            down.send(frames.encode(agent_address, Die()))
            assert agent.wait(PATIENCE_S) == -signal.SIGKILL
        finally:
            agent.kill()


async def fill_a_subscriber(network, context, address):
    """A subscriber that has read nothing, and how many numbered messages its publisher took before refusing."""
    subscribed = asyncio.Event()
    publisher = network.publisher(lambda _: subscribed.set())
    network.bind(publisher, address)
    subscriber = context.socket(zmq.SUB)
    subscriber.subscribe(b"")
    subscriber.connect(address)
    await subscribed.wait()
    for number in range(100_000):
        try:
            publisher.send(b"%1000d" % number)
        except zmq.Again:
            return subscriber, number
    pytest.fail("the publisher never refused, so it must have dropped")


async def test_at_the_high_water_mark_a_publisher_refuses_and_drops_nothing(context, address):
    with contextlib.closing(Network()) as network:
        subscriber, accepted = await fill_a_subscriber(network, context, address)
        assert accepted >= 1000
        assert [int(subscriber.recv()) for _ in range(accepted)] == list(range(accepted))


@pytest.mark.timeout(PATIENCE_S)
async def test_closing_does_not_wait_for_ever_on_a_peer_that_will_not_read(context, address):
    with contextlib.closing(Network()) as network:
        subscriber, _ = await fill_a_subscriber(network, context, address)
    assert int(subscriber.recv()) == 0


async def test_a_peer_that_stops_reading_is_logged_and_holds_up_no_other(context, address, caplog):
    with contextlib.closing(Network()) as network:
        connections = Connections(network, address, print, print)
        deaf, other = Peer(context, address, 0), Peer(context, address, 1)
        wait_for(lambda: connections.poll() or len(connections.peers) == 2, "both subscriptions")
        for _ in itertools.takewhile(lambda _: not caplog.records, range(100_000)):
            connections.send(deaf.address, Refuse("x" * 1000))
        connections.send(other.address, Stop("complete"))
        other.receive(Invite)
        other.receive(Stop)
    assert caplog.messages == ["craft 0 has stopped reading its frames"]


def test_a_subscriber_to_the_empty_topic_or_to_a_craft_id_hears_no_sensors(context, address):
    with Ground(context, address, {"duration": 3}) as ground:
        listener = ground.peer(1, also_subscribe=[b"", frames.new_address(1)[:4]])
        listener.receive(Invite)  # its last subscription is granted, so the others have been seen
        step(ground.agents(), 3)
        listener.receive(Stop)
        assert ground.result()["frames_dropped"] == 2


def test_craft_1_does_not_hear_craft_10_nor_a_topic_a_longer_one(context, address):
    with Ground(context, address, in_a_line(12) | {"duration": 2}) as ground:
        agents = ground.agents()
        for craft, peer in enumerate(agents):
            assert np.frombuffer(peer.receive(Sense).own)[0] == 10 * craft
            peer.send(Act(0, IDLE, (("state", b"\x00"), ("state2", b"\x00")), {"state": (1,)}))
        heard = [[decode_packet(packet)[::2] for packet in peer.receive(Sense).packets] for peer in agents]
    assert heard == [[] if craft == 1 else [(1, "state")] for craft in range(12)]


async def test_one_signal_on_the_descriptor_brings_in_every_waiting_message():
    with contextlib.closing(Network()) as network:
        received = []
        port = network.subscriber(received.append)
        port.socket.subscribe(b"")
        sender = port.socket.context.socket(zmq.XPUB)
        sender.bind("inproc://edge")
        port.socket.connect("inproc://edge")
        sender.recv()
        await asyncio.sleep(0)  # past the port's first look, so that only the descriptor can wake it
        for number in range(500):
            sender.send(b"%d" % number)
        while not received:
            await asyncio.sleep(0)
        sender.close()
    assert len(received) == 500


async def test_a_hang_up_whose_signal_was_swallowed_is_found_by_the_poll_after_a_send(context, address):
    with contextlib.closing(Network()) as network:
        hung_up = []
        connections = Connections(network, address, print, hung_up.append)
        peer, down = Peer(context, address, 0), connections._down.socket
        wait_for(lambda: connections.poll() or connections.peers, "its subscription")
        peer.hang_up()
        # Like a send, asking for the events clears the descriptor.
        wait_for(lambda: down.get(zmq.EVENTS) & zmq.POLLIN, "the hang-up")
        assert not select.select([down.get(zmq.FD)], [], [], 0)[0] and not hung_up
        connections.poll()
        assert hung_up == [peer.address]


def test_lockstep_needs_no_timer_to_rescue_a_missed_signal(context, address, monkeypatch):
    monkeypatch.setattr(server_module, "_HOUSEKEEPING_S", 1e6)
    with Ground(context, address, {"duration": 300}) as ground:
        agents = ground.agents()
        for tick in range(300):
            if tick in (50, 100, 150):
                agents.pop().hang_up()  # as the groundsim sends the next Senses
            step(agents)
        assert ground.result()["metrics"]["deaths"] == 3


def stray_frames(peer, last_act, tmp_path):
    """What a peer might send while its Sense of the next tick is out, and what the log should call it."""

    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    def framed(frame):
        return frames.encode(peer.address, frame)

    now = last_act.tick + 1
    return [
        (b"", "unknown address"),
        (frames.encode(frames.new_address(0), Act(now, SHOVE)), "unknown address"),
        (peer.address, "malformed"),
        (peer.address + b"\xc1 not msgpack", "malformed"),
        (framed(Act(now, SHOVE))[:-2], "malformed"),
        (peer.address + pickle.dumps(Trap()), "malformed"),
        (framed(Act(now, frames.FORCE_AND_TORQUE.pack(np.nan, 0, 0, 0, 0, 0))), "wrong type or beyond its limit"),
        (framed(Act(now, SHOVE, (("offset", bytes(limits.MAX_PAYLOAD_BYTES + 1)),))), "beyond its limit"),
        (peer.address + bytes(limits.MAX_FRAME_BYTES), "oversized"),
        (framed(last_act), "unasked Act"),
        (framed(Act(0, SHOVE)), "unasked Act"),
        (framed(Act(now + 1, SHOVE)), "unasked Act"),
        (framed(Hello(frames.PROTOCOL_VERSION, "", 0, False)), "unasked Hello"),
        (framed(Ready()), "unasked Ready"),
        (framed(Stop("complete")), "unasked Stop"),
        (framed(frames.Receipt((), ())), "unasked Receipt"),
    ]


def test_stray_frames_are_logged_and_dropped_and_change_nothing(context, address, caplog, tmp_path):
    settings = NOISY | {"duration": 8}
    with Ground(context, address, settings) as ground, caplog.at_level(logging.WARNING):
        first, *others = ground.agents()
        step([first, *others], 3)
        last_act = first.step()
        step(others)
        sense = first.receive(Sense)
        strays = stray_frames(first, last_act, tmp_path)
        for data, _ in strays:
            first.up.send(data)
        first.send(first.craft.step(sense))
        first.send(Act(sense.tick, SHOVE))
        first.send(Failure("too late", ""))
        expected = [*(words for _, words in strays), "unasked Act", "unasked Failure"]
        wait_for(lambda: len(caplog.messages) == len(expected), "each to be logged")
        step(others)
        step([first, *others], 3)
        summary = ground.result()
    assert [words for words, line in zip(expected, caplog.messages, strict=True) if words not in line] == []
    assert (summary["digest"], summary["frames_dropped"]) == (fly(TETHER, settings)["digest"], len(expected))
    assert not (tmp_path / "unpickled").exists()


def test_a_second_agent_for_a_living_craft_is_refused_and_changes_nothing(context, address, caplog):
    settings = NOISY | {"duration": 8}
    with Ground(context, address, settings) as ground:
        agents = ground.agents()
        step(agents, 3)
        double = ground.peer(2).say_hello()
        double.send(Act(3, SHOVE))
        double.send(Failure("not mine to fail", ""))
        wait_for(lambda: "unasked Failure" in caplog.text, "its frames")
        step(agents)
        assert "already has a living agent" in double.receive(Refuse).reason
        double.hang_up()
        step(agents, 4)
        assert ground.result()["digest"] == fly(TETHER, settings)["digest"]
    assert "refused an agent for craft 2" in caplog.text


def test_a_stranger_whose_frame_is_far_too_large_is_cut_off_and_the_run_goes_on(context, address):
    with Ground(context, address, {"duration": 2}) as ground:
        agents, stranger = ground.agents(), ground.peer(0).shake_hands()
        monitor = stranger.up.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        stranger.up.send(bytes(2 * limits.MAX_FRAME_BYTES + 1), copy=False)
        monitor.recv_multipart()
        step(agents, 2)
        assert ground.result()["digest"] == fly(TETHER, {"duration": 2})["digest"]


COUNT, TICKS = 14, 100


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A real run with a long TMPDIR, too few open files for its sockets, and a wish for many BLAS threads."""
    home = tmp_path_factory.mktemp("cramped")
    (long_folder := home / ("t" * 120)).mkdir()
    options = {
        "env": {"TMPDIR": str(long_folder), "OPENBLAS_NUM_THREADS": "4", "OMP_NUM_THREADS": "4"},
        "wrapper": ["sh", "-c", f'ulimit -S -n {2 * COUNT}; exec "$@"', "sh"],
        "gates": ["0@1"],
    }
    with Launch(home, in_a_line(COUNT) | {"duration": TICKS}, **options) as launch:
        with launch.gate():
            agent = psutil.Process(launch.pids["5"])
            launch.private = Path(launch.address.removeprefix("ipc://")).parent
            launch.private_mode = stat.S_IMODE(launch.private.stat().st_mode)
            launch.open_files = psutil.Process(launch.pids["groundsim"]).num_fds()
            launch.agent_environment, launch.keeper_threads = agent.environ(), agent.parent().num_threads()
        assert launch.wait() == 0, launch.output
    return launch


def test_on_a_perfect_link_no_packet_is_ever_lost(cramped):
    inboxes = cramped.run.telemetry.query("name == 'inbox' and t > 0").value  # as the laws themselves counted
    assert list(inboxes) == [COUNT - 1] * (COUNT * (TICKS - 1))
    metrics = cramped.run.metrics
    assert (metrics["packets_lost"], metrics["packets_sent"]) == (0, COUNT * (COUNT - 1) * TICKS)
    assert cramped.run.summary["frames_dropped"] == 0


def test_the_sockets_have_short_paths_in_a_private_folder_that_goes_with_the_run(cramped):
    assert max(len(endpoint.removeprefix("ipc://")) for endpoint in endpoints(cramped.address)) <= 103
    assert cramped.private_mode == 0o700 and not cramped.private.exists()


def test_the_open_file_limit_is_raised(cramped):
    assert cramped.open_files > 2 * COUNT


def test_an_agent_has_one_blas_thread_and_inherits_no_zeromq_context(cramped):
    assert {cramped.agent_environment[f"{library}_NUM_THREADS"] for library in ("OPENBLAS", "OMP", "MKL")} == {"1"}
    # Its parent would have more threads if it held a pool for BLAS, or a context with a socket.
    assert cramped.keeper_threads == 1


def test_nothing_on_either_side_of_the_wire_uses_pickle():
    sources = [path for layer in ("protocol", "agent", "groundsim") for path in (ROOT / layer).rglob("*.py")]
    assert len(sources) > 30
    assert [path for path in sources if re.search(r"(import|from) \w*(pickle|marshal)|_pyobj", path.read_text())] == []
