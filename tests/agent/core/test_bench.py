"""The bench delivers what the radio would, and nothing that it would not."""

import pytest

from orbitswarm.agent import Bench, Law, LawError, Message
from orbitswarm.launch import run

FICKLE_LAW = """
from orbitswarm.agent import Law


class Fickle(Law):
    def start(self):
        self.radio.subscribe("a", [1])

    def step(self, obs):
        changes = {3: ("a", [2]), 5: ("b", None), 8: ("a", []), 9: ("b", [1])}
        if obs.t in changes:
            self.radio.subscribe(*changes[obs.t])
        for topic in "abc":
            self.radio.publish(topic, 0)
        if self.id == 0:
            for message in obs.inbox:
                self.event("got", f"{obs.t} {message.sender} {message.topic} {message.sent_at}")
"""


def test_the_bench_delivers_what_a_flight_does_as_subscriptions_change(tmp_path):
    (tmp_path / "fickle.py").write_text(FICKLE_LAW)
    (tmp_path / "fickle.toml").write_text(
        'duration = 14\nswarm = {count = 3, scatter = 99}\nlaw.name = "fickle.py:Fickle"\nlink.delay = 2'
    )
    flown = run(tmp_path / "fickle.toml", out=tmp_path / "run", inline=True, report=False)

    module = {}
    exec(FICKLE_LAW, module)
    bench = Bench(module["Fickle"], count=3)
    for t in range(14):
        everything = [Message(sender, topic, t - 2, 0) for sender in range(3) for topic in "abc" if t >= 2]
        bench.step(t, inbox=everything)
    assert [detail for _, detail in bench.events] == flown.events.query("kind == 'got'").detail.tolist() != []


class Deaf(Law):
    def step(self, obs):
        return None


@pytest.mark.parametrize(
    ("sender", "sent_at", "cause"),
    [
        (1, 9.0, "sent at t = 9 s cannot have arrived by t = 0.3 s"),
        (1, 0.3, r"at least one tick \(0.1 s\)"),
        (2, 0.2, "from craft 2, but with count=2 there is none"),
        (-1, 0.2, "from craft -1"),
    ],
)
def test_a_packet_that_no_flight_could_bring_is_an_error(sender, sent_at, cause):
    with pytest.raises(LawError, match=cause):
        Bench(Deaf, tick=0.1).step(0.1 + 0.2, inbox=[Message(sender, "a", sent_at, 0)])
