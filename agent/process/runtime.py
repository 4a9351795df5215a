"""The asyncio shell round one Craft: joins the groundsim, then answers each Sense with an Act."""

import asyncio
import logging
import os
import signal
import sys
from contextlib import closing
from typing import Any, NamedTuple

import uvloop
import zmq

from ...protocol.contract.briefing import Briefing
from ...protocol.contract.names import printable
from ...protocol.transport.keys import read_key_file
from ...protocol.transport.sockets import HANDSHAKE_FAILED, Network, endpoints, speaks_zeromq
from ...protocol.wire import frames
from ...protocol.wire.frames import Act, Die, Directory, Frame, Hello, Invite, Ready, Refuse, Sense, Stop, Welcome
from ..core.craft import LAW_ERRORS, Craft, describe_failure
from ..loader.law_copy import LawCopy
from .arguments import AgentArguments
from .direct import DirectRadio, MayNotListen

log = logging.getLogger("orbitswarm")

KILLED = -signal.SIGKILL
"""The exit status of an agent whose process is to end at once, as in a real death."""

_EXIT_STATUS = {"complete": 0, "interrupted": 130}
# A Stop and a hang-up come by different connections, so a hang-up waits this long for the Stop.
_WAIT_FOR_STOP_S = 1.0
# A groundsim that is starting or stopping can break a handshake too, but not for this long, or this often.
_HANDSHAKE_PATIENCE_S = 2.0
_REFUSALS_TO_BLAME_KEY = 3
# The groundsim declares a hung agent dead. This much later the agent ends itself, in case no one else can.
_WATCHDOG_MARGIN_S = 5.0
# A spare is forked when the groundsim is known to be there, so silence means that a short run has already ended.
_SPARE_JOIN_TIMEOUT_S = 15.0


class KeeperPipes(NamedTuple):
    """The two pipes to the keeper that forked this process."""

    craft: int
    reports: int
    keeper_alive: int  # closes when the keeper dies

    def report(self, restart_ahead: bool) -> None:
        os.write(self.reports, f"{self.craft} {restart_ahead:d}\n".encode())


def fly_craft(arguments: AgentArguments, craft: int, standby: bool = False, keeper: KeeperPipes | None = None) -> int:
    """Make this process one craft's agent until the run ends. Returns the exit status."""
    logging.basicConfig(level=logging.INFO, format=f"%(asctime)s craft {craft}: %(message)s")
    # A killed process flushes nothing, so what a law prints goes out line by line.
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[attr-defined]

    async def fly() -> int:
        with closing(Network(read_key_file(arguments.key_file) if arguments.key_file else None)) as network:
            agent = Agent(network, arguments, craft, standby, keeper, owns_process=True)
            loop.set_exception_handler(lambda _, context: agent.crash(context))
            if keeper:
                loop.add_reader(keeper.keeper_alive, signal.raise_signal, signal.SIGKILL)
            if (status := await agent.exit_status) == KILLED:
                signal.raise_signal(signal.SIGKILL)
            return status

    with closing(uvloop.new_event_loop()) as loop:
        return loop.run_until_complete(fly())


class Agent:
    """Joins at once, on the running loop. Only one that `owns_process` blocks that loop, or sets a watchdog."""

    def __init__(
        self,
        network: Network,
        arguments: AgentArguments,
        craft: int,
        standby: bool = False,
        keeper: KeeperPipes | None = None,
        owns_process: bool = False,
    ) -> None:
        self._network, self._arguments, self._keeper, self._owns_process = network, arguments, keeper, owns_process
        self._loop = asyncio.get_running_loop()
        self.exit_status: asyncio.Future[int] = self._loop.create_future()
        self._address = frames.new_address(craft)
        self._hello: Hello | None = Hello(arguments.protocol_version, arguments.scenario, os.getpid(), standby)
        self._invited = self._heard = False
        self._law_copy = LawCopy(arguments.code_of(craft))
        self._craft: Craft | None = None
        self._direct: DirectRadio | None = None
        self._watchdog_s = 0.0
        self._refusals = 0
        self._probe: asyncio.Task[None] | None = None

        self._down = network.subscriber(self._on_frame)
        self._down.socket.subscribe(self._address)
        self._up = network.publisher(self._on_groundsim_subscription)
        # Without this the subscription would outlive the connection, and we would never see the groundsim go.
        self._up.socket.set(zmq.IMMEDIATE, 1)
        if over_tcp := arguments.groundsim.startswith("tcp://"):
            network.watch(self._down, HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED, self._on_connection_event)
        down, up = endpoints(arguments.groundsim)
        network.connect(self._down, down, ping=over_tcp)
        network.connect(self._up, up)
        if patience_s := _SPARE_JOIN_TIMEOUT_S if standby and arguments.spare else arguments.join_timeout:
            self._loop.call_later(patience_s, self._give_up_joining, patience_s)
        self._look_for_hang_up()
        log.info("process %d, joining %s", os.getpid(), arguments.groundsim)

    def _on_frame(self, data: bytes) -> None:
        try:
            frame = frames.decode(data)
        except frames.FrameError as error:
            log.warning("dropped a frame: %s", error)
            return
        if type(frame) is Sense:
            return self._step(frame)
        match frame:
            case Invite() if self._hello is None:
                # ZeroMQ has connected again, and to a groundsim that no longer knows us, or never did.
                self._leave(1, "the connection to the groundsim broke")
            case Invite():
                self._invited = True
                self._say_hello()
            case Welcome():
                self._boot(frame)
            case Directory() if self._direct:
                self._direct.update_directory(frame.endpoints)
            case Die():
                self._leave(KILLED, "killed by a scheduled fault, or an injected one")
            case Refuse() if self._craft:
                # It ends as any death does, so that a keeper still finds it a successor.
                self._leave(KILLED, frame.reason)
            case Refuse():
                self._leave(2, f"the groundsim refused this agent: {frame.reason}")
            case Stop():
                self._leave(_EXIT_STATUS.get(frame.status, 1), f"the run is over: {frame.status}")
            case _:
                log.warning("dropped a stray %s frame", type(frame).__name__)

    def _step(self, sense: Sense) -> None:
        if self._craft is None:
            return
        if self._direct:
            sense, receipt = self._direct.redeem(sense)
            if receipt.heard or receipt.missing:
                self._send(receipt)
        # SIGALRM's default action ends the process, even inside an endless loop in C.
        if self._watchdog_s:
            signal.setitimer(signal.ITIMER_REAL, self._watchdog_s)
        try:
            with self._law_copy:
                act = self._craft.step(sense)
        except LAW_ERRORS as error:
            return self._fail(error)
        finally:
            if self._watchdog_s:
                signal.setitimer(signal.ITIMER_REAL, 0)
        if act.packets and self._arguments.protocol_version == frames.PROTOCOL_VERSION:
            # This version has no `replace`, and is spoken only where no packet waits.
            act = Act(act.tick, act.command, tuple([packet[:2] for packet in act.packets]), *act[3:])
        self._send(self._direct.transmit(act) if self._direct else act)

    def _boot(self, welcome: Welcome) -> None:
        if self._keeper:
            self._keeper.report(welcome.restart_ahead)
        if self._owns_process and welcome.timeout:
            self._watchdog_s = welcome.timeout + _WATCHDOG_MARGIN_S
        try:
            briefing = Briefing.from_map(welcome.briefing)
            if welcome.direct:
                self._direct = DirectRadio(self._network, self._arguments, briefing.id)
            with self._law_copy:
                self._craft = Craft(self._law_copy.load(), briefing)
        except MayNotListen as refusal:
            return self._leave(2, str(refusal))
        except LAW_ERRORS as error:
            return self._fail(error)
        if self._owns_process and not self._direct:
            self._down.block_between_messages()
        self._send(Ready(self._direct.endpoint if self._direct else ""))
        log.info("joined")

    def _fail(self, error: BaseException) -> None:
        """Report it, and stay for the Stop: leaving now would look like a death."""
        failure = describe_failure(error)
        log.error("%s", printable(failure.traceback or failure.cause, keep_lines=True))
        self._craft = None
        self._send(failure)

    def _send(self, frame: Frame) -> None:
        self._up.send(frames.encode(self._address, frame))

    def _say_hello(self) -> None:
        # A frame published before the groundsim has subscribed would be dropped without a word.
        if self._invited and self._heard and self._hello:
            self._send(self._hello)
            self._hello = None

    def _on_groundsim_subscription(self, message: bytes) -> None:
        self._heard = message[:1] == b"\x01"
        if self._heard:
            self._say_hello()
        else:
            self._on_hang_up()

    def _on_hang_up(self) -> None:
        if self._hello is None:
            self._loop.call_later(_WAIT_FOR_STOP_S, self._leave, 1, "the groundsim is gone")

    def _look_for_hang_up(self) -> None:
        # A send can swallow the up socket's signal. Looking once a second is cheaper than after every Act.
        if not self.exit_status.done():
            self._up.drain()
            self._loop.call_later(_WAIT_FOR_STOP_S, self._look_for_hang_up)

    def _on_connection_event(self, event: int, _: int) -> None:
        if event == zmq.EVENT_DISCONNECTED:
            self._on_hang_up()
        elif event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            self._blame_key()
        elif not self._invited and (self._probe is None or self._probe.done()):
            self._probe = self._loop.create_task(self._find_who_hung_up())

    async def _find_who_hung_up(self) -> None:
        """A groundsim hangs up on a wrong key without a word, and so does a tunnel with nothing behind it yet."""
        down, up = endpoints(self._arguments.groundsim)
        # The up port first, where a groundsim that has only just started does not warn of the probe.
        refused = await speaks_zeromq(down if self._refusals else up)
        self._refusals = self._refusals + 1 if refused else 0
        if self._refusals == _REFUSALS_TO_BLAME_KEY:
            self._blame_key()

    def _blame_key(self) -> None:
        held = f"the key in {self._arguments.key_file}" if self._arguments.key_file else "no key"
        reason = f"refused by {self._arguments.groundsim}: this agent has {held}, and needs the groundsim's --key"
        self._loop.call_later(_HANDSHAKE_PATIENCE_S, lambda: self._invited or self._leave(2, reason))

    def _give_up_joining(self, waited_s: float) -> None:
        if self._hello:
            self._leave(1, f"no groundsim answered at {self._arguments.groundsim} in {waited_s:g} s")

    def _leave(self, status: int, reason: str) -> None:
        if not self.exit_status.done():
            log.log(logging.ERROR if status else logging.INFO, "%s", printable(reason))
            self.exit_status.set_result(status)
            self._down.close()  # so that it takes no further step
            if self._probe:
                self._probe.cancel()

    def crash(self, context: dict[str, Any]) -> None:
        """End with an error that the event loop caught in a callback."""
        if not self.exit_status.done():
            self.exit_status.set_exception(context.get("exception") or RuntimeError(context["message"]))
