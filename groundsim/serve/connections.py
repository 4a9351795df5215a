"""The groundsim's two sockets: who may hear what, and which frames are let in."""

import logging
from collections.abc import Callable

import zmq

from ...protocol.contract.limits import MAX_FRAME_BYTES
from ...protocol.transport.sockets import HANDSHAKE_FAILED, Network, Port, TracingPort, endpoints
from ...protocol.wire import frames
from ...protocol.wire.frames import ADDRESS_BYTES, Frame, FrameError, Hello, Invite

log = logging.getLogger("orbitswarm")

_STRAYS_LOGGED_IN_FULL = 100


class Connections:
    """A peer exists from when it subscribes to an address until either of its connections closes."""

    def __init__(
        self,
        network: Network,
        address: str,
        on_frame: Callable[[bytes, Frame], None],
        on_hang_up: Callable[[bytes], None],
    ) -> None:
        self.peers: set[bytes] = set()
        self.strays = 0
        self._on_frame, self._on_hang_up = on_frame, on_hang_up
        self._down = network.publisher(self._on_subscription)
        # We grant each subscription ourselves: one to the empty topic would hear every craft's sensors.
        self._down.socket.set(zmq.XPUB_MANUAL, 1)
        self._up_connections: dict[bytes, int] = {}  # by address
        over_tcp = address.startswith("tcp://")
        self._up = network.subscriber(self._on_message, TracingPort if over_tcp else Port)
        self._up.socket.subscribe(b"")
        if over_tcp:
            refusal = "a connection that failed its handshake; it may have the wrong key"
            network.watch(self._down, HANDSHAKE_FAILED, lambda *_: self.drop(refusal))
            self._up_closings = network.watch(self._up, zmq.EVENT_DISCONNECTED, self._on_up_closed)
        for port, endpoint in zip((self._down, self._up), endpoints(address), strict=True):
            network.bind(port, endpoint)

    def send(self, address: bytes, frame: Frame) -> None:
        """Follow a run of these with `poll`."""
        try:
            self._down.send(frames.encode(address, frame))
        except zmq.Again:
            # Lockstep never gets here: it has one frame out for each peer, and the queue holds a thousand.
            log.warning("craft %d has stopped reading its frames", frames.craft_of(address))

    def poll(self) -> None:
        """Take in whatever has come, including a hang-up whose signal a send swallowed."""
        self._up.drain()
        self._down.drain()

    def drop(self, what: str) -> None:
        self.strays += 1
        if self.strays <= _STRAYS_LOGGED_IN_FULL or self.strays.bit_count() == 1:
            log.warning("dropped %s (%d dropped so far)", what, self.strays)

    def _on_subscription(self, message: bytes) -> None:
        subscribing, address = message[:1] == b"\x01", message[1:]
        if subscribing and len(address) == ADDRESS_BYTES and address not in self.peers:
            self.peers.add(address)
            self._down.socket.subscribe(address)
            self.send(address, Invite())
        elif message[:1] != b"\x00":
            self.drop(f"a subscription to {address[:ADDRESS_BYTES]!r}, which is not a new agent's address")
        else:
            self._hang_up(address)

    def _on_up_closed(self, _: int, connection: int) -> None:
        for address in [address for address, own in self._up_connections.items() if own == connection]:
            self._hang_up(address)

    def _hang_up(self, address: bytes) -> None:
        self._up_connections.pop(address, None)
        if address in self.peers:
            self.peers.remove(address)
            self._on_hang_up(address)

    def _on_message(self, data: bytes) -> None:
        address = data[:ADDRESS_BYTES]
        if len(data) > MAX_FRAME_BYTES:
            return self.drop(f"an oversized frame of {len(data)} bytes")
        if address not in self.peers:
            return self.drop(f"a frame of {len(data)} bytes from an unknown address")
        try:
            frame = frames.decode(data)
        except FrameError as error:
            return self.drop(f"a frame from craft {frames.craft_of(address)}: {error}")
        if type(frame) is Hello and self._up.connection is not None:
            self._up_closings.drain()  # first, because a closed connection's descriptor is used again
            self._up_connections[address] = self._up.connection
        self._on_frame(address, frame)
