"""Where each craft was at t = 0, which decides the links to keep. Craft ask each other until they know."""

import math
import struct
from collections.abc import Collection

from ... import Law, Observation, Vector
from ...onboard.elliptic import EllipticModel
from ...toolkit.vectors import ZERO, plus

TOPIC = "o"

_ASKING = struct.Struct("<?")
_START = struct.Struct("<H3f")
_STEP_BACK_S = 1.0


class Starts:
    """A packet says whether its sender is asking, then lists every start that it knows, by id.

    A craft remembers its own start and its listed partners'. So a restarted craft can be told its own.
    """

    def __init__(self, law: Law, partners: Collection[int], model: EllipticModel | None) -> None:
        self._law = law
        self._wanted = {law.id, *partners}
        self._model = model
        self._known: dict[int, Vector] = {}
        self._stepped = self._owes_answer = False
        self.heard_from: set[int] = set()
        """The craft that have told us all that they know."""
        law.radio.subscribe(TOPIC)

    def update(self, obs: Observation) -> None:
        if not self._stepped and not self._law.briefing.restarted:
            # Rounded as a packet rounds it, so that both ends of a link judge the same numbers.
            self._learn(_START.pack(self._law.id, *self._coast_back(obs)))
            self._owes_answer = True
        self._stepped = True
        for message in obs.inbox:
            if message.topic == TOPIC:
                self._owes_answer |= _ASKING.unpack_from(message.payload)[0]
                self._learn(message.payload[_ASKING.size :])
                self.heard_from.add(message.sender)

    def knows(self, craft: int) -> bool:
        return craft in self._known

    def distance_to(self, partner: int) -> float | None:
        """At t = 0, in metres. None until both starts are known."""
        own, theirs = self._known.get(self._law.id), self._known.get(partner)
        return math.dist(own, theirs) if own and theirs else None

    def send(self, asking: bool) -> None:
        """Call at each chance to send. It stays silent unless it asks or was asked."""
        if asking or self._owes_answer:
            rows = [_START.pack(craft, *start) for craft, start in self._known.items()]
            self._law.radio.publish(TOPIC, _ASKING.pack(asking) + b"".join(rows), replace=True)
            self._owes_answer = False

    def _learn(self, rows: bytes) -> None:
        for craft, x, y, z in _START.iter_unpack(rows):
            if craft in self._wanted:
                self._known[craft] = x, y, z

    def _coast_back(self, obs: Observation) -> Vector:
        """A craft that starts late has coasted since t = 0."""
        position, velocity = tuple(obs.position.tolist()), tuple(obs.velocity.tolist())
        steps = math.ceil(obs.t / _STEP_BACK_S)
        for step in range(steps):
            h = -obs.t / steps
            drift = self._model.acceleration(obs.t + step * h, position, velocity) if self._model else ZERO
            position, velocity = plus(position, plus(velocity, drift, h / 2), h), plus(velocity, drift, h)
        return position
