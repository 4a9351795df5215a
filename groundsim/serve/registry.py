"""Which process flies which craft: joins, refusals, answers and deaths."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ...protocol.transport.sockets import Network
from ...protocol.wire import frames
from ...protocol.wire.frames import Act, Directory, Failure, Frame, Hello, Ready, Receipt, Refuse, Sense, Welcome
from .connections import Connections

log = logging.getLogger("orbitswarm")


@dataclass(slots=True, eq=False)
class AgentProcess:
    """One agent process that has said a valid Hello."""

    address: bytes
    craft: int
    pid: int
    standby: bool
    endpoint: str | None = None  # from its Ready


class Terms(NamedTuple):
    """What an agent must match to join."""

    protocol_versions: range
    fingerprint: str
    craft_count: int
    direct: bool


class AgentRegistry:
    """It only keeps track, and calls `on_change` when a wait may be over. The server decides."""

    def __init__(self, network: Network, address: str, terms: Terms, on_change: Callable[[], None]) -> None:
        self._terms, self._direct, self._on_change = terms, terms.direct, on_change
        self._by_address: dict[bytes, AgentProcess] = {}
        self.admitted: dict[int, AgentProcess] = {}
        """Welcomed, and not known to be dead."""
        self.waiting: list[AgentProcess] = []
        """Not yet admitted, in order of arrival."""
        self.booting: set[int] = set()
        """Admitted, and not yet Ready."""
        self.asked: dict[int, int] = {}
        """The tick of each Sense that has not been answered."""
        self.acts: dict[int, Act] = {}
        self.receipts: list[tuple[int, Receipt]] = []
        self.failures: dict[int, Failure] = {}
        self.disconnected: list[int] = []
        """Admitted craft whose connection closed."""
        self.frames_taken = 0
        self.connections = Connections(network, address, self._on_frame, self._on_hang_up)

    def admit(self, agent: AgentProcess, welcome: Welcome) -> None:
        self.waiting.remove(agent)
        self.admitted[agent.craft] = agent
        self.booting.add(agent.craft)
        self.connections.send(agent.address, welcome)

    def remove(self, craft: int, final_frame: Frame | None = None) -> AgentProcess | None:
        agent = self.admitted.pop(craft, None)
        self.booting.discard(craft)
        self.asked.pop(craft, None)
        self.acts.pop(craft, None)
        if agent:
            del self._by_address[agent.address]
            if final_frame is not None:  # a Die has no fields, so it is falsy
                self.connections.send(agent.address, final_frame)
        return agent

    def refuse(self, address: bytes, reason: str) -> None:
        log.warning("refused an agent for craft %d: %s", frames.craft_of(address), reason)
        if agent := self._by_address.pop(address, None):
            self.waiting.remove(agent)
        self.connections.send(address, Refuse(reason))

    def ask(self, senses: Iterable[tuple[int, Sense]]) -> None:
        for craft, sense in senses:
            # A craft that has just disconnected is still alive to the world, until the server says otherwise.
            if agent := self.admitted.get(craft):
                self.asked[craft] = sense.tick
                self.connections.send(agent.address, sense)
        self.connections.poll()

    def _on_frame(self, address: bytes, frame: Frame) -> None:
        agent = self._by_address.get(address)
        craft = agent.craft if agent and self.admitted.get(agent.craft) is agent else -1
        match frame:
            case Act() if self.asked.get(craft) == frame.tick and (not self._direct or _holds_stubs(frame)):
                del self.asked[craft]
                self.acts[craft] = frame
                self.frames_taken += 1
                if self.asked:
                    return
            case Receipt() if craft in self.asked and self._direct:
                self.receipts.append((craft, frame))
            case Failure() if craft in self.asked or craft in self.booting:
                self.failures[craft] = frame
                self.asked.pop(craft, None)
                self.booting.discard(craft)
            case Ready() if agent and craft in self.booting:
                self.booting.remove(craft)
                self.frames_taken += 1
                agent.endpoint = frame.endpoint
                log.info("craft %d joined, as process %d", craft, agent.pid)
                if self._direct:
                    self._exchange_endpoints(agent)
            case Hello() if agent is None:
                self._on_hello(address, frame)
            case _:
                kind = type(frame).__name__
                self.connections.drop(f"a late, duplicate or unasked {kind} from craft {frames.craft_of(address)}")
                return
        self._on_change()

    def _on_hello(self, address: bytes, hello: Hello) -> None:
        craft = frames.craft_of(address)
        if hello.version not in (taken := self._terms.protocol_versions):
            versions = f"it speaks protocol version {hello.version}, and the groundsim {taken[-1]}"
            needs_more = frames.PROTOCOL_VERSION not in taken
            why = ", because the scenario has [safety], a thruster or a link.rate" if needs_more else ""
            return self.refuse(address, f"{versions}{why}; give both the same orbitswarm and the same scenario")
        if hello.scenario not in ("", self._terms.fingerprint):
            return self.refuse(address, "it has another scenario; give both the same file, law and --set values")
        if craft >= self._terms.craft_count:
            return self.refuse(address, f"there is no craft {craft}; ids run from 0 to {self._terms.craft_count - 1}")
        self._by_address[address] = AgentProcess(address, craft, hello.pid, hello.standby)
        self.waiting.append(self._by_address[address])

    def _on_hang_up(self, address: bytes) -> None:
        agent = self._by_address.get(address)
        if agent is None:
            return
        if self.admitted.get(agent.craft) is agent:
            self.remove(agent.craft)
            self.disconnected.append(agent.craft)
        else:
            self.waiting.remove(self._by_address.pop(address))
        self._on_change()

    def _exchange_endpoints(self, newcomer: AgentProcess) -> None:
        others = [m for m in self.admitted.values() if m.endpoint and m is not newcomer]
        self.connections.send(newcomer.address, Directory({m.craft: m.endpoint or "" for m in others}))
        for agent in others:
            self.connections.send(agent.address, Directory({newcomer.craft: newcomer.endpoint or ""}))


def _holds_stubs(act: Act) -> bool:
    return all(len(packet[1]) == frames.STUB.size for packet in act.packets)
