"""The radio against queueing and Markov-chain theory, driven packet by packet and then through whole runs."""

import math
from collections import Counter
from itertools import groupby

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import fly, write_scenario
from support.air import CONFIDENCE, PACKET_BITS, Air, could_be_binomial, within_interval

from orbitswarm.groundsim.radio.traffic import LOSS_CAUSES
from orbitswarm.launch import InputError, load_scenario, run


@pytest.mark.parametrize("loss", [0.02, 0.3, 0.9])
def test_independent_loss_has_its_rate_and_no_memory(loss):
    count = 10_000
    air = Air(3, loss=loss).step([0], count).step().close()
    lost, lost_to_other = air.lost(count), air.lost(count, dst=2)
    assert could_be_binomial(lost.sum(), count, loss)
    assert could_be_binomial((lost[1:] & lost[:-1]).sum(), lost[:-1].sum(), loss)
    assert could_be_binomial((lost & lost_to_other).sum(), count, loss**2)
    assert air.metrics["lost_channel"] == lost.sum() + lost_to_other.sum()
    assert air.metrics["loss_rate"] == (lost.sum() + lost_to_other.sum()) / (2 * count)


@pytest.mark.parametrize(("share", "length"), [(0.2, 8), (0.6, 2.5)])
def test_bursts_have_their_share_and_geometric_lengths(share, length):
    count = 30_000
    lost = Air(burst_share=share, burst_length=length).step([0], count).step().lost(count)
    bursts = np.array([len(list(run)) for is_lost, run in groupby(lost) if is_lost])
    assert within_interval(bursts.mean(), length, math.sqrt(length * (length - 1) / len(bursts)))
    assert could_be_binomial((bursts == 1).sum(), len(bursts), 1 / length)
    # A two-state chain's mean varies (1 + r) / (1 - r) times as much as a coin's, r being its second eigenvalue.
    r = 1 - 1 / (length * (1 - share))
    assert within_interval(lost.mean(), share, math.sqrt(share * (1 - share) * (1 + r) / (1 - r) / count))


def test_loss_inside_and_outside_bursts_mix_by_the_burst_share():
    count, share, length, inside, outside = 30_000, 0.25, 4, 0.7, 0.1
    air = Air(burst_share=share, burst_length=length, burst_loss=inside, loss=outside).step([0], count).step()
    mean, r = share * inside + (1 - share) * outside, 1 - 1 / (length * (1 - share))
    variance = mean * (1 - mean) + 2 * (inside - outside) ** 2 * share * (1 - share) * r / (1 - r)
    assert within_interval(air.lost(count).mean(), mean, math.sqrt(variance / count))


def test_a_link_starts_in_a_burst_as_often_as_it_is_in_one():
    air = Air(40, burst_share=0.3, burst_length=50).step(range(40)).step().close()
    assert could_be_binomial(air.metrics["lost_channel"], 40 * 39, 0.3)


def test_a_links_fates_follow_the_seed_and_ignore_other_links():
    def fates(senders, seed):
        return Air(3, seed=seed, loss=0.5, jitter=3).step(senders, 100).heard[0, 1]

    assert fates([0], seed=1) == fates([2, 1, 0], seed=1) != fates([0], seed=2)


@pytest.mark.parametrize(
    ("tick", "delay", "ticks_late"),
    [(1, 0, 1), (1, 0.01, 1), (1, 1, 1), (1, 1.001, 2), (1, 3, 3), (0.1, 0.3, 3), (0.1, 0.7, 7), (0.3, 2.1, 7)],
)
def test_a_packet_arrives_at_the_first_tick_after_its_delay_and_never_in_its_own(tick, delay, ticks_late):
    air = Air(tick=tick, delay=delay).step([0], 20).step(ticks=8).close()
    assert air.ages() == [ticks_late] * 20
    assert air.metrics["age_mean"] == pytest.approx(ticks_late * tick) == air.metrics["age_max"]


def test_jitter_is_uniform_above_the_delay_and_reorders_packets():
    air = Air(3, delay=2, jitter=5).step([0], 5000).step(ticks=8).close()
    counts = Counter(air.ages())
    assert sorted(counts) == [3, 4, 5, 6, 7]
    assert stats.chisquare(list(counts.values())).pvalue > 1 - CONFIDENCE
    assert air.heard[0, 1] != sorted(air.heard[0, 1])
    assert air.heard[0, 1] != air.heard[0, 2]
    assert air.metrics["age_mean"] == pytest.approx(np.mean(air.ages() + air.ages(dst=2)))
    assert air.metrics["age_max"] == 7


@pytest.mark.parametrize("rate", [130.0, 1000.0, 2222.0])
def test_a_saturated_radio_delivers_its_rate_and_no_more(rate):
    air = Air(rate=rate).step([0] * 4, 1001).close()
    for until in range(1, 1001):
        delivered = np.searchsorted([heard for _, heard in air.heard[0, 1]], until, side="right")
        assert delivered == math.floor(until * rate / PACKET_BITS + 1e-9)
    assert air.metrics["radio_busy_max"] == pytest.approx(1)
    assert air.metrics["lost_queue"] == air.metrics["packets_lost"] > 0
    assert f"craft 0 offered {4 * PACKET_BITS / rate:.3g} times link.rate" in air.warnings[0]


def test_one_transmission_serves_every_subscriber():
    air = Air(5, rate=PACKET_BITS).step([0], 50).step().close()
    assert all(air.ages(dst=dst) == [1] * 50 for dst in range(1, 5))
    assert (air.metrics["packets_published"], air.metrics["packets_sent"]) == (50, 200)


@pytest.mark.parametrize("queue", [0, 1, 5])
def test_a_slow_radio_delays_until_its_queue_is_full_and_then_drops(queue):
    air = Air(rate=PACKET_BITS / 3, queue=queue, delay=10).step([0] * 9).step(ticks=40).close()
    assert air.ages() == [10 + 3 * place for place in range(1, queue + 2)]
    assert air.metrics["lost_queue"] == 8 - queue
    assert air.metrics["radio_busy_max"] == pytest.approx(3 * (queue + 1) / 41)


def test_each_packets_wait_follows_lindleys_recursion():
    service_s, offered = 0.37, np.random.default_rng(1).poisson(2.2, 2000)
    air = Air(rate=PACKET_BITS / service_s, queue=1000)
    expected, free_at = [], 0.0
    for tick, count in enumerate(offered):
        air.step([0] * count)
        for _ in range(count):
            free_at = max(free_at, tick) + service_s
            expected.append((tick, math.ceil(free_at - 1e-7)))
    assert air.step(ticks=100).heard[0, 1] == expected


def test_mean_queueing_delay_is_that_of_a_slotted_m_d_1_queue():
    """Poisson arrivals and a service of S ticks wait rho S / (2 (1 - rho)), by Pollaczek and Khinchine."""
    service_ticks, load = 2, 0.6
    air = Air(rate=PACKET_BITS / service_ticks, queue=1000)
    for count in np.random.default_rng(2).poisson(load / service_ticks, 40_000):
        air.step([0] * count)
    batches = [batch.mean() for batch in np.array_split(np.array(air.close().ages()), 40)]
    expected = service_ticks + load * service_ticks / (2 * (1 - load))
    assert within_interval(air.metrics["age_mean"], expected, stats.sem(batches))
    assert stats.sem(batches) < 0.1
    assert air.metrics["radio_busy_max"] == pytest.approx(load, abs=0.02)


def test_a_radio_that_is_exactly_full_gives_no_warning():
    air = Air(tick=0.1, rate=PACKET_BITS * 30).step([0] * 3, 1000).close()
    assert (air.warnings, air.metrics["packets_lost"], set(air.ages())) == ([], 0, {1})


def test_a_passing_overload_is_warned_of_in_packets():
    air = Air(4, rate=PACKET_BITS, queue=2).step([0] * 10).step(ticks=50).close()
    assert air.warnings == [
        "at times the law offers more than its radio can carry: 7 packets found the transmit queue full"
    ]


def test_a_dying_craft_loses_its_queue_and_that_is_no_overload():
    air = Air(rate=PACKET_BITS).step([0] * 5)
    air.on[0] = False
    air.step(ticks=20).close()
    assert (air.metrics["packets_delivered"], air.metrics["lost_queue"], air.warnings) == (1, 4, [])


def test_the_header_costs_bytes_and_air_time():
    air = Air(header=50, rate=400).step([0]).step(ticks=9).close()
    assert air.ages() == [3]
    assert air.metrics["bytes_published"] == air.rows[0]["bytes"] == 150


def test_range_is_judged_for_each_receiver_where_it_is_when_the_packet_goes():
    air = Air(3, range=100, delay=5).step([0])
    air.position = air.position[[0, 2, 1]]
    air.step([0]).step(ticks=6).close()
    assert (air.heard[0, 1], air.heard[0, 2]) == ([(0, 5)], [(1, 6)])
    assert air.metrics["lost_range"] == 2


@pytest.mark.parametrize(
    ("scope", "slowed"),
    [
        ({"src": 0, "dst": 1}, {(0, 1)}),
        ({"src": 0}, {(0, 1), (0, 2)}),
        ({"dst": 0}, {(1, 0), (2, 0)}),
        ({"craft": 0}, {(0, 1), (0, 2), (1, 0), (2, 0)}),
    ],
)
def test_an_override_reaches_only_its_links(scope, slowed):
    air = Air(3, override=[scope | {"delay": 4}]).step(range(3)).step(ticks=5)
    assert len(air.heard) == 6
    assert {link: air.ages(*link) for link in air.heard} == {link: [4 if link in slowed else 1] for link in air.heard}


def test_a_crafts_rate_slows_what_it_sends_and_not_what_it_hears():
    air = Air(override=[{"craft": 1, "rate": PACKET_BITS / 6}]).step([0, 1]).step(ticks=7)
    assert (air.ages(0, 1), air.ages(1, 0)) == ([1], [6])


def test_values_change_in_time_and_the_last_override_wins():
    overrides = [{"at": 2, "until": 8, "delay": 3}, {"at": 3.5, "until": 6, "delay": 5}, {"at": 9, "loss": 1}]
    air = Air(override=overrides).step([0], 12).step(ticks=6)
    assert [heard - sent for sent, heard in sorted(air.heard[0, 1])] == [1, 1, 3, 3, 5, 5, 3, 3, 1]


def test_a_queue_drains_in_order_when_the_rate_limit_ends():
    air = Air(override=[{"until": 4, "rate": PACKET_BITS / 2}]).step([0], 6).step()
    assert air.heard[0, 1] == [(0, 2), (1, 4), (2, 5), (3, 5), (4, 5), (5, 6)]


def test_bursts_that_two_overrides_make_impossible_are_refused():
    share, length = {"src": 0, "burst_share": 0.9}, {"burst_length": 2}
    with pytest.raises(ValueError, match="needs a burst_length of at least 9"):
        Air(override=[share, length | {"dst": 1}])
    Air(override=[share, length | {"src": 1}])
    Air(override=[share | {"until": 5}, length | {"at": 5}])


LINKS = st.fixed_dictionaries(
    {},
    optional={
        "delay": st.floats(0, 25),
        "jitter": st.floats(0, 10),
        "loss": st.floats(0, 1),
        "burst_share": st.floats(0, 0.8),
        "range": st.floats(50, 400),
        "rate": st.floats(100, 5000),
        "queue": st.integers(0, 6),
        "header": st.integers(0, 40),
    },
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(LINKS, LINKS, st.sampled_from(["separate", "tdma", "aloha"]), st.integers(0, 2**32))
def test_on_every_link_sent_is_delivered_plus_lost_plus_in_flight(link, later, medium, seed):
    random = np.random.default_rng(seed)
    if medium != "separate":
        link = {"rate": 1000, "medium": medium, "slot": 11.5, "budget": {"frequency": 1e9, "power": 1e-8}} | link
    air = Air(4, seed=seed, override=[later | {"at": 15, "until": 33}] if later else [], **link)
    listening, sent = {craft: range(4) for craft in range(4)}, Counter()
    for _ in range(45):
        craft = int(random.integers(4))
        if random.random() < 0.2:
            air.on[craft] = not air.on[craft]
        elif random.random() < 0.3:
            listening[craft] = tuple(random.choice(4, 2, replace=False).tolist())
            air.channel.subscribe(craft, {"x": listening[craft]})
        senders = [src for src in random.integers(4, size=5).tolist() if air.on[src]]
        sent.update((src, dst) for src in senders for dst in range(4) if dst != src and src in listening[dst])
        air.step(senders, replace=random.random() < 0.3)
    air.close()
    for row in air.rows:
        assert row["sent"] == row["delivered"] + row["lost"] + row["in_flight"]
        assert row["lost"] == sum(row[f"lost_{cause}"] for cause in LOSS_CAUSES)
    for pair, count in sent.items():
        rows = [row for row in air.rows if (row["src"], row["dst"]) == pair]
        assert sum(row["sent"] for row in rows) == count
        assert sum(row["delivered"] for row in rows) == len(air.heard[pair])
    assert air.metrics["packets_sent"] == sent.total()


CHATTER = """
from orbitswarm.agent import Law

class Chatter(Law):
    def start(self):
        self.radio.subscribe("long")
        self.radio.subscribe("s", [0])

    def step(self, obs):
        self.radio.publish("long", bytes(40))
        if self.id == 0:
            self.radio.publish("s", 7)
        for message in obs.inbox:
            self.event("heard", f"{message.sender} {message.topic} {message.sent_at:g}")
"""


@pytest.fixture
def chatter(tmp_path):
    """Three craft, 100 m apart, for 20 s."""
    (tmp_path / "law.py").write_text(CHATTER)
    craft = "".join(f"[[craft]]\nposition = [{100 * craft}, 0, 0]\n" for craft in range(3))
    (tmp_path / "chatter.toml").write_text(f'duration = 20\n[law]\nname = "law.py:Chatter"\n{craft}')
    return tmp_path / "chatter.toml"


def test_bit_rates_are_those_of_the_encoded_packets(chatter):
    summary = fly(chatter, {"link.header": 3})
    long, short = (8 * (len(msgpack.packb([0, 0, *packet])) + 3) for packet in (("long", bytes(40)), ("s", 7)))
    expected = {
        "bytes_published": 20 * (3 * long + short) / 8,
        "offered_bit_rate": long + short / 3,
        "offered_bit_rate.s": short / 3,
        "payload_bit_rate.long": 8 * len(msgpack.packb(bytes(40))),
        "delivered_bit_rate": 2 * long + 2 * short / 3,
        "delivered_bit_rate.long": 2 * long,
        "radio_busy_max": None,
    }
    assert {name: summary["metrics"][name] for name in expected} == pytest.approx(expected)
    on_short = [(f["offered_bit_rate"], f["delivered_bit_rate"]) for f in summary["traffic"] if f["topic"] == "s"]
    assert on_short == [(short, 0), (0, short), (0, short)]


@pytest.mark.parametrize(
    ("cause", "count", "overrides"),
    [
        ("range", 20 * 3, {"link.range": 150}),
        ("channel", 20 * 8, {"link.loss": 1}),
        ("queue", 20 * 2, {"link.rate": 1e4, "link.queue": 0}),
        ("outage", 5 * 5, {"fault": [{"kind": "outage", "craft": 2, "at": 3, "duration": 5}]}),
        ("outage", 5 * 2, {"fault": [{"kind": "outage", "craft": 2, "peer": 1, "at": 3, "duration": 5}]}),
        ("outage", 4 * 6, {"fault": [{"kind": "partition", "groups": [[0]], "at": 16}]}),
        # What was sent at t = 9 to 19 arrives at t = 10 to 20.
        ("receiver", 11 * 3, {"fault": [{"kind": "kill", "craft": 2, "at": 10}]}),
        ("receiver", 4 * 3, {"fault": [{"kind": "freeze", "craft": 2, "at": 10, "duration": 4}]}),
    ],
)
def test_each_loss_is_counted_under_its_cause(chatter, cause, count, overrides):
    metrics = fly(chatter, overrides)["metrics"]
    assert {c: metrics[f"lost_{c}"] for c in LOSS_CAUSES} == dict.fromkeys(LOSS_CAUSES, 0) | {cause: count}


def test_a_packet_with_several_reasons_to_be_lost_is_lost_to_the_first(chatter):
    faults = [{"kind": "outage", "craft": 2, "at": 0, "duration": 5}, {"kind": "kill", "craft": 1, "at": 1}]
    link = {"rate": 1e4, "queue": 0, "range": 150, "loss": 1}
    metrics = fly(chatter, {"link": link, "fault": faults})["metrics"]
    expected = {"queue": 40, "outage": 5 * 3 + 1, "range": 15 * 2, "channel": 20 + 15 + 1, "receiver": 0}
    assert {cause: metrics[f"lost_{cause}"] for cause in LOSS_CAUSES} == dict.fromkeys(LOSS_CAUSES, 0) | expected


def test_packets_wait_in_the_inbox_of_a_craft_that_is_between_steps(chatter, tmp_path):
    flown = run(chatter, {"craft.1.period": 5, "link.delay": 2}, out=tmp_path / "run", inline=True, report=False)
    events = flown.events
    heard = events[(events.craft == 1) & events.detail.str.startswith("0 s ")]
    assert list(zip(heard.t, heard.detail, strict=True)) == [
        (5 * math.ceil((sent + 2) / 5), f"0 s {sent}") for sent in range(14)
    ]
    assert flown.metrics["age_max"] == 2
    links = flown.links
    assert (links.sent == links.delivered + links.lost + links.in_flight).all()
    assert links.in_flight.sum() == flown.metrics["packets_in_flight"] == 6


def test_the_summary_warns_when_the_law_offers_more_than_the_radio_carries(chatter):
    assert "more than its radio can carry: craft 0" in fly(chatter, {"link.rate": 300})["warnings"][0]
    assert fly(chatter, {"link.rate": 600})["warnings"] == []


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"loss": 30}, "for 30% write 0.3"),
        ({"rate": 0}, "link.rate"),
        ({"burst_share": 0.9, "burst_length": 2}, "burst_length of at least 9"),
        ({"override": [{"dst": 1, "rate": 10}]}, "belongs to a transmitter"),
        ({"override": [{"craft": 3, "delay": 1}]}, "there is no craft 3"),
        ({"override": [{"at": 5, "until": 5, "delay": 1}]}, "until must be later"),
    ],
)
def test_a_link_that_makes_no_sense_is_refused(chatter, link, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(chatter, {"link": link})


@pytest.mark.parametrize("kinds", [["kill"], ["restart"], ["kill", "restart"]])
def test_what_waits_in_a_queue_is_lost_with_its_process(tmp_path, kinds):
    law = """
        class Mine(Law):
            def step(self, obs):
                self.radio.subscribe("n")
                for _ in range(10 if (obs.t, self.id) == (1, 0) else 0):
                    self.radio.publish("n", bytes(100))
    """
    scenario = write_scenario(tmp_path, "duration = 30\nswarm = {count = 2, scatter = 100}\nlink.rate = 800", law)
    metrics = fly(scenario, {"fault": [{"kind": kind, "craft": 0, "at": 3} for kind in kinds]})["metrics"]
    assert (metrics["packets_delivered"], metrics["lost_queue"]) == (2, 8)
