"""A ring in order of id that closes round silent craft, and takes them back when they are heard."""

from ..api.law import Law
from ..api.observation import Message, Observation
from .neighbours import NeighbourTable


class Ring:
    """Listens on one topic to the nearest craft on each side that has not been silent for `timeout` seconds.

    Make it in `start`, call `update` in every step, and publish on the topic more often than the timeout.
    Each craft chooses only whom it hears, so closing the ring takes no packets and no agreement. A run of
    silent craft takes one timeout each to pass.
    """

    def __init__(self, law: Law, topic: str, timeout: float) -> None:
        self.neighbours: tuple[int, ...] = ()
        """The craft below and the craft above, heard yet or not. One if they are the same; none if all are silent."""
        self._law = law
        self._table = NeighbourTable(law, topic, timeout)
        self._timing = False
        self._relink()

    def update(self, obs: Observation) -> list[Message]:
        """The newest message of each neighbour that has been heard, which may be from an earlier step."""
        table = self._table
        if table.update(obs) or not self._timing:
            self._relink()
            table.expect(self.neighbours, obs.t)
            self._timing = True
        latest = table.latest
        return [latest[craft] for craft in self.neighbours if craft in latest]

    def _relink(self) -> None:
        law, table = self._law, self._table
        roster = law.briefing.roster
        place = roster.index(law.id)
        upwards = roster[place + 1 :] + roster[:place]
        neighbours, listened_to = [], set()
        for side in (reversed(upwards), upwards):
            for craft in side:
                # A skipped craft stays subscribed to, so that we hear it when it comes back.
                listened_to.add(craft)
                if craft not in table.silent:
                    neighbours.append(craft)
                    break
        for craft in (table.latest.keys() | table.silent.keys() | set(self.neighbours)) - listened_to:
            table.forget(craft)
        self.neighbours = tuple(dict.fromkeys(neighbours))
        law.radio.subscribe(table.topic, listened_to)
        law.set_neighbours(self.neighbours)
