"""The spring mesh in flight."""

import pytest
from support import fly, missed

from orbitswarm.agent.laws.spring_mesh.layouts import slots_for
from orbitswarm.agent.laws.spring_mesh.parameters import MeshParams
from orbitswarm.launch import load_scenario, run
from orbitswarm.launch.errors import InputError
from orbitswarm.launch.scenario.checking import check_scenario


def formed(name, duration, **keys):
    """Overrides that start a scenario in its slots at its final gains. `law__ks` stands for `law.ks`."""
    scenario = load_scenario(name)
    slots = slots_for(MeshParams(**scenario.law.params), scenario.count)
    return {
        "craft": [{"position": slot} for slot in slots.tolist()],
        "swarm.scatter": 0,
        "swarm.min_separation": 0,
        "law.ramp": [],
        "law.steady_after": duration - 100,
        "duration": duration,
        "fault": [],
        "expect": [],
    } | {key.replace("__", "."): value for key, value in keys.items()}


def warnings_of(name, overrides):
    return " ".join(check_scenario(name, overrides).warnings)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"law__topology": "local", "law__measurements": "own"},
        {"law__topology": "fixed", "environment__frame": "rtn", "environment__orbit__eccentricity": 0.05},
    ],
)
def test_the_steady_error_and_thrust_are_those_of_eq_20_and_22(keys):
    metrics = fly("demo", formed("demo", 600, **keys))["metrics"]
    assert metrics["steady_error"] > 0.1
    assert metrics["steady_error_mismatch"] < 4
    assert metrics["steady_thrust_mismatch"] < 2


def test_feed_forward_removes_the_steady_error():
    assert fly("demo", formed("demo", 500, law__feed_forward=True))["metrics"]["steady_error"] < 1e-3


@pytest.mark.parametrize("topology", ["voted", "local"])
@pytest.mark.filterwarnings("ignore:.*the run ends at 500 s")
def test_with_no_loss_the_thrusts_sum_to_zero_through_every_switch(topology, tmp_path):
    overrides = {"link.loss": 0, "duration": 500, "record.every": 1, "fault": [], "law.topology": topology}
    flown = run("demo", overrides, out=tmp_path / "run", inline=True, report=False)
    assert flown.metrics["switches"] > 3
    assert flown.states.groupby("t")[["fx", "fy", "fz"]].sum().abs().max().max() < 1e-12


@pytest.mark.parametrize(("topology", "neighbours"), [("voted", "1 4"), ("local", "1 4"), ("fixed", "1")])
def test_the_mesh_closes_round_a_dead_craft_unless_it_is_fixed(topology, neighbours, tmp_path):
    overrides = formed("demo", 200, law__topology=topology, fault=[{"kind": "kill", "craft": 3, "at": 50}])
    events = run("demo", overrides, out=tmp_path / "run", inline=True, report=False).events
    assert events.query("craft == 2 and kind == 'neighbours'").detail.iloc[-1] == neighbours


@pytest.mark.slow
@pytest.mark.parametrize(
    ("topology", "back_at"), [("voted", 55), ("voted", 650), ("local", 650), ("fixed", 650)], ids=str
)
def test_a_restarted_craft_rejoins_gently(topology, back_at):
    faults = [{"kind": "kill", "craft": 3, "at": 50}, {"kind": "restart", "craft": 3, "at": back_at}]
    summary = fly("demo", formed("demo", back_at + 550, law__topology=topology, fault=faults))
    metrics = summary["metrics"]
    assert (metrics["survivors"], metrics["pieces"]) == (8, 1)
    assert metrics["shape_error"] < 0.3
    assert metrics["peak_acceleration"] < 0.1
    assert summary["faults"][1]["whole_after"] < 100


def test_a_frozen_craft_rejoins():
    faults = [{"kind": "freeze", "craft": 3, "at": 50, "duration": 200}]
    metrics = fly("demo", formed("demo", 700, fault=faults))["metrics"]
    assert metrics["pieces"] == 1
    assert metrics["shape_error"] < 0.3 < 2 < metrics["shape_error_max"]


def test_a_longer_sending_period_saves_bits_on_every_topic_and_keeps_the_shape():
    every_step, slower = (fly("demo", formed("demo", 360, law__send_period=s))["metrics"] for s in (1, 3))
    for topic in ("meas", "share", "beacon"):
        assert slower[f"offered_bit_rate.{topic}"] == pytest.approx(every_step[f"offered_bit_rate.{topic}"] / 3, 0.25)
    assert slower["shape_error_max"] < 0.5


@pytest.mark.slow
def test_holding_its_last_measurement_the_aperture_survives_3_ticks_of_delay_and_diverges_at_4():
    name = "spring-mesh-aperture"
    three, four = (formed(name, 600, law__stale="hold", link__delay=delay) for delay in (3, 4))
    assert fly(name, three)["metrics"]["shape_error_max"] < 3
    assert fly(name, four)["metrics"]["shape_error_max"] > 30
    assert "stability bound" not in warnings_of(name, three)
    assert "stability bound" in warnings_of(name, four)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"law.kd": 0.4}, "stability bound"),
        ({"law.send_period": 20}, "stability bound"),
        ({"link.loss": 0.95}, "stability bound"),
        ({"law.timeout": 2}, "raise `timeout`"),
        ({"law.round_period": 3}, "round_period"),
        ({"law.spacing": 30}, "reach of avoidance"),
        ({"sensors.range": 100}, "sensors.range"),
        ({"law.topology": "fixed", "law.edges": [[0, 1]]}, "does not join"),
    ],
)
def test_check_warns_of_what_will_not_work(overrides, words):
    assert words in warnings_of("demo", overrides)


def test_check_passes_the_demo_with_3_ticks_of_delay():
    assert not warnings_of("demo", {"link.delay": 3})


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"law.slots": [[0, 0, 0]]}, "1 rows, but there are 8 craft"),
        ({"law.slots": [[0, 0, 0]] * 8}, "same place"),
        ({"law.edges": [[0, 1]]}, "needs topology"),
        ({"law.topology": "fixed", "law.edges": [[0, 8]]}, "ids from 0 to 7"),
        ({"law.ramp": [[0, 1e-5], [100, 5e-3]]}, "share of ks"),
        ({"law.ramp": [[9, 0.5], [9, 1]]}, "increasing"),
        ({"swarm.count": 1, "fault": []}, "at least 2"),
        ({"craft": [{"period": 2}] + [{}] * 7}, "share their rounds"),
    ],
)
def test_what_cannot_be_flown_is_refused_by_name(overrides, words):
    with pytest.raises(InputError, match=words):
        check_scenario("demo", overrides)


@pytest.mark.slow
def test_feed_forward_holds_the_aperture_within_a_centimetre():
    name = "spring-mesh-aperture"
    assert fly(name, formed(name, 3000, law__feed_forward=True, link__loss=0.3))["metrics"]["shape_error_max"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["demo", "spring-mesh-partition"])
@pytest.mark.parametrize("overrides", [{"seed": 2}, {"seed": 3, "link.delay": 3}, {"seed": 4, "law.topology": "local"}])
def test_the_small_scenarios_hold_on_other_seeds_and_links(name, overrides):
    assert not missed(fly(name, overrides))


@pytest.mark.slow
def test_the_large_scenario_scales_down_through_its_keys():
    assert not missed(fly("spring-mesh-300", {"swarm.count": 30, "swarm.scatter": 500}))
