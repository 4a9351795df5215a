import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitswarm.agent import Bench, Law, Message, Ring

TIMEOUT = 3


class Listener(Law):
    def start(self):
        self.ring = Ring(self, "ring", TIMEOUT)

    def step(self, obs):
        self.messages = self.ring.update(obs)


def listen(bench, times, talking):
    """Step at each time, hearing those of `talking` to whom the craft has subscribed."""
    for t in times:
        senders = [craft for craft in bench.subscriptions.get("ring", ()) if craft in talking]
        bench.step(t, inbox=[Message(craft, "ring", t - 1, t) for craft in senders])
    return [message.sender for message in bench.law.messages]


@pytest.mark.parametrize(
    ("craft", "count", "neighbours"), [(3, 9, [2, 4]), (0, 9, [8, 1]), (8, 9, [7, 0]), (0, 2, [1]), (0, 1, [])]
)
def test_a_craft_hears_the_ids_on_each_side_and_no_others(craft, count, neighbours):
    bench = Bench(Listener, id=craft, count=count)
    assert listen(bench, range(10), range(count)) == neighbours
    assert bench.subscriptions.get("ring", ()) == bench.neighbours == tuple(sorted(neighbours))
    assert bench.events == []


def test_the_last_message_stands_until_the_timeout_and_then_the_ring_closes():
    bench = Bench(Listener, id=3, count=9)
    listen(bench, range(3), {2, 4, 5})
    assert listen(bench, range(3, 6), {2, 5}) == [2, 4]
    assert bench.law.messages[1].payload == 2
    assert listen(bench, [6], {2, 5}) == [2]
    assert bench.neighbours == (2, 5)
    assert listen(bench, [7], {2, 5}) == [2, 5]
    assert bench.events == [("silent", "4")]


def test_the_timeout_of_a_late_starter_runs_from_its_first_step():
    bench = Bench(Listener, id=3, count=9)
    listen(bench, range(100, 104), {2})
    assert bench.neighbours == (2, 4)
    listen(bench, [104], {2})
    assert bench.neighbours == (2, 5)


def test_a_returning_craft_is_taken_back_and_its_stand_in_is_not_called_silent():
    bench = Bench(Listener, id=3, count=9)
    assert listen(bench, range(12), {2, 6}) == [2, 6]
    assert listen(bench, [12], {2, 4, 6}) == [2, 4]
    bench.step(13, inbox=[Message(6, "ring", 11, "still on its way")])
    assert listen(bench, range(14, 25), {2, 4, 6}) == [2, 4]
    assert bench.subscriptions["ring"] == (2, 4)
    assert bench.events == [("silent", "4"), ("silent", "5"), ("heard", "4")]


def test_a_craft_that_hears_nobody_listens_for_everybody():
    bench = Bench(Listener, id=1, count=4)
    assert listen(bench, range(20), ()) == []
    assert (bench.neighbours, bench.subscriptions["ring"]) == ((), (0, 2, 3))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.sets(st.integers(1, 6)), min_size=1, max_size=4))
def test_whatever_came_before_the_ring_settles_on_the_nearest_talking_craft(phases):
    bench, span = Bench(Listener, id=0, count=7), 7 * (TIMEOUT + 1)
    for phase, talking in enumerate(phases):
        heard = listen(bench, range(phase * span, (phase + 1) * span), talking)
        assert set(heard) == ({min(talking), max(talking)} if talking else set())
