"""ZeroMQ sockets as both sides use them: never dropping silently, and served from an asyncio loop."""

import asyncio
import contextlib
import hmac
import resource
import time
from collections.abc import Callable
from functools import partial
from socket import AF_INET, AF_INET6
from typing import Any

import zmq
import zmq.backend
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from ..contract.limits import MAX_FRAME_BYTES

_LINGER_MS = 1000
_BLOCKING_S = 0.15
# A host that acknowledges nothing for this long is gone, which is how a cut cable shows. Its kernel does the
# acknowledging, so a process that is only paused keeps its connections.
_HOST_SILENCE_S = 10
# Through a tunnel the kernel sees only the near end, so an agent also pings the groundsim's process.
_PING_EVERY_MS, _PING_TIMEOUT_MS = 5000, 60_000
_GREETING_PATIENCE_S = 5.0
_EVENTS, _READABLE, _NO_WAIT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.DONTWAIT)

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


def endpoints(address: str) -> tuple[str, str]:
    """The groundsim's two endpoints: down to the agents, and up from them. Over TCP, a port and the next."""
    if address.startswith("ipc://"):
        return f"{address}-down", f"{address}-up"
    host, _, port = address.rpartition(":")
    return address, f"{host}:{int(port) + 1}"


async def speaks_zeromq(endpoint: str) -> bool:
    """Whether a ZeroMQ socket is behind `tcp://HOST:PORT`. It greets first, before any key is asked for."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    family = AF_INET6 if "[" in host else AF_INET
    try:
        async with asyncio.timeout(_GREETING_PATIENCE_S):
            reader, writer = await asyncio.open_connection(host.strip("[]"), int(port), family=family)
            with contextlib.closing(writer):
                return await reader.read(1) == b"\xff"
    except OSError:
        return False


def raise_open_file_limit(files_needed: int) -> bool:
    """False if the system will not allow that many."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= files_needed:
        return True
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (files_needed, hard))
    except (ValueError, OSError):
        return False
    return True


class Port:
    """One socket, which hands each message that it receives to `on_message`.

    It watches the socket's descriptor directly, because zmq.asyncio costs several times as much a tick.
    That descriptor signals only a change, and any call on the socket may swallow the signal. So `drain`
    reads until nothing is left, and whoever uses the socket outside `on_message` calls `drain` after.
    """

    connection: int | None = None
    """On a TracingPort, the descriptor of the connection that brought the latest message."""

    def __init__(self, socket: zmq.Socket, on_message: Callable[[bytes], None]) -> None:
        self.socket = socket
        # The compiled method, without pyzmq's Python wrapper round it.
        self.send: Callable[[bytes], Any] = partial(zmq.backend.Socket.send, socket, flags=_NO_WAIT)
        """Raises zmq.Again where a plain PUB socket would drop the message."""
        self._on_message = on_message
        self._descriptor: Any = socket.get(zmq.FD)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._descriptor, self.drain)
        self._loop.call_soon(self.drain)
        self._closed = False

    def drain(self) -> None:
        socket = self.socket
        while not self._closed and socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            self._on_message(socket.recv())

    def block_between_messages(self) -> None:
        """From now on, once woken, wait on this socket for a while before going back to the loop.

        For a process with one busy socket. It spares each message a trip through the loop and two status
        queries, which on cold caches cost more than most laws do. Timers and other ports run late by
        up to twice `_BLOCKING_S`.
        """
        self.socket.set(zmq.RCVTIMEO, round(1000 * _BLOCKING_S))
        self._loop.add_reader(self._descriptor, self._receive_blocking)

    def _receive_blocking(self) -> None:
        receive, on_message, until = self.socket.recv, self._on_message, time.monotonic() + _BLOCKING_S
        while not self._closed and time.monotonic() < until:
            try:
                message = receive()
            except zmq.Again:
                break
            on_message(message)
        # Not `drain`: answering each frame brings the next, so that might never return to the loop.
        if not self._closed and self.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            self._loop.call_soon(self._receive_blocking)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._descriptor)
            self.socket.close()


class TracingPort(Port):
    """A TCP socket's port that keeps track of `connection`, at some cost to each message."""

    def drain(self) -> None:
        while not self._closed and self.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            message = self.socket.recv(copy=False)
            self.connection = message.get(zmq.SRCFD)  # type: ignore[assignment]
            self._on_message(message.bytes)


class Network:
    """One process's sockets. Make it in that process: a ZeroMQ context does not survive a fork.

    With a `secret_key` every connection is encrypted, and both ends must hold that same key.
    """

    def __init__(self, secret_key: bytes | None = None) -> None:
        self._context = zmq.Context()
        self._context.linger = _LINGER_MS
        self._ports: list[Port] = []
        self._keys = (zmq.curve_public(secret_key), secret_key) if secret_key else None
        self._authenticator: Port | None = None

    def publisher(self, on_subscription: Callable[[bytes], None]) -> Port:
        """An XPUB: it tells of each subscription and of its end, and refuses rather than drops when full."""
        port = self._port(zmq.XPUB, on_subscription)
        port.socket.set(zmq.XPUB_NODROP, 1)
        return port

    def subscriber(self, on_message: Callable[[bytes], None], port_class: type[Port] = Port) -> Port:
        """A SUB. It sends next to nothing, so it is the end at which a cut cable is sure to show."""
        port = self._port(zmq.SUB, on_message, port_class)
        port.socket.linger = 0
        # Keepalive covers an idle connection, and this one with a ping under way; libzmq ignores it on macOS.
        # A publisher must not have it: Linux also counts the time for which a paused reader's buffer is full.
        port.socket.set(zmq.TCP_MAXRT, 1000 * _HOST_SILENCE_S)
        return port

    def bind(self, port: Port, endpoint: str) -> str:
        """Returns the endpoint with any wildcard port filled in."""
        socket = port.socket
        # A frame somewhat over the limit is read, logged and dropped. A far larger one cuts its sender off.
        socket.set(zmq.MAXMSGSIZE, 2 * MAX_FRAME_BYTES)
        socket.set(zmq.BACKLOG, 4096)
        socket.set(zmq.IPV6, "[" in endpoint)
        if self._keys:
            self._start_authenticator()
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
        socket.bind(endpoint)
        return socket.get_string(zmq.LAST_ENDPOINT)

    def connect(self, port: Port, endpoint: str, ping: bool = False) -> None:
        """Only `ping` a peer that waits for answers, because the queue from it then has no bound."""
        socket = port.socket
        socket.set(zmq.IPV6, "[" in endpoint)
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_serverkey = self._keys[0]
        if ping:
            # libzmq 4.3 aborts the process if a ping falls due on a broken connection whose queue is full.
            socket.set(zmq.RCVHWM, 0)
            socket.set(zmq.HEARTBEAT_IVL, _PING_EVERY_MS)
            socket.set(zmq.HEARTBEAT_TIMEOUT, _PING_TIMEOUT_MS)
        socket.connect(endpoint)

    def watch(self, port: Port, events: int, on_event: Callable[[int, int], None]) -> Port:
        """Report these of ZeroMQ's connection events on a port, each with its value. Returns their own port."""

        def read_event(first_part: bytes) -> None:
            report = parse_monitor_message([first_part, monitor.socket.recv()])
            on_event(int(report["event"]), int(report["value"]))

        monitor = Port(port.socket.get_monitor_socket(events), read_event)
        self._ports.append(monitor)
        return monitor

    def close(self) -> None:
        """Waits a moment for what has been sent to leave."""
        for port in self._ports:
            with contextlib.suppress(zmq.ZMQError):
                port.socket.disable_monitor()
            port.close()
        self._context.term()

    def _port(self, kind: int, on_message: Callable[[bytes], None], port_class: type[Port] = Port) -> Port:
        socket = self._context.socket(kind)
        for option in (zmq.TCP_KEEPALIVE, zmq.TCP_KEEPALIVE_IDLE, zmq.TCP_KEEPALIVE_INTVL):
            socket.set(option, 1)
        socket.set(zmq.TCP_KEEPALIVE_CNT, _HOST_SILENCE_S)
        self._ports.append(port_class(socket, on_message))
        return self._ports[-1]

    def _start_authenticator(self) -> None:
        """Answer ZeroMQ's authentication requests. Without this, CURVE lets in any client key."""
        if self._authenticator or not self._keys:
            return
        allowed = z85.decode(self._keys[0])

        def answer(version: bytes) -> None:
            request_id, *_, client_key = authenticator.socket.recv_multipart()
            verdict = b"200" if hmac.compare_digest(client_key, allowed) else b"400"
            authenticator.socket.send_multipart([version, request_id, verdict, b"", b"", b""])

        authenticator = self._authenticator = self._port(zmq.REP, answer)
        authenticator.socket.bind("inproc://zeromq.zap.01")
