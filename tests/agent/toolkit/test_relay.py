"""Flooding: each message once, within its hops, in bounded memory."""

import pickle

import numpy as np
import pytest

from orbitswarm.agent import Bench, Law, LawError, Message, Relay


def craft(id, count, hops=8, tick=0.1):
    class Flooding(Law):
        def start(self):
            self.relay, self.to_send, self.got = Relay(self, "r", hops), [], []

        def step(self, obs):
            while self.to_send:
                self.relay.publish(self.to_send.pop(0))
            self.got += self.relay.update(obs)

    return Bench(Flooding, id=id, count=count, tick=tick)


def flood(benches, hears, ticks):
    """Returns how many packets went on the air."""
    on_air, total = [], 0
    for tick in ticks:
        for own, bench in enumerate(benches):
            bench.step(tick * 0.1, inbox=[message for message in on_air if hears(own, message.sender)])
        on_air = [message for bench in benches for message in bench.published]
        total += len(on_air)
    return total


def test_every_craft_gets_each_message_once_and_passes_it_on_once():
    benches = [craft(id, 6) for id in range(6)]
    benches[2].law.to_send += ["same", "same"]
    assert flood(benches, lambda a, b: (a - b) % 6 in (1, 5), range(3, 20)) == 12
    assert [bench.law.got for bench in benches] == [[Message(2, "r", 0.3, "same")] * 2 * (id != 2) for id in range(6)]


@pytest.mark.parametrize("hops", [1, 3])
def test_a_message_goes_its_hops_and_no_farther(hops):
    benches = [craft(id, 6, hops) for id in range(6)]
    benches[0].law.to_send.append(1)
    assert flood(benches, lambda a, b: abs(a - b) == 1, range(10)) == hops
    assert [id for id, bench in enumerate(benches) if bench.law.got] == list(range(1, hops + 1))


def test_more_than_one_step_may_carry_waits_unchanged_for_the_next():
    benches = [craft(id, 4) for id in range(4)]
    for bench in benches[:2]:
        bench.law.to_send += [np.full(1, float(n)) for n in range(60)]

    def hears(own, sender):
        return (own, sender) in ((2, 0), (2, 1), (3, 2))

    flood(benches, hears, range(2))
    benches[3].step(0.2, inbox=benches[2].published)
    for message in benches[2].law.got:
        message.payload[0] = -1
    flood(benches, hears, range(3, 8))
    assert [(m.sender, m.payload[0]) for m in benches[3].law.got] == [(s, n) for s in (0, 1) for n in range(60)]


def test_memory_is_bounded_and_what_is_forgotten_is_not_new_again():
    sender, relay, sizes, first = craft(0, 2), craft(1, 2), [], []
    for tick in range(300, 400):
        sender.law.to_send += [None] * 64
        sender.step(tick * 0.1)
        first = first or sender.published
        relay.step((tick + 1) * 0.1, inbox=sender.published)
        if tick in (379, 399):
            sizes.append(len(pickle.dumps([v for v in vars(relay.law.relay).values() if v is not relay.law])))
    relay.step(50.0, inbox=first)
    assert len(relay.law.got) == 6400
    assert sizes[1] < 1.02 * sizes[0]
    assert relay.events[-1] == ("relay_overflow", "16 messages on r were not passed on")


def test_misuse_is_named():
    with pytest.raises(LawError, match="hops must be a whole number"):
        craft(0, 2, hops=0)
    with pytest.raises(LawError, match='craft 1 published on "r" without a Relay'):
        craft(0, 2).step(1.0, inbox=[Message(1, "r", 0.0, b"raw")])
