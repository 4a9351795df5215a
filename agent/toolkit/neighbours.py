"""The latest word from each neighbour, forgotten when the neighbour falls silent."""

from collections.abc import Iterable

from ...protocol.contract.names import WATCHING
from ...protocol.maths.ticks import CLOCK_SLACK_S
from ..api.law import Law
from ..api.observation import Message, Observation


class NeighbourTable:
    """Keeps the newest message on one topic from each sender, until `timeout` seconds pass with none.

    Silence is all that a craft ever learns of a death. The table records a `silent` event when a sender
    times out and a `heard` event when it returns, and the fault stories are told from them.
    """

    def __init__(self, law: Law, topic: str, timeout: float) -> None:
        self.topic = topic
        self.timeout = timeout
        self.latest: dict[int, Message] = {}
        """The newest message of each sender that is not silent. Its age is `obs.t - message.sent_at`."""
        self.silent: dict[int, Message | None] = {}
        """Each sender that timed out, with its last message if it was ever heard."""
        self._own_id, self._outbox = law.id, Law.outbox_of(law)
        self._outbox.add_event(WATCHING, "")
        self._waiting_since: dict[int, float] = {}

    def update(self, obs: Observation) -> bool:
        """Take in the inbox and expire the silent. True if a sender was gained or lost."""
        latest, waiting_since, now, changed = self.latest, self._waiting_since, obs.t, False
        for message in obs.inbox:
            if message.topic != self.topic:
                continue
            sender = message.sender
            waiting_since[sender] = now
            held = latest.get(sender)
            if held is None:
                changed = True
                if sender in self.silent:
                    del self.silent[sender]
                    self._outbox.add_event("heard", str(sender))
            # Jitter can deliver packets out of order.
            if held is None or message.sent_at >= held.sent_at:
                latest[sender] = message
        oldest_allowed = now - self.timeout - CLOCK_SLACK_S
        if waiting_since and min(waiting_since.values()) < oldest_allowed:
            for sender in [craft for craft, since in waiting_since.items() if since < oldest_allowed]:
                del waiting_since[sender]
                self.silent[sender] = latest.pop(sender, None)
                self._outbox.add_event("silent", str(sender))
            changed = True
        return changed

    def expect(self, senders: Iterable[int], t: float) -> None:
        """Start the timeout at `t` for those of `senders` not yet heard, so that they too can fall silent."""
        for sender in senders:
            if sender not in self.silent and sender != self._own_id:
                self._waiting_since.setdefault(sender, t)

    def forget(self, sender: int) -> None:
        """Drop a sender that we have stopped listening to, without calling it silent."""
        self.latest.pop(sender, None)
        self.silent.pop(sender, None)
        self._waiting_since.pop(sender, None)
