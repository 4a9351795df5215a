"""Measurements and beacons: what the springs work from, and how a craft knows who is alive."""

import struct
from collections.abc import Collection, Iterable

import numpy as np

from ... import Contacts, Law, NeighbourTable, Observation
from .forces import Measurement
from .parameters import Timing, periods_in

MEASUREMENT_TOPIC = "meas"
BEACON_TOPIC = "beacon"
# A sensed craft is given up after this many beacon periods of silence.
BEACONS_MISSED = 10

# Whom the sender measured, and that craft's position and velocity minus the sender's.
ENTRY = struct.Struct("<H6f")


class Crosslink:
    """A craft's partners are those that it exchanges measurements with: its neighbours, present and proposed."""

    def __init__(self, law: Law, timing: Timing, *, measurements: bool, beacons: bool) -> None:
        self._law = law
        self._timing = timing
        self._sends_measurements = measurements
        self._sends_beacons = beacons
        self._measurements = NeighbourTable(law, MEASUREMENT_TOPIC, timing.timeout)
        self._beacons = NeighbourTable(law, BEACON_TOPIC, BEACONS_MISSED * timing.beacon)
        # Beacons take turns, so that they do not all land on one tick.
        self._beacon_lead_s = timing.beacon * law.id / len(law.briefing.roster)
        self._beacons_due = -1
        self._partners: frozenset[int] = frozenset()
        self._watched: frozenset[int] = frozenset()
        self._sensed_ids: bytes | None = None
        self.silent: set[int] = set()
        """The craft that this one takes for dead. Any other is taken for alive."""

    def listen(self, obs: Observation) -> bool:
        """Take in the inbox. True if `silent` changed."""
        measurements, beacons = self._measurements, self._beacons
        if not any([measurements.update(obs), beacons.update(obs)]):
            return False
        # Packets that were on their way when we stopped listening must not start a timeout.
        for craft in measurements.latest.keys() - self._partners:
            measurements.forget(craft)
        for craft in beacons.latest.keys() - self._watched:
            beacons.forget(craft)
        if self._sends_beacons:
            # A partner's silence tells sooner than its beacons' would. Its next beacon brings it back.
            for craft in list(measurements.silent):
                measurements.forget(craft)
                beacons.forget(craft)
                beacons.silent[craft] = None
        before = self.silent
        self.silent = (beacons.silent.keys() | measurements.silent.keys()) - measurements.latest.keys()
        return self.silent != before

    def watch(self, sensed: Iterable[int], t: float) -> None:
        """Listen for the beacons of these craft only, so that the cost does not grow with the swarm."""
        before, self._watched = self._watched, frozenset(sensed)
        if self._watched != before:
            for craft in before - self._watched - self._beacons.silent.keys():
                self._beacons.forget(craft)
            self._beacons.expect(sorted(self._watched - before), t)
            self._law.radio.subscribe(BEACON_TOPIC, self._watched)

    def set_partners(self, partners: Collection[int], t: float) -> None:
        before, self._partners = self._partners, frozenset(partners)
        self._sensed_ids = None
        if self._sends_measurements:
            for craft in before - self._partners:
                self._measurements.forget(craft)
            self._measurements.expect(sorted(self._partners - before), t)
            self._law.radio.subscribe(MEASUREMENT_TOPIC, self._partners)

    def send_beacon_if_due(self, t: float) -> None:
        due = periods_in(t + self._beacon_lead_s, self._timing.beacon)
        if due != self._beacons_due and self._sends_beacons:
            self._beacons_due = due
            self._law.radio.publish(BEACON_TOPIC, None, replace=True)

    def send_measurements(self, contacts: Contacts) -> None:
        entries = [ENTRY.pack(craft, *position, *velocity) for craft, position, velocity in self._sense(contacts)]
        self._law.radio.publish(MEASUREMENT_TOPIC, b"".join(entries), replace=True)

    def received(self, neighbours: Iterable[int], t: float) -> list[Measurement]:
        """What each neighbour last measured of this craft, turned round."""
        own_id, latest, found = self._law.id, self._measurements.latest, []
        for craft in neighbours:
            if message := latest.get(craft):
                for target, x, y, z, vx, vy, vz in ENTRY.iter_unpack(message.payload):
                    if target == own_id:
                        found.append((craft, t - message.sent_at, -x, -y, -z, -vx, -vy, -vz))
                        break
        return found

    def sensed(self, neighbours: Collection[int], contacts: Contacts) -> list[Measurement]:
        """What this craft measures of its neighbours now."""
        return [
            (craft, 0.0, x, y, z, vx, vy, vz)
            for craft, (x, y, z), (vx, vy, vz) in self._sense(contacts)
            if craft in neighbours
        ]

    def _sense(self, contacts: Contacts) -> Iterable[tuple[int, list[float], list[float]]]:
        """The id, position and velocity of each partner in range."""
        ids, position, velocity = contacts
        if (sensed_ids := ids.tobytes()) != self._sensed_ids:
            rows = {craft: row for row, craft in enumerate(ids.tolist()) if craft in self._partners}
            self._sensed_ids, self._in_range, self._rows = sensed_ids, list(rows), np.array([*rows.values()], np.intp)
        return zip(
            self._in_range, position.take(self._rows, 0).tolist(), velocity.take(self._rows, 0).tolist(), strict=True
        )
