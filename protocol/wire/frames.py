"""The frames between an agent and the groundsim, and their msgpack codec. docs/protocol.md is the spec.

A frame is an address followed by the msgpack array [kind, field, ...]. The hot frames hold arrays as raw
bytes, which are cheap to encode and cannot be changed by whoever receives them.
"""

import math
import secrets
import struct
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

import msgpack

from ..contract import limits

PROTOCOL_VERSION = 1
EXTENDED_PROTOCOL_VERSION = 2
"""Adds the safety filter, thrusters and the radio's plan to a briefing, and packets that replace one another."""

# How many float64 values each sensor adds to `Sense.own`, in this order.
OWN_SENSOR_SIZES = {"position": 3, "velocity": 3, "attitude": 7, "orbit": 6, "propellant": 1}
SENSORS = (*OWN_SENSOR_SIZES, "contacts", "obstacles", "radio")

FORCE_AND_TORQUE = struct.Struct("<6d")
NO_COMMAND = FORCE_AND_TORQUE.pack(0, 0, 0, 0, 0, 0)
BURN = struct.Struct("<7d")  # the force and torque, then how many seconds they last
LET_BURN_FINISH = b""

# In direct mode an Act carries a stub in place of each payload: its size, and its place in the step.
# A Sense carries a ticket in place of each packet: its sender, its tick and that place.
STUB = struct.Struct(">IH")
TICKET = struct.Struct(">IIH")

# A craft id and a secret that its process makes up. Every address has one length, so none is a prefix
# of another, and only that process can send in its name or ask for its sensors.
ADDRESS_BYTES = 12


# A topic and an encoded payload, then True if it takes the place of a packet on that topic that still waits.
Published = tuple[str, bytes, *tuple[bool, ...]]


class FrameError(ValueError):
    """A peer sent bytes that are not a valid frame."""


class Invite(NamedTuple):
    """Groundsim: your subscription is in place, so you will hear my answer."""


class Hello(NamedTuple):
    """Agent: I would like to fly this craft."""

    version: int
    scenario: str  # fingerprint of the scenario that the agent was started with; "" to take any
    pid: int
    standby: bool  # wait for the craft's next scheduled restart instead of joining now


class Welcome(NamedTuple):
    """Groundsim: the craft is yours."""

    briefing: dict[str, Any]
    timeout: float  # s of wall time that a step may take; 0 is unlimited
    restart_ahead: bool  # a later restart is scheduled, which will need another process
    direct: bool  # packets go straight between agents


class Ready(NamedTuple):
    """Agent: my law is built."""

    endpoint: str = ""  # where it publishes, in direct mode


class Sense(NamedTuple):
    """Groundsim: what the craft's sensors read at this tick, and the packets since its last step."""

    tick: int
    own: bytes
    contact_ids: bytes
    contacts: bytes  # six float64 a contact: relative position and velocity
    obstacle_ids: bytes
    obstacles: bytes  # nine float64 an obstacle: relative position and velocity, half sides
    packets: tuple[bytes, ...]


class Act(NamedTuple):
    """Agent: my answer to the Sense of this tick."""

    tick: int
    command: bytes  # FORCE_AND_TORQUE, BURN or LET_BURN_FINISH
    packets: tuple[Published, ...] = ()
    subscriptions: dict[str, tuple[int, ...] | None] | None = None  # all of them, or None if unchanged
    neighbours: tuple[int, ...] | None = None  # None if unchanged
    telemetry: dict[str, float | bytes] | None = None  # bytes hold a float64 vector
    events: tuple[tuple[str, str], ...] = ()  # (kind, detail)


class Failure(NamedTuple):
    """Agent: my law raised an error."""

    cause: str
    traceback: str


class Refuse(NamedTuple):
    """Groundsim: you may not fly, or fly no longer."""

    reason: str


class Die(NamedTuple):
    """Groundsim: a scheduled fault ends your process now."""


class Stop(NamedTuple):
    """Groundsim: the run is over."""

    status: str


class Directory(NamedTuple):
    """Groundsim, in direct mode: where these craft now publish."""

    endpoints: dict[int, str]


class Receipt(NamedTuple):
    """Agent, in direct mode: the tickets whose packets reached my law, and those that never came."""

    heard: tuple[bytes, ...]
    missing: tuple[bytes, ...]


Frame = Hello | Invite | Refuse | Welcome | Ready | Sense | Act | Failure | Die | Stop | Directory | Receipt

# A frame's kind on the wire is its place in `Frame`, so new kinds go at the end.
_KINDS: tuple[Any, ...] = get_args(Frame)
_CODES = {kind: code for code, kind in enumerate(_KINDS)}
_SENSE_TYPES = (int, bytes, bytes, bytes, bytes, bytes, tuple)
_pack, _unpack = msgpack.Packer().pack, msgpack.unpackb


def new_address(craft: int) -> bytes:
    return craft.to_bytes(4, "big") + secrets.token_bytes(ADDRESS_BYTES - 4)


def craft_of(address: bytes) -> int:
    return int.from_bytes(address[:4], "big")


def encode(address: bytes, frame: Frame) -> bytes:
    return address + _pack((_CODES[type(frame)], *frame))


def decode(data: bytes) -> Frame:
    """The frame that follows the address in `data`. Raises FrameError and nothing else."""
    try:
        array = _unpack(data[ADDRESS_BYTES:], use_list=False, strict_map_key=False)
        if type(array) is not tuple or type(array[0]) is not int or array[0] < 0:
            raise ValueError("no frame kind")
        kind, fields = _KINDS[array[0]], array[1:]
        if kind is Sense and tuple(map(type, fields)) == _SENSE_TYPES:
            return tuple.__new__(Sense, fields)  # an agent's hot path
        if kind is Hello and type(fields[0]) is int and fields[0] != PROTOCOL_VERSION and not _is_whole_hello(fields):
            # A later version's Hello may have other fields, and must still get an answer.
            return Hello(fields[0], "", 0, False)
        frame = kind._make(fields)
        if _CHECKS[kind](frame):
            return frame
    except (TypeError, ValueError, IndexError, struct.error, msgpack.UnpackException) as error:
        raise FrameError(f"malformed frame: {error}") from None
    raise FrameError(f"a {kind.__name__} frame has a field of the wrong type or beyond its limit")


def _has_types(*types: type | tuple[type, ...]) -> Callable[[Any], bool]:
    return lambda frame: all(map(isinstance, frame, types))


def _is_whole_hello(fields: tuple[Any, ...]) -> bool:
    return len(fields) == len(Hello._fields) and _CHECKS[Hello](fields)


def _is_name(name: Any) -> bool:
    return type(name) is str and 0 < len(name) <= limits.MAX_NAME_CHARS


def _are_ids(ids: Any) -> bool:
    return type(ids) is tuple and all(type(craft) is int and 0 <= craft < limits.MAX_CRAFT for craft in ids)


def _is_reading(value: Any) -> bool:
    if type(value) is bytes:
        return len(value) % 8 == 0 and len(value) <= 8 * limits.MAX_TELEMETRY_LENGTH
    return type(value) in (float, int)


def _is_command(command: Any) -> bool:
    if len(command) == FORCE_AND_TORQUE.size:
        return all(map(math.isfinite, FORCE_AND_TORQUE.unpack(command)))
    return command == LET_BURN_FINISH or (all(map(math.isfinite, burn := BURN.unpack(command))) and burn[6] >= 0)


def _is_valid_act(act: Act) -> bool:
    tick, command, packets, subscriptions, neighbours, telemetry, events = act
    if type(tick) is not int or not _is_command(command):
        return False
    if type(packets) is not tuple or len(packets) > limits.MAX_PACKETS_PER_STEP:
        return False
    for packet in packets:
        topic, payload, replace = packet if len(packet) == 3 else (*packet, False)
        if not _is_name(topic) or type(payload) is not bytes or len(payload) > limits.MAX_PAYLOAD_BYTES:
            return False
        if type(replace) is not bool:
            return False
    if type(events) is not tuple or len(events) > limits.MAX_EVENTS_PER_STEP:
        return False
    for kind, detail in events:
        if not _is_name(kind) or type(detail) is not str or len(detail) > limits.MAX_DETAIL_CHARS:
            return False
    if subscriptions is not None and not (
        type(subscriptions) is dict
        and len(subscriptions) <= limits.MAX_TOPICS
        and all(_is_name(topic) and (ids is None or _are_ids(ids)) for topic, ids in subscriptions.items())
    ):
        return False
    if telemetry is not None and not (
        type(telemetry) is dict
        and len(telemetry) <= limits.MAX_TELEMETRY_NAMES
        and all(_is_name(name) and _is_reading(value) for name, value in telemetry.items())
    ):
        return False
    return neighbours is None or _are_ids(neighbours)


_CHECKS: dict[Any, Callable[[Any], bool]] = {
    Hello: _has_types(int, str, int, bool),
    Invite: _has_types(),
    Welcome: _has_types(dict, (int, float), bool, bool),
    Ready: _has_types(str),
    Sense: _has_types(*_SENSE_TYPES),
    Act: _is_valid_act,
    Failure: _has_types(str, str),
    Refuse: _has_types(str),
    Die: _has_types(),
    Stop: _has_types(str),
    Directory: _has_types(dict),
    Receipt: lambda receipt: all(type(part) is tuple and all(type(t) is bytes for t in part) for part in receipt),
}
