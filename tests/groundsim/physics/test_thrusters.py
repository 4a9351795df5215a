"""Thrusters, burns and tanks, against closed forms."""

import numpy as np
import pytest
from support import fly, warnings_of, write_scenario

from orbitswarm.agent import Bench, Burn, Law
from orbitswarm.launch import InputError, RunFailed, load_scenario, run

EXHAUST_M_S = 60 * 9.80665
SCRIPTED = """
    class Mine(Law):
        class Params(Params):
            script: dict[str, str] = {}

        def step(self, obs):
            return eval(self.params.script.get(str(obs.tick), self.params.script.get("else", "None")))

    class Gauged(Mine):
        sensors = ("propellant",)

        def step(self, obs):
            self.log(left=obs.propellant, told=self.briefing.craft.thruster.force)
            return super().step(obs)
"""
TANK = {"force": 5.0, "isp": 60.0, "propellant": 4.0}


@pytest.fixture
def scenario(tmp_path):
    return write_scenario(tmp_path, "duration = 100\ntick = 10\ncraft = [{ mass = 10.0 }]", SCRIPTED)


@pytest.fixture
def flown(scenario, tmp_path_factory):
    def with_script(script, changes=None):
        out = tmp_path_factory.mktemp("run")
        return run(scenario, {"law.script": script} | (changes or {}), out=out, inline=True, report=False)

    return with_script


def test_a_thruster_limits_the_length_of_the_force_and_keeps_its_direction(flown):
    done = flown({"else": "Command((1, 2, 2))"}, {"swarm.thruster.force": 0.025})
    assert done.states.loc[0, ["fx", "fy", "fz"]].tolist() == pytest.approx(0.025 * np.array([1, 2, 2]) / 3)
    assert done.metrics["peak_force"] == pytest.approx(0.025) and "mass" not in done.states


@pytest.mark.parametrize("duration_s", [0.25, 10, 37.5])
def test_a_burn_is_flown_where_and_as_long_as_it_happens(flown, duration_s):
    changes = {"swarm.inertia": np.eye(3) * 100}
    done = flown({"1": f"Burn((2, 0, 0), {duration_s}, (0, 0, 0.01))"}, changes)
    end, speed = done.states.iloc[-1], 0.2 * duration_s
    assert (end.vx, end.x, end.wz) == pytest.approx(
        (speed, speed * (90 - duration_s / 2), 1e-4 * duration_s), rel=1e-12
    )
    assert done.states.fx[1] == pytest.approx(2 * min(1, duration_s / 10))
    assert (done.metrics["peak_force"], done.metrics["delta_v_max"]) == pytest.approx((2, speed))


def test_a_burn_in_orbit_does_not_depend_on_the_tick(flown):
    changes = {"environment": {"gravity": "j2", "frame": "rtn", "orbit": {"altitude": 5e5, "inclination_deg": 50}}}
    changes |= {"duration": 600, "swarm.thruster": TANK, "record.every": 600}
    ends = [flown({"0": "Burn((1, 2, 0), 7.5)"}, changes | {"tick": tick}).states.iloc[-1] for tick in (2.5, 600)]
    assert ends[0][["x", "y", "z"]].tolist() == pytest.approx(ends[1][["x", "y", "z"]].tolist(), abs=1e-4)


@pytest.mark.parametrize(
    ("script", "fault", "fired_s"),
    [
        ({"2": "Command()"}, [], 20),
        ({"2": "Burn((1, 0, 0), 3)"}, [], 23),
        ({}, [{"kind": "kill", "craft": 0, "at": 30}], 30),
        ({}, [{"kind": "freeze", "craft": 0, "at": 30, "duration": 10}], 30),
        ({}, [{"kind": "restart", "craft": 0, "at": 30}], 30),
        ({}, [{"kind": "thruster", "craft": 0, "at": 10, "duration": 20}], 35),
        ({}, [{"kind": "thruster", "craft": 0, "at": 10, "duration": 70, "mode": "stuck"}], 80),
        ({}, [{"kind": "thruster", "craft": 0, "at": 60, "mode": "stuck"}], 55),
    ],
)
def test_what_ends_a_burn(scenario, script, fault, fired_s):
    summary = fly(scenario, {"law.script": {"0": "Burn((1, 0, 0), 55)"} | script, "fault": fault})
    assert summary["delta_v"] == pytest.approx([fired_s / 10])


@pytest.mark.parametrize("tick", [7, 700])
def test_a_tank_run_dry_gives_the_rocket_equation_and_a_restart_does_not_fill_it(flown, scenario, tick):
    changes = {
        "tick": tick,
        "duration": 2100,
        "swarm.thruster": TANK,
        "law.name": f"{scenario.with_suffix('.py')}:Gauged",
    }
    done = flown({"else": "Command((9, 0, 0))"}, changes | {"fault": [{"kind": "restart", "craft": 0, "at": 700}]})
    end, speed, dry_s = done.states.iloc[-1], EXHAUST_M_S * np.log(10 / 6), 4 * EXHAUST_M_S / 5
    assert (end.vx, done.metrics["delta_v_max"], end.mass) == pytest.approx((speed, speed, 6.0), rel=1e-9)
    assert end.x == pytest.approx(EXHAUST_M_S * dry_s * (1 - 1.5 * np.log(10 / 6)) + speed * (2100 - dry_s), rel=1e-8)
    assert done.metrics["peak_acceleration"] == pytest.approx(5 / 6, rel=1e-4)
    assert done.summary["propellant_used"] == [4.0] and done.telemetry.query("name == 'left'").value.iloc[-1] == 0
    [detail] = done.events.query("kind == 'empty'").detail
    assert float(detail.split()[-2]) == pytest.approx(dry_s)


def test_a_stuck_thruster_spends_the_tank_and_a_weak_one_spends_less(scenario):
    changes = {"swarm.thruster": TANK, "law.script": {"else": "Command((1, 0, 0))"}}
    stuck = {"kind": "thruster", "craft": 0, "at": 0, "mode": "stuck", "force": [0, 50, 0]}
    assert "it is cut to 5 N" in warnings_of(scenario, changes | {"fault": [stuck]})[0]
    weak = {"kind": "thruster", "craft": 0, "at": 0, "mode": "weak", "factor": 0.5}
    used = [fly(scenario, changes | {"fault": [fault]})["metrics"]["propellant_used_max"] for fault in (stuck, weak)]
    assert used == pytest.approx([500 / EXHAUST_M_S, 50 / EXHAUST_M_S])


def test_drag_acts_on_the_mass_that_is_left(flown):
    changes = {
        "environment": {"gravity": "point", "orbit": {"altitude": 5e5}, "drag": {"density": 1e-9}},
        "duration": 20,
    }
    # Emptied in an instant, with next to no delta-v.
    emptied = changes | {"swarm.thruster": {"force": 1.0, "isp": 1e-3, "propellant": 0.5}}
    full, light = (flown({"0": "Burn((0, 0, 1), 1)"}, given).states.vy.iloc[-1] for given in (changes, emptied))
    assert light / full == pytest.approx(10 / 9.5, rel=1e-3)


@pytest.mark.parametrize(
    ("answer", "impulse"),
    [
        ("Burn((1, 0, 0), 0.09)", 0),
        ("Burn((1, 0, 0), 0.1)", 0.1),
        ("Burn((9, 0, 0), 0.02)", 0),
        ("Command((0.01, 0, 0))", 0.1),
        ("Command((0.009, 0, 0))", 0),
    ],
)
def test_an_impulse_below_the_least_does_not_fire(scenario, answer, impulse):
    summary = fly(scenario, {"law.script": {"0": answer}, "swarm.thruster": {"force": 1.0, "min_impulse": 0.1}})
    assert summary["delta_v"] == pytest.approx([impulse / 10])


def test_errors_are_drawn_once_for_each_craft_with_the_deviations_given(flown):
    thruster = {"force": 1.0, "force_error_share": 0.02, "pointing_error_deg": 1.0}
    swarm = {"craft": [], "swarm": {"count": 300, "scatter": 1e4, "thruster": thruster}, "duration": 20}
    forces = flown({"else": "Command((1, 0, 0))"}, swarm).states[["fx", "fy", "fz"]].to_numpy().reshape(3, 300, 3)
    assert (forces[0] == forces[1]).all()
    assert forces[0].std(axis=0) == pytest.approx([0.02, np.radians(1), np.radians(1)], rel=0.15)


def test_a_craft_is_not_told_of_its_drawn_thrust(flown, scenario):
    changes = {"swarm.thruster": TANK, "law.name": f"{scenario.with_suffix('.py')}:Gauged"}
    done = flown(
        {"else": "Command((9, 0, 0))"}, changes | {"disperse": [{"key": "craft.*.thruster.force", "sigma": 1}]}
    )
    assert done.metrics["peak_force"] == pytest.approx(done.scenario["craft"][0]["thruster"]["force"]) != 5
    assert set(done.telemetry.query("name == 'told'").value) == {5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"swarm.thruster": TANK, "swarm.max_force": 1}, "either max_force or a thruster"),
        ({"swarm.thruster": TANK, "craft.0.mass": 4}, "it counts the thruster's propellant"),
        ({"swarm.thruster": {"force": 1, "isp": 60}}, "`isp` needs `propellant`"),
        ({"swarm.thruster": TANK, "craft.0.thruster.force": 1, "law.name": "mine.py:Gauged"}, "has no tank"),
    ],
)
def test_a_thruster_that_cannot_be_is_refused(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, changes)


@pytest.mark.parametrize("duration", ["-1", "math.nan", "math.inf", "'3'"])
def test_a_burn_with_no_proper_duration_fails_the_run(flown, duration):
    with pytest.raises(RunFailed, match="duration must be a finite number"):
        flown({"0": f"Burn((1, 0, 0), {duration})"})


def test_a_bench_gives_the_burn_and_then_none_until_it_has_finished():
    class Once(Law):
        sensors = ("propellant",)

        def step(self, obs):
            return None if obs.t else Burn((obs.propellant, 0, 0), 1.5)

    bench = Bench(Once)
    burn = bench.step(0, propellant=2.0)
    assert (burn.force.tolist(), burn.duration) == ([2, 0, 0], 1.5)
    assert bench.step(1) is None and not bench.step(2).force.any()


@pytest.mark.parametrize(
    "answer", ["Command((9, 9, 0))", "Burn((9, 9, 0), 0.4)", "Burn((9, 9, 0), 500) if obs.tick % 50 == 0 else None"]
)
def test_the_safety_filter_keeps_its_distance_with_a_thruster_a_falling_mass_and_burns(scenario, answer):
    target = {"position": [70, 70, 0], "law": {"name": "coast"}, "start": 1e3}
    changes = {"tick": 1, "craft": [{}, target], "law.script": {"else": answer}, "safety.keep_out": 20}
    changes |= {"swarm.thruster": {"force": 1.0, "isp": 2.0, "propellant": 6.0}}
    assert fly(scenario, changes | {"safety": None})["metrics"]["collisions"] == 1
    metrics = fly(scenario, changes)["metrics"]
    assert 20 <= metrics["closest_approach"] < 45 and metrics["safety_breaches"] == 0


def test_a_safe_burn_passes_the_safety_filter_bit_for_bit(scenario):
    changes = {
        "craft": [{}, {"position": [0, 60, 0]}],
        "law.script": {"1": "Burn((1, 0, 0), 13)"},
        "swarm.thruster": TANK,
    }
    assert fly(scenario, changes)["digest"] == fly(scenario, changes | {"safety.keep_out": 20})["digest"]
