"""Who a craft's neighbours are: a fixed list, its own Gabriel test, or the outcome of the vote."""

from collections.abc import Iterable

import numpy as np

from ... import Contacts, Law, Observation
from .crosslink import Crosslink
from .graphs import gabriel_rows
from .layouts import RestOffsets
from .parameters import periods_in
from .vote import FORCED, SHARE_TOPIC, Ballot, share

SWITCH_EVENT = "switch"


class Topology:
    """The fixed topology. A silent neighbour has no spring until it is heard again."""

    def __init__(self, law: Law, crosslink: Crosslink, planned: Iterable[int] = ()) -> None:
        self._law = law
        self._crosslink = crosslink
        self._planned = frozenset(planned)
        self._partners: frozenset[int] = frozenset()
        self.neighbours: tuple[int, ...] = ()

    def update(self, obs: Observation, contacts: Contacts) -> None:
        if self._crosslink.listen(obs) or self._partners != self._planned:
            self._set_partners(self._planned, obs.t)
            self._set_neighbours(self._planned)

    def send(self) -> None:
        """Called once in each sending period."""

    def _set_neighbours(self, ids: Iterable[int], switch: str | None = None) -> None:
        neighbours = tuple(sorted(set(ids) - self._crosslink.silent))
        if neighbours != self.neighbours:
            self.neighbours = neighbours
            self._law.set_neighbours(neighbours)
            if switch:
                self._law.event(SWITCH_EVENT, switch)

    def _set_partners(self, ids: Iterable[int], t: float) -> None:
        if (partners := frozenset(ids)) != self._partners:
            self._partners = partners
            self._crosslink.set_partners(partners, t)


class LocalTopology(Topology):
    """The craft's own Gabriel neighbours, found each round and whenever a craft falls silent or returns."""

    def __init__(self, law: Law, crosslink: Crosslink, round_s: float) -> None:
        super().__init__(law, crosslink)
        self._round_s = round_s
        self._round: int | None = None

    def update(self, obs: Observation, contacts: Contacts) -> None:
        round_now = periods_in(obs.t, self._round_s)
        if self._crosslink.listen(obs) or round_now != self._round:
            self._set_neighbours(self._survey(contacts, obs.t), None if self._round is None else "local")
            self._set_partners(self.neighbours, obs.t)
            self._round = round_now

    def _survey(self, contacts: Contacts, t: float) -> list[int]:
        """The Gabriel neighbours among the sensed craft. A wreck neither gets an edge nor blocks one."""
        ids, offsets, silent = contacts.ids, contacts.position, self._crosslink.silent
        self._crosslink.watch(ids.tolist(), t)
        if silent:
            living = np.array([craft not in silent for craft in ids.tolist()], bool)
            ids, offsets = ids[living], offsets[living]
        return ids[gabriel_rows(offsets)].tolist()


class VotedTopology(LocalTopology):
    """Each round's Gabriel graph is a proposal. If the vote accepts it, it is flown from the next round on."""

    def __init__(self, law: Law, crosslink: Crosslink, round_s: float, rest: RestOffsets) -> None:
        super().__init__(law, crosslink, round_s)
        self._rest = rest
        self._ballot = self._new_ballot()
        self._last_ballot: Ballot | None = None  # kept while word of its acceptance may still come
        self._switched = False  # as this round began
        self._lost_neighbour = False
        self._wanted_count = 0
        self.damped = 0.0
        """The integral in eq. 28, m^2/s^2. The law adds to it at each step."""

    def update(self, obs: Observation, contacts: Contacts) -> None:
        changed = self._crosslink.listen(obs)
        if changed and not self._crosslink.silent.isdisjoint(self.neighbours):
            self._lost_neighbour = True
            self._set_neighbours(self.neighbours)
        for sender, topic, sent_at, payload in obs.inbox:
            if topic == SHARE_TOPIC and periods_in(sent_at, self._round_s) == self._round:
                self._ballot.hear(sender, payload[1:])
                if payload[0] and self._last_ballot:
                    self._switch(self._last_ballot, "late")
                    changed = True
        round_now = periods_in(obs.t, self._round_s)
        if round_now != self._round:
            self._begin_round(round_now, contacts, obs.t)
        elif not changed and len(self._ballot.wanted) == self._wanted_count:
            return
        self._wanted_count = len(self._ballot.wanted)
        self._set_partners(self._ballot.wanted.union(self.neighbours) - self._crosslink.silent, obs.t)
        self._law.radio.subscribe(SHARE_TOPIC, self._partners)

    def send(self) -> None:
        if packet := self._ballot.packet(self._partners):
            self._law.radio.publish(SHARE_TOPIC, (b"\1" if self._switched else b"\0") + packet, replace=True)

    def _begin_round(self, round_now: int, contacts: Contacts, t: float) -> None:
        first, ended = self._round is None, self._ballot
        # A craft that slept through a round has nothing to conclude from its old table.
        followed = self._round == round_now - 1 and self._law.id in ended.records
        self._round, self._ballot, self._switched = round_now, self._new_ballot(), False
        self._last_ballot = ended if followed else None
        if followed and (verdict := ended.verdict()):
            self._switch(ended, verdict)
        proposed = self._survey(contacts, t)
        if first:
            self._set_neighbours(proposed)
        # The process before this one may have written a record for this round, and a record never changes.
        if not (first and self._law.briefing.restarted):
            self._ballot.cast(self._share(contacts, proposed, t), self.neighbours, proposed)

    def _share(self, contacts: Contacts, proposed: list[int], t: float) -> float:
        stretch = contacts.position - self._rest[contacts.ids]
        stretch_squared = dict(zip(contacts.ids.tolist(), np.vecdot(stretch, stretch).tolist(), strict=True))
        if self._lost_neighbour or not all(craft in stretch_squared for craft in self.neighbours):
            return FORCED
        return share(self._law.params.ks_at(t), stretch_squared, self.neighbours, proposed, self.damped)

    def _switch(self, ballot: Ballot, why: str) -> None:
        self._set_neighbours(ballot.wanted, why)
        self._lost_neighbour = len(self.neighbours) < len(ballot.wanted)
        self._switched, self._last_ballot, self.damped = True, None, 0.0

    def _new_ballot(self) -> Ballot:
        return Ballot(self._law.id, len(self._law.briefing.roster))
