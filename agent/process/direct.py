"""Direct mode: packets go from this agent's own publisher straight to the craft that subscribe.

The groundsim still decides each packet's fate, but never sees one. It is told a packet's size, and when
that packet would have arrived it sends the receiver a ticket. The receiver holds what the real network
brings, and hands its law only the packets whose tickets have come.
"""

import contextlib
import logging
import os
import time
from collections import defaultdict, deque

import zmq

from ...protocol.transport.keys import is_loopback, own_address_towards
from ...protocol.transport.sockets import Network, raise_open_file_limit
from ...protocol.wire.frames import STUB, TICKET, Act, Receipt, Sense
from ...protocol.wire.packets import encode_packet
from ..api.outbox import Subscriptions
from .arguments import AgentArguments

# How long a ticket waits for a packet that the real network is slow to bring.
_PATIENCE_S = 2.0
# A packet that the channel loses gets no ticket, so the oldest held are let go.
_HELD_PER_SENDER = 4096


class MayNotListen(Exception):
    """The run is direct, and this agent was not given leave to publish where the others could reach it."""


def _prefix(sender: int, topic: str) -> bytes:
    # The end mark keeps the topic "a" from matching "ab".
    return sender.to_bytes(4, "big") + topic.encode() + b"\0"


class DirectRadio:
    def __init__(self, network: Network, arguments: AgentArguments, craft: int) -> None:
        self._network = network
        self._craft = craft
        self._directory: dict[int, str] = {}
        self._subscriptions: Subscriptions = {}
        self._wanted: set[tuple[int, str]] = set()  # (sender, topic)
        self._dropped: dict[tuple[int, str], float] = {}  # each with the time at which we stop listening
        self._prefixes: set[bytes] = set()
        self._connected: set[str] = set()
        self._held: defaultdict[bytes, dict[bytes, bytes]] = defaultdict(dict)  # by sender, then ticket
        self._tickets: dict[bytes, float] = {}  # each with the time at which we give up on it
        self._recent: deque[tuple[float, bytes]] = deque()
        self._in = network.subscriber(self._on_packet)
        self._out = network.publisher(self._on_subscription)
        self._out.socket.set(zmq.XPUB_VERBOSE, 1)
        # One paused subscriber must not block the rest. What it misses is counted from its tickets.
        self._out.socket.set(zmq.XPUB_NODROP, 0)
        self._out.socket.linger = 0
        self.endpoint = network.bind(self._out, _own_endpoint(arguments))

    def update_directory(self, endpoints: dict[int, str]) -> None:
        self._directory |= endpoints
        raise_open_file_limit(2 * len(self._directory) + 256)
        self._follow_subscriptions()

    def redeem(self, sense: Sense) -> tuple[Sense, Receipt]:
        """The Sense with packets in place of tickets, and the account of them for the groundsim."""
        self._in.drain()
        now = time.monotonic()
        self._tickets |= dict.fromkeys(sense.packets, now + _PATIENCE_S)
        packets, heard, missing = [], [], []
        for ticket, deadline in list(self._tickets.items()):
            if packet := self._held[ticket[:4]].pop(ticket, None):
                packets.append(packet)
                heard.append(ticket)
            elif now > deadline:
                missing.append(ticket)
            else:
                continue
            del self._tickets[ticket]
        return sense._replace(packets=tuple(packets)), Receipt(tuple(heard), tuple(missing))

    def transmit(self, act: Act) -> Act:
        """Publish the Act's packets, and return it with stubs in their place."""
        now, stubs = time.monotonic(), []
        if act.subscriptions is not None:
            self._subscriptions = act.subscriptions
        if act.subscriptions is not None or (self._dropped and min(self._dropped.values()) < now):
            self._follow_subscriptions()
        while self._recent and self._recent[0][0] < now - _PATIENCE_S:
            self._recent.popleft()
        for place, (topic, payload, *replace) in enumerate(act.packets):
            packet = encode_packet(self._craft, act.tick, topic, payload)
            message = _prefix(self._craft, topic) + TICKET.pack(self._craft, act.tick, place) + packet
            self._out.send(message)
            self._recent.append((now, message))
            stubs.append((topic, STUB.pack(len(payload), place), *replace))
        self._out.drain()
        return act._replace(packets=tuple(stubs))

    def _on_subscription(self, message: bytes) -> None:
        """What we published while this subscription was on its way went to no one, so it goes again."""
        if message[:1] == b"\x01":
            for _, recent in self._recent:
                if recent.startswith(message[1:]):
                    self._out.send(recent)

    def _on_packet(self, message: bytes) -> None:
        start = message.find(b"\0", 4) + 1
        ticket, held = message[start : start + TICKET.size], self._held[message[:4]]
        held[ticket] = message[start + TICKET.size :]
        if len(held) > _HELD_PER_SENDER:
            del held[next(iter(held))]

    def _follow_subscriptions(self) -> None:
        wanted = {
            (sender, topic)
            for topic, senders in self._subscriptions.items()
            for sender in (self._directory if senders is None else senders)
            if sender != self._craft and sender in self._directory
        }
        # Packets already on their way from a dropped sender still arrive, so we listen a little longer.
        now = time.monotonic()
        dropped = self._dropped | dict.fromkeys(self._wanted - wanted, now + _PATIENCE_S)
        self._wanted, self._dropped = wanted, {source: until for source, until in dropped.items() if until >= now}
        sources = wanted | self._dropped.keys()
        prefixes = {_prefix(sender, topic) for sender, topic in sources}
        endpoints = {self._directory[sender] for sender, _ in sources}
        self._in.drain()
        for prefix in prefixes - self._prefixes:
            self._in.socket.subscribe(prefix)
        for prefix in self._prefixes - prefixes:
            self._in.socket.unsubscribe(prefix)
        for endpoint in endpoints - self._connected:
            try:
                self._network.connect(self._in, endpoint)
            except zmq.ZMQError as error:
                # Another craft's mistake must not end this one. Its packets will be counted as missing.
                logging.getLogger("orbitswarm").warning("cannot subscribe at %r: %s", endpoint, error)
        for endpoint in self._connected - endpoints:
            with contextlib.suppress(zmq.ZMQError):
                self._in.socket.disconnect(endpoint)
        self._prefixes, self._connected = prefixes, endpoints
        self._in.drain()


def _own_endpoint(arguments: AgentArguments) -> str:
    if arguments.groundsim.startswith("ipc://"):
        return f"{arguments.groundsim}-{os.getpid()}"
    host = own_address_towards(arguments.groundsim)
    if not (is_loopback(host) or arguments.key_file or arguments.open):
        raise MayNotListen(f"this run is --direct, so this agent must listen on {host}; start it with --open")
    return f"tcp://{host}:*"
