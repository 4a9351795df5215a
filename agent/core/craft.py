"""One craft as a state machine: Sense in, Act out, with no sockets, clock or files."""

import logging
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...protocol.contract.briefing import Briefing, safety_sensors
from ...protocol.contract.limits import MAX_ERROR_CHARS
from ...protocol.contract.names import users_traceback
from ...protocol.maths.ticks import time_of
from ...protocol.wire.frames import BURN, FORCE_AND_TORQUE, LET_BURN_FINISH, Act, Failure, Sense
from ...protocol.wire.packets import PacketError, decode_packet
from ..api.law import Burn, Command, Law
from ..api.misuse import LawError
from ..api.observation import Message, Observation, sensor_offsets
from ..safety.filter import SafetyFilter

# A law that calls `sys.exit` has failed; it has not been killed.
LAW_ERRORS = (Exception, SystemExit)

_ZERO = [0.0, 0.0, 0.0]
_NOTHING_TO_SEND = ((), None, None, None, ())


class Craft:
    """Runs one law. Whatever the law raises comes out of these methods, for `describe_failure`."""

    def __init__(self, law_class: type[Law], briefing: Briefing) -> None:
        self.briefing = briefing
        self.law = law_class(briefing)
        self._outbox = Law.outbox_of(self.law)
        declared = law_class.sensors_for(self.law.params)
        self._filter = briefing.safety and SafetyFilter(briefing.safety, briefing, self._outbox)
        filters = safety_sensors(bool(briefing.orbit), briefing.craft) if self._filter else ()
        self.all_offsets = sensor_offsets({*declared, *filters})
        """Of every sensor on board. The law is given only those that it declared."""
        self._offsets = {sensor: self.all_offsets[sensor] for sensor in declared}
        self._burn: tuple[Sequence[float], Sequence[float], float] | None = None  # its force, torque and end
        self.law.start()

    def step(self, sense: Sense) -> Act:
        now = time_of(sense.tick, self.briefing.tick)
        inbox = self._read(sense.packets) if sense.packets else []
        answer = self.law.step(Observation(now, inbox, sense, self._offsets))
        if isinstance(answer, Burn) or (answer is None and self._burn and now < self._burn[2]):
            command = self._burning(answer, sense, now)
        else:
            self._burn = None
            force, torque = self._checked(answer)
            if self._filter:
                force = self._filter.apply(force, sense, Observation(now, [], sense, self.all_offsets))
            command = FORCE_AND_TORQUE.pack(*force, *torque)
        sent = _NOTHING_TO_SEND if self._outbox.is_empty else self._outbox.take()
        # As Act(...), without the Python-level constructor of a named tuple.
        return tuple.__new__(Act, (sense.tick, command, *sent))

    def _burning(self, burn: Burn | None, sense: Sense, now: float) -> bytes:
        """The command for a new burn, or for one that is under way."""
        command = LET_BURN_FINISH
        if burn:
            force, torque = self._checked(Command(burn.force, burn.torque))
            if not (isinstance(burn.duration, Real) and 0 <= burn.duration < math.inf):
                raise LawError(f"a burn's duration must be a finite number of seconds, not {burn.duration!r:.80}")
            self._burn = force, torque, now + float(burn.duration)
            command = BURN.pack(*force, *torque, burn.duration)
        if self._filter and self._burn:
            force, torque, end_s = self._burn
            share = min(1.0, (end_s - now) / self.briefing.craft.period)
            held = self._filter.apply(force, sense, Observation(now, [], sense, self.all_offsets), share)
            if held is not force:
                self._burn = None
                return FORCE_AND_TORQUE.pack(*held, *(share * part for part in torque))
        return command

    def _read(self, packets: tuple[bytes, ...]) -> list[Message]:
        inbox = []
        known_tick, sent_at = -1, 0.0
        for packet in packets:
            try:
                sender, sent_tick, topic, payload = decode_packet(packet)
            except PacketError as error:
                logging.getLogger("orbitswarm").warning("dropped a packet: %s", error)
                continue
            if sent_tick != known_tick:
                known_tick, sent_at = sent_tick, time_of(sent_tick, self.briefing.tick)
            inbox.append(Message(sender, topic, sent_at, payload))
        return inbox

    def _checked(self, command: Command | None) -> tuple[Sequence[float], Sequence[float]]:
        if command is None:
            return _ZERO, _ZERO
        if not isinstance(command, Command):
            raise LawError(
                f"step must return Command(force=...), Burn(force, duration) or None, not a {type(command).__name__}"
            )
        force = _ZERO if command.force is None else _three_numbers(command.force, "force")
        torque = _ZERO if command.torque is None else _three_numbers(command.torque, "torque")
        if self.briefing.craft.inertia is None and torque != _ZERO:
            raise LawError("the law commands a torque, but this craft has no `inertia` in the scenario")
        return force, torque


def _three_numbers(vector: Any, name: str) -> list[float]:
    if type(vector) is tuple and len(vector) == 3:
        # The usual case of a lean law, checked without numpy. Any doubt goes the long way round.
        x, y, z = vector
        if type(x) is type(y) is type(z) is float and math.isfinite(x + y + z):
            return [x, y, z]
    try:
        array = np.asarray(vector)
    except ValueError:
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise LawError(f"the {name} must be three real numbers, not {vector!r:.80}")
    if array.shape != (3,):
        raise LawError(f"the {name} has shape {array.shape}; it must be three numbers, shape (3,)")
    x, y, z = values = array.tolist()
    if not (math.isfinite(x) and math.isfinite(y) and math.isfinite(z)):
        raise LawError(f"the {name} is not finite (NaN or infinity): {values}")
    return values


def describe_failure(error: BaseException) -> Failure:
    """The error and its traceback, less the frames of the shell that called the law."""
    cause = str(error) if isinstance(error, LawError) else f"{type(error).__name__}: {error}"
    texts = (cause[:MAX_ERROR_CHARS], users_traceback(error)[-MAX_ERROR_CHARS:])
    return Failure(*(text.encode(errors="replace").decode() for text in texts))
