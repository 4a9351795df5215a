"""Step a law by hand, for its unit tests: no processes, no scenario and no physics."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...protocol.contract.briefing import Briefing, CraftProperties
from ...protocol.contract.names import NOTICES
from ...protocol.maths.arrays import WIRE_FLOAT, WIRE_ID
from ...protocol.wire.frames import OWN_SENSOR_SIZES, Sense
from ...protocol.wire.packets import decode_packet, encode_packet, encode_payload
from ..api.law import Burn, Command, Law
from ..api.misuse import LawError
from ..api.observation import Message
from ..api.outbox import Subscriptions
from .craft import Craft

_ZERO = (0.0, 0.0, 0.0)


class Bench:
    """One craft of a swarm of `count`, with every check and encoding of a real flight.

    `briefing` overrides fields of the Briefing, such as `frame` or `orbit`.
    """

    def __init__(
        self,
        law_class: type[Law],
        params: Mapping[str, Any] | None = None,
        *,
        id: int = 0,
        count: int = 2,
        tick: float = 1.0,
        mass: float = 1.0,
        **briefing: Any,
    ) -> None:
        briefing.setdefault("craft", CraftProperties(mass=mass, period=tick))
        self._craft = Craft(
            law_class, Briefing(id, tuple(range(count)), tick=tick, params=dict(params or {}), **briefing)
        )
        self.law: Any = self._craft.law
        self.published: list[Message] = []
        """What the last step published, as a receiver would get it."""
        self.subscriptions: dict[str, tuple[int, ...] | None] = {}
        self.neighbours: tuple[int, ...] = ()
        self.telemetry: dict[str, Any] = {}
        self.events: list[tuple[str, str]] = []
        # Each with the tick from which it holds. A test may begin in mid-flight, so those of `start` always have.
        self._subscribed: list[tuple[float, Subscriptions]] = [(-math.inf, Law.outbox_of(self.law).subscriptions or {})]

    def step(
        self,
        t: float = 0.0,
        *,
        position: ArrayLike = _ZERO,
        velocity: ArrayLike = _ZERO,
        attitude: ArrayLike = (0.0, 0.0, 0.0, 1.0),
        angular_velocity: ArrayLike = _ZERO,
        position_eci: ArrayLike = _ZERO,
        velocity_eci: ArrayLike = _ZERO,
        propellant: float = 0.0,
        contacts: Mapping[int, tuple[ArrayLike, ArrayLike]] | None = None,
        obstacles: Mapping[int, tuple[ArrayLike, ArrayLike, ArrayLike]] | None = None,
        inbox: Iterable[Message] = (),
    ) -> Any:
        """The law's command or burn, as arrays, before any saturation. None only while it lets a burn finish.

        `contacts` maps an id to its relative (position, velocity); `obstacles` adds the half sides.
        Of `inbox`, the law gets what other craft sent while it was subscribed to them.
        """
        readings = {
            "position": [position],
            "velocity": [velocity],
            "attitude": [attitude, angular_velocity],
            "orbit": [position_eci, velocity_eci],
            "propellant": [propellant],
        }
        own = [part for name in OWN_SENSOR_SIZES if name in self._craft.all_offsets for part in readings[name]]
        tick = round(t / self._craft.briefing.tick)
        packets = self._receive(inbox, tick)
        act = self._craft.step(Sense(tick, _floats(own), *_rows(contacts), *_rows(obstacles), packets))

        self.published = [
            Message(self.law.id, topic, t, decode_packet(encode_packet(0, tick, topic, payload))[3])
            for topic, payload, *_ in act.packets
        ]
        if act.subscriptions is not None:
            self.subscriptions = act.subscriptions
            self._subscribed.append((tick, act.subscriptions))
        if act.neighbours is not None:
            self.neighbours = act.neighbours
        for name, value in (act.telemetry or {}).items():
            self.telemetry[name] = np.frombuffer(value, WIRE_FLOAT) if isinstance(value, bytes) else value
        self.events += [event for event in act.events if event[0] not in NOTICES]
        force, torque, duration = np.split(np.frombuffer(act.command, WIRE_FLOAT).copy(), [3, 6])
        if not act.command:
            return None
        return Burn(force, float(duration[0]), torque) if len(duration) else Command(force, torque)

    def _receive(self, inbox: Iterable[Message], tick: int) -> tuple[bytes, ...]:
        briefing, packets = self._craft.briefing, []
        for sender, topic, sent_at, payload in inbox:
            if sender not in briefing.roster:
                raise LawError(f"a packet is from craft {sender}, but with count={len(briefing.roster)} there is none")
            sent_tick = round(sent_at / briefing.tick)
            if sent_tick >= tick:
                raise LawError(
                    f"a packet sent at t = {sent_at:g} s cannot have arrived by t = {tick * briefing.tick:g} s: "
                    f"each takes at least one tick ({briefing.tick:g} s)"
                )
            subscribed = next(topics for since, topics in reversed(self._subscribed) if since <= sent_tick)
            senders = subscribed.get(topic, ())
            if sender != briefing.id and (senders is None or sender in senders):
                packets.append(encode_packet(sender, sent_tick, topic, encode_payload(payload)))
        return tuple(packets)


def _floats(parts: Iterable[ArrayLike]) -> bytes:
    return b"".join(np.asarray(part, WIRE_FLOAT).tobytes() for part in parts)


def _rows(by_id: Mapping[int, tuple[ArrayLike, ...]] | None) -> tuple[bytes, bytes]:
    rows = sorted((by_id or {}).items())
    ids = np.array([row_id for row_id, _ in rows], WIRE_ID)
    return ids.tobytes(), _floats(part for _, parts in rows for part in parts)
