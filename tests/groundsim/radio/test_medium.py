"""One channel for all, the link budget, the Earth's shadow and the age of information, against closed forms."""

import math

import numpy as np
import pytest
from scipy import constants, stats
from support import fly, warnings_of, write_scenario
from support.air import PACKET_BITS, Air, could_be_binomial, within_interval
from typer.testing import CliRunner

from orbitswarm.groundsim.physics.translation import PhysicsError
from orbitswarm.launch import InputError, RunFailed, load_scenario, run
from orbitswarm.launch.cli import app
from orbitswarm.launch.text.phrases import headline_figures

EARTH_RADIUS = 6378137.0
BUDGET = {"frequency": 437e6, "power": 0.01, "gain_db": -6.0, "noise_temperature": 500.0}

TALKER = """
    class Mine(Law):
        def start(self):
            self.radio.subscribe("x")

        def step(self, obs):
            self.radio.publish("x", bytes(93), replace=self.params.replace)

        class Params(Params):
            replace: bool = False
"""


@pytest.fixture
def talkers(tmp_path):
    """Three craft, 100 m apart, that each send 100 bytes a second for 20 s."""
    craft = ", ".join(f"{{position = [{100 * craft}, 0, 0]}}" for craft in range(3))
    return write_scenario(tmp_path, f"duration = 20\ncraft = [{craft}]", TALKER)


def aloha(count, air_s, backoff=0.0, **link):
    return Air(count, medium="aloha", rate=PACKET_BITS / air_s, backoff=backoff, **link)


@pytest.mark.parametrize(("count", "air_s", "backoff", "tick"), [(2, 0.05, 1, 1), (6, 0.03, 1, 1), (4, 0.3, 8, 4)])
def test_aloha_delivers_the_share_that_nothing_overlaps(count, air_s, backoff, tick):
    air, rounds = aloha(count, air_s, backoff, tick=tick), 1500
    for _ in range(rounds):
        air.step(range(count)).step(ticks=backoff // tick - 1)
    air.step(ticks=10).close()
    expected = (1 - 2 * air_s / backoff) ** (count - 1)
    assert could_be_binomial(len(air.heard[0, 1]), rounds, expected)
    # Packets collide in pairs, which halves the number of independent trials.
    error = math.sqrt(expected * (1 - expected) / (rounds * count / 2))
    assert within_interval(1 - air.metrics["loss_rate"], expected, error)
    assert air.metrics["lost_collision"] == air.metrics["packets_lost"]


def test_a_packet_that_crosses_a_tick_is_hit_by_one_published_later():
    air = aloha(3, 1.5).step([0]).step([1]).step(ticks=3).close()
    assert (air.metrics["lost_collision"], air.metrics["packets_delivered"]) == (4, 0)
    assert air.metrics["channel_use"] == pytest.approx(2.5 / 5)


def test_packets_that_only_touch_do_not_collide():
    air = aloha(3, 0.1, tick=0.3).step([0] * 3).step([1] * 3).step([2] * 3).step().close()
    assert air.metrics["packets_delivered"] == 18


def test_a_craft_cannot_hear_while_it_sends_and_is_jammed_only_from_within_range():
    air = aloha(4, 0.5, range=100)
    air.channel.subscribe(1, {"x": (0,)})
    air.step([0, 3]).step([0, 2]).step([0, 1]).step()
    assert air.heard[0, 1] == [(0, 1)]
    assert (air.heard[1, 0], air.heard[1, 2], air.heard[2, 3]) == ([], [(2, 3)], [(1, 2)])


def test_the_backoff_is_uniform_and_does_not_depend_on_the_tick():
    def waits(tick):
        air = aloha(2, 1e-6, backoff=4, tick=tick)
        for _ in range(300):
            air.step([0]).step(ticks=round(5 / tick) - 1)
        return [math.ceil(age * tick) for age in air.ages()]

    assert stats.chisquare(np.bincount(coarse := waits(1), minlength=5)[1:]).pvalue > 1e-3
    assert waits(0.5) == coarse


@pytest.mark.parametrize(("tick", "slot", "rate"), [(1, 0.25, 9600), (0.1, 0.7, 3000), (3, 0.1, 8000)])
def test_tdma_carries_the_whole_packets_that_fit_each_turn(tick, slot, rate):
    count, cycles, per_turn = 3, 100, int(slot * rate / PACKET_BITS + 1e-9)
    air = Air(count, tick, medium="tdma", slot=slot, rate=rate)
    air.step([*range(count)] * math.ceil(tick * rate / PACKET_BITS + 1), round(cycles * count * slot / tick))
    use = air.channel.traffic.metrics(air.tick * tick)["channel_use"]
    air.step().close()
    assert [len(air.heard[src, src - 1 if src else 1]) for src in range(count)] == [cycles * per_turn] * count
    assert use == pytest.approx(per_turn * PACKET_BITS / rate / slot)
    assert air.metrics["lost_collision"] == 0
    assert "times its share of link.rate" in air.warnings[0]


def test_under_tdma_turns_go_by_id_and_a_dead_crafts_stays_empty():
    air = Air(4, medium="tdma", slot=2, rate=PACKET_BITS / 1.5)
    air.on[1] = False
    air.step([3, 2, 0, 0]).step(ticks=12)
    assert (air.ages(0, 2), air.ages(2, 0), air.ages(3, 0)) == ([2, 10], [6], [8])


def test_a_packet_waits_out_a_passing_slow_rate_and_fails_on_a_lasting_one():
    def slowed(**span):
        return Air(medium="tdma", slot=1, rate=PACKET_BITS, override=[{"rate": 10} | span]).step([0]).step(ticks=6)

    assert slowed(until=3).ages() == [5]
    with pytest.raises(PhysicsError, match="can never fit its slot"):
        slowed()


def test_a_packet_that_can_never_fit_fails_the_run_and_says_so(talkers, tmp_path):
    told = r'craft 0 has a packet of 100 bytes on topic "x" .* takes 0.8 s at 1000 bit/s, and link.slot is 0.25 s'
    with pytest.raises(RunFailed, match=told) as failure:
        run(talkers, {"link.medium": "tdma", "link.rate": 1000}, out=tmp_path / "run", inline=True, report=False)
    metrics = failure.value.run.metrics
    assert metrics["packets_sent"] == metrics["packets_in_flight"] == 6


def eb_n0(distance, rate):
    received = 0.01 * 10**-0.6 * (constants.c / 437e6 / (4 * math.pi * distance)) ** 2
    return received / rate / (constants.k * 500)


@pytest.mark.parametrize(("distance", "rate", "header"), [(130e3, 9600, 0), (130e3, 12_000, 0), (130e3, 9600, 400)])
def test_the_budget_loses_packets_by_friis_and_the_bit_errors_of_bpsk(distance, rate, header):
    count, air = 4000, Air(3, rate=rate, header=header, budget=BUDGET)
    air.position = np.outer([0, 1, 1.15], [0, distance, 0])
    air.step([0], count).step().close()
    for dst in (1, 2):
        bit_error = stats.norm.sf(math.sqrt(2 * eb_n0(air.position[dst, 1], rate)))
        expected = stats.binom.sf(0, PACKET_BITS + 8 * header, bit_error)
        assert 0.005 < expected < 0.995
        assert could_be_binomial(air.lost(count, dst=dst).sum(), count, expected)
    assert air.metrics["lost_channel"] == air.metrics["packets_lost"]


def test_check_prints_the_margin_at_the_starting_distances(talkers):
    budget = ", ".join(f"{key}={value}" for key, value in BUDGET.items())
    told = CliRunner().invoke(app, ["check", str(talkers), "--set", f"link={{rate=9600, budget={{{budget}}}}}"]).output
    worst, best = (10 * math.log10(eb_n0(d, 9600) / (stats.norm.isf(1e-5) ** 2 / 2)) for d in (200, 100))
    assert f"worst {worst:+.1f} dB from craft 0 to 2, 200 m away; best {best:+.1f} dB" in told
    assert f"0 dB at {200 * 10 ** (worst / 20):,.0f} m" in told


def on_one_orbit(angles, frame, radius=EARTH_RADIUS + 500e3):
    """The tables of craft at these angles ahead of the reference point, on an inclined circular orbit."""
    speed, craft = math.sqrt(3.986004405e14 / radius), []
    orbit = {"semi_major_axis": radius, "inclination_deg": 90.0, "raan_deg": 90.0}
    for angle in angles:
        position = radius * np.array([math.cos(angle) - 1, math.sin(angle), 0])
        velocity = speed * np.array([-math.sin(angle), math.cos(angle) - 1, 0])
        # On this orbit R, T and N start along y, z and x.
        start = (position, 0 * velocity) if frame == "rtn" else (np.roll(position, 1), np.roll(velocity, 1))
        craft.append({"position": start[0].tolist(), "velocity": start[1].tolist()})
    return {"craft": craft, "environment": {"gravity": "point", "frame": frame, "orbit": orbit}}


@pytest.mark.parametrize("frame", ["inertial", "rtn"])
@pytest.mark.parametrize("height", [None, 0.0, 300e3])
def test_the_earth_hides_a_craft_beyond_the_angle_at_which_the_path_grazes(talkers, tmp_path, frame, height):
    limit = 2 * math.acos((EARTH_RADIUS + (80e3 if height is None else height)) / (EARTH_RADIUS + 500e3))
    tables = on_one_orbit([2, 2 + 0.999 * limit, 2 + 1.001 * limit], frame)
    tables |= {"link.grazing_height": height, "tick": 60, "duration": 1200}
    links = run(talkers, tables, out=tmp_path / "run", inline=True, report=False).links
    hidden = links.groupby(["src", "dst"]).lost_earth.sum()
    assert hidden[hidden > 0].to_dict() == {(0, 2): 20, (2, 0): 20}
    assert links.lost.sum() == 40


def test_the_earth_does_not_hide_a_craft_from_one_straight_above_it(talkers):
    tables = on_one_orbit([0], "rtn")
    tables["craft"].append({"position": [3e6, 0, 0]})
    assert fly(talkers, tables)["metrics"]["packets_lost"] == 0


def test_a_craft_behind_the_earth_jams_nobody(talkers):
    tables = on_one_orbit([0, 0.1, 3], "rtn") | {"link": {"medium": "aloha", "rate": 1000, "backoff": 0}}
    metrics = fly(talkers, tables | {"craft.0.period": 2, "craft.1.period": 2, "craft.1.start": 1})["metrics"]
    assert (metrics["packets_delivered"], metrics["lost_collision"]) == (19, 0)


RELAYING = """
    class Mine(Law):
        def start(self):
            self.relay = Relay(self, "news")

        def step(self, obs):
            if self.id == 0 and obs.t in (4, 12):
                self.relay.publish(obs.t * np.ones(2))
            for message in self.relay.update(obs):
                self.event("got", f"{message.sender} {message.sent_at:g} {message.payload[1]:g}")
"""


@pytest.mark.parametrize("frame", ["inertial", "rtn"])
def test_a_relay_passes_messages_round_the_earth_across_restarts(tmp_path, frame):
    tables = on_one_orbit(np.radians([0, 30, 60, 90]), frame) | {"link": {"rate": 2400, "medium": "tdma", "slot": 0.5}}
    tables["fault"] = [{"kind": "restart", "craft": craft, "at": 10} for craft in (0, 2)]
    scenario = write_scenario(tmp_path, "duration = 24\ntick = 2", RELAYING)
    flown = run(scenario, tables, out=tmp_path / "run", inline=True, report=False)
    got = flown.events.query("kind == 'got'")
    assert list(zip(got.craft, got.t, got.detail, strict=True)) == [
        (craft, sent + 2 * craft, f"0 {sent} {sent}") for sent in (4, 12) for craft in (1, 2, 3)
    ]
    links = flown.links
    assert ((links.src - links.dst).abs() > 1).equals(links.lost_earth == links.sent)
    # Each craft sends each message once, and the restarted relay sends again one that it hears echoed.
    assert flown.metrics["packets_published"] == 9 and flown.metrics["channel_use"] > 0


def test_a_fresh_packet_takes_the_place_of_one_that_waits():
    air = Air(rate=PACKET_BITS / 3.5).step([0], 12, replace=True).close()
    assert air.heard[0, 1] == [(0, 4), (3, 7), (7, 11)]
    assert (air.metrics["lost_replaced"], air.metrics["packets_in_flight"], air.warnings) == (7, 2, [])


def test_a_packet_replaces_only_its_own_topic_and_keeps_the_place():
    air = Air(rate=PACKET_BITS).step([0] * 2)
    air.channel.subscribe(1, {"x": None, "y": None})
    for topic in "yx":
        air.channel.publish(0, 1, topic, b"\xc0", True)
    air.step().close()
    assert {row["topic"]: row["lost_replaced"] for row in air.rows} == {"x": 1, "y": 0}


def test_a_packet_is_replaced_while_it_waits_for_its_turn_and_never_once_on_the_air():
    air = Air(medium="tdma", slot=4, rate=PACKET_BITS).step([1], 5, replace=True).step(ticks=2)
    assert air.heard[1, 0] == [(4, 5)]
    assert Air(rate=PACKET_BITS).step([0] * 3, replace=True).step(ticks=3).ages() == [1, 2]


@pytest.mark.parametrize(("loss", "tick"), [(0, 1), (0.3, 0.5), (0.8, 2)])
def test_the_mean_age_of_information_is_that_of_a_geometric_wait(loss, tick):
    count, air = 3000, Air(3, tick, loss=loss)
    air.step(range(3), count).close()
    # Ages are an autoregression of variance p / (1 - p)^2, whose correlation falls by p a tick.
    error = math.sqrt(loss * (1 + loss) / (1 - loss) ** 3 / (6 * count))
    assert within_interval(air.metrics["information_age_mean"] / tick, 1 / (1 - loss), error + 1e-12)
    assert air.metrics["age_mean"] == tick


def test_a_packet_that_was_overtaken_makes_nothing_older():
    air = Air(jitter=6).step([0], 300).close()
    heard = air.heard[0, 1]
    ages = [tick - max(sent for sent, at in heard if at <= tick) for tick in range(heard[0][1], 300)]
    assert air.metrics["information_age_mean"] == pytest.approx(np.mean(ages))
    assert air.metrics["information_age_max"] == max(ages)


def test_a_link_stops_ageing_when_its_receiver_stops_listening():
    air = Air(delay=3).step([0], 5)
    air.channel.subscribe(1, {"x": ()})
    air.step([0], 20).close()
    assert (air.metrics["information_age_mean"], air.metrics["information_age_max"]) == (3, 3)


@pytest.mark.parametrize(("fault", "worst"), [({"kind": "kill"}, 3), ({"kind": "freeze", "duration": 4}, 7)])
def test_a_dead_crafts_links_do_not_age_and_a_frozen_ones_do(talkers, fault, worst):
    metrics = fly(talkers, {"link.delay": 3, "fault": [fault | {"craft": 1, "at": 8}]})["metrics"]
    assert metrics["information_age_max"] == metrics["information_age_max.x"] == worst


def test_the_summary_and_the_report_show_the_shared_channel(talkers, tmp_path):
    tables = {
        "link": {"medium": "aloha", "rate": 3000, "backoff": 2},
        "law.replace": True,
        "craft.1.period": 2,
        "craft.2.period": 2,
    }
    flown = run(talkers, tables, out=tmp_path / "run", inline=True)
    rows, page = dict(headline_figures(flown.summary)), (flown.path / "report.html").read_text()
    assert rows["per craft"].startswith("533.3 bit/s offered (800 bit/s by the busiest)")
    assert "collision" in rows["on links"] and "replaced" in rows["on links"]
    assert {"age of information", "shared channel"} <= rows.keys()
    assert all(words in page for words in ("Age of information", '"collision"', '"replaced"'))


@pytest.mark.slow
@pytest.mark.parametrize("medium", ["tdma", "aloha"])
def test_the_medium_holds_when_packets_go_direct(talkers, tmp_path, medium):
    tables = {"link": {"medium": medium, "rate": 1000, "slot" if medium == "tdma" else "backoff": 1.0}, "duration": 60}
    flown = run(talkers, tables | {"law.replace": True}, realtime=20, direct=True, report=False, out=tmp_path / "run")
    links = flown.links
    assert (links.sent == links.delivered + links.lost + links.in_flight).all()
    assert flown.metrics["lost_replaced"] > 0
    if medium == "tdma":
        assert 0 < links.delivered.sum() <= 2 * 60 and flown.metrics["lost_collision"] == 0
    else:
        assert flown.metrics["lost_collision"] > links.delivered.sum()


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"medium": "tdma"}, "needs link.rate"),
        ({"medium": "aloha", "override": [{"rate": 100}]}, "needs link.rate"),
        ({"budget": BUDGET}, "needs link.rate"),
        ({"rate": 100, "medium": "csma"}, "link.medium"),
        ({"rate": 100, "medium": "tdma", "slot": 0}, "link.slot"),
        ({"rate": 100, "budget": {"frequency": 1e9}}, "link.budget.power"),
    ],
)
def test_a_medium_or_budget_that_makes_no_sense_is_refused(talkers, link, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(talkers, {"link": link})


@pytest.mark.parametrize("key", ["slot", "backoff", "grazing_height"])
def test_a_key_that_can_have_no_effect_is_warned_of(talkers, key):
    (warning,) = warnings_of(talkers, {f"link.{key}": 1})
    assert warning.startswith(f"link.{key}: it has no effect")
