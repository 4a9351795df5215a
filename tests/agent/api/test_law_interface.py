"""What a law is given, what it may give back, and what it is told when it slips."""

import numpy as np
import pytest

from orbitswarm.agent import Bench, Command, Law, LawError, Message, NeighbourTable, Pacer


def law_that(step, declared=("position",)):
    return type("Trial", (Law,), {"sensors": declared, "step": step})


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda self, obs: Command([1.0, 2.0]), r"force has shape \(2,\)"),
        (lambda self, obs: Command(np.zeros((3, 1))), r"force has shape \(3, 1\)"),
        (lambda self, obs: Command([1, [2], 3]), "force must be three real numbers"),
        (lambda self, obs: Command([0, np.nan, 0]), "force is not finite"),
        (lambda self, obs: Command(torque=[0, 0, 1]), "no `inertia`"),
        (lambda self, obs: np.zeros(3), r"must return Command\(force=...\)"),
        (lambda self, obs: obs.contacts, 'sensor "contacts" was not declared'),
        (lambda self, obs: obs.velocity, 'sensor "velocity" was not declared'),
        (lambda self, obs: self.radio.publish("news", {1, 2}), 'topic "news", the payload cannot be encoded.*set'),
        (lambda self, obs: self.radio.publish("news", np.array([None])), "cannot be encoded"),
        (lambda self, obs: self.radio.subscribe("news", [7]), "there is no craft 7"),
        (lambda self, obs: self.log(mood="fine"), 'telemetry "mood" must be a number'),
    ],
)
def test_a_slip_is_named(step, cause):
    with pytest.raises(LawError, match=cause):
        Bench(law_that(step)).step()


def test_a_payload_arrives_as_it_was_sent():
    sent = {"matrix": np.arange(6, dtype=np.float32).reshape(2, 3).T, 3: [np.int64(1), b"raw", "é", None, np.ones(2)]}
    bench = Bench(law_that(lambda self, obs: self.radio.publish("news", sent)))
    bench.step()
    received = bench.published[0].payload
    np.testing.assert_array_equal(received["matrix"], sent["matrix"], strict=True)
    assert received[3][:4] == (1, b"raw", "é", None)
    np.testing.assert_array_equal(received[3][4], np.ones(2), strict=True)


def test_sensors_are_read_by_name_whichever_are_declared():
    def step(self, obs):
        self.log(readings=[*obs.velocity, *obs.angular_velocity, *obs.velocity_eci, *obs.contacts.velocity[0]])

    bench = Bench(law_that(step, ("contacts", "orbit", "velocity", "attitude")))
    bench.step(
        velocity=[1, 2, 3], angular_velocity=[4, 5, 6], velocity_eci=[7, 8, 9], contacts={1: ([0] * 3, [10, 11, 12])}
    )
    assert bench.telemetry["readings"].tolist() == list(range(1, 13))


class Listener(Law):
    def start(self):
        self.table = NeighbourTable(self, "news", timeout=3.0)
        self.radio.subscribe("news")
        self.radio.subscribe("other")

    def step(self, obs):
        self.changed = self.table.update(obs)


def test_the_neighbour_table_keeps_the_newest_message_of_its_topic():
    bench = Bench(Listener)
    bench.step(5, inbox=[Message(1, "news", 3, "new"), Message(1, "news", 2, "overtaken"), Message(1, "other", 4, "")])
    assert bench.law.table.latest == {1: Message(1, "news", 3.0, "new")}


def test_a_neighbour_falls_silent_after_the_timeout_and_is_taken_back_when_heard():
    bench = Bench(Listener, count=3)
    table, last_word = bench.law.table, Message(1, "news", 0.0, "last")
    table.expect([2], t=10.0)
    bench.step(10, inbox=[last_word])
    bench.step(13)
    assert (list(table.latest), bench.law.changed) == ([1], False), "a long delay is not silence"
    bench.step(14)
    assert (table.latest, table.silent, bench.law.changed) == ({}, {1: last_word, 2: None}, True)
    bench.step(20, inbox=[Message(1, "news", 19, "back")])
    assert (list(table.latest), list(table.silent)) == ([1], [2])
    assert bench.events == [("silent", "2"), ("silent", "1"), ("heard", "1")]


def test_a_pacer_keeps_its_mean_rate_and_does_not_make_up_for_a_freeze():
    pacer = Pacer(1.0)
    steps = [round(0.4 * step, 9) for step in (*range(11), *range(30, 34))]
    assert [t for t in steps if pacer.is_due(t)] == [0.0, 1.2, 2.0, 3.2, 4.0, 12.0, 13.2]
