"""The safety filter, flown round a law that avoids nothing."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from support import ROOT, cli, fly, warnings_of, write_scenario

from orbitswarm.agent import Bench, Command, Law, LawError
from orbitswarm.agent.safety.prediction import Prediction
from orbitswarm.agent.safety.projection import nearest_within
from orbitswarm.launch import InputError, load_run
from orbitswarm.protocol.contract.briefing import Safety
from orbitswarm.protocol.maths.axes import rtn_basis
from orbitswarm.protocol.maths.earth import MU, Orbit

CROSSING = ROOT / "tests/support/crossing.toml"
RATE = math.sqrt(MU / 7000e3**3)
COAST = "class Mine(Law):\n    def step(self, obs):\n        return None"


def crossing(folder, craft, more="", swarm="mass = 10.0, max_force = 1.0", duration=400):
    tables = f"""
        duration = {duration}
        swarm = {{ {swarm} }}
        law.name = "{CROSSING.with_suffix(".py")}:Cross"
        safety.keep_out = 20.0
        craft = [{", ".join(f"{{ position = {place} }}" for place in craft)}]
        {more}
    """
    return write_scenario(folder, tables)


def in_orbit(frame):
    return {"environment": {"gravity": "j2", "frame": frame, "orbit": {"semi_major_axis": 7000e3}}}


@pytest.mark.parametrize("end", [[100, 0, 0], [0, 0, 100], [60, 60, 60]])
def test_two_craft_that_meet_head_on_pass_each_other(tmp_path, end):
    metrics = fly(crossing(tmp_path, [end, [-x for x in end]]))["metrics"]
    assert metrics["closest_approach"] >= 20
    assert metrics["shape_error"] < 1
    assert metrics["safety_interventions"] >= 2
    assert metrics["safety_breaches"] == 0


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"tick": 0.25, "swarm.period": 5.0},
        {"sensors.contact_position_noise": 0.5, "sensors.contact_velocity_noise": 0.02},
        in_orbit("rtn"),
        in_orbit("inertial"),
    ],
)
def test_a_craft_goes_round_a_wreck(tmp_path, overrides):
    scenario = crossing(tmp_path, [[150, 0, 0], [0, 0, 0]], 'fault = [{ kind = "kill", craft = 1, at = 1 }]')
    metrics = fly(scenario, overrides)["metrics"]
    assert 20 <= metrics["closest_wreck_approach"] < 45
    assert metrics["shape_error"] < 1


@pytest.mark.parametrize("obstacle", ["position = [0, 0, 0]", "position = [0, 3, 0], half_sides = [10, 15, 15]"])
def test_a_craft_goes_round_an_obstacle(tmp_path, obstacle):
    metrics = fly(crossing(tmp_path, [[150, 0, 0]], f"obstacle = [{{ {obstacle} }}]", duration=700))["metrics"]
    assert 20 <= metrics["closest_obstacle_approach"] < 30
    assert metrics["shape_error"] < 1


def fired_at(folder, distance, speed):
    """A coasting craft, and a wreck that comes straight at it."""
    tables = f"""
        duration = 120
        swarm = {{ mass = 10.0, max_force = 1.0 }}
        safety.keep_out = 20.0
        craft = [{{ position = [0, 0, 0] }}, {{ position = [{distance}, 0, 0], velocity = [{-speed}, 0, 0] }}]
        fault = [{{ kind = "kill", craft = 1, at = 0 }}]
    """
    return write_scenario(folder, tables, COAST)


@pytest.mark.parametrize(("distance", "speed"), [(30, 1), (100, 3), (100, 4), (500, 20), (60, 4), (200, 30), (25, 2)])
def test_it_keeps_the_distance_from_one_body_or_check_warns_and_the_craft_says_so(tmp_path, distance, speed):
    scenario = fired_at(tmp_path, distance, speed)
    is_warned = any("too fast to keep 20 m" in warning for warning in warnings_of(scenario))
    metrics = fly(scenario)["metrics"]
    assert is_warned == (metrics["closest_wreck_approach"] < 20) == (metrics["safety_breaches"] == 1)


def test_its_delta_v_is_all_that_a_coasting_craft_spends(tmp_path):
    summary = fly(fired_at(tmp_path, 100, 3))
    assert summary["delta_v"][0] > 0.1
    for name in ("safety_delta_v", "safety_extra_delta_v"):
        assert summary["metrics"][name] == pytest.approx(summary["delta_v"][0], rel=1e-9)


@pytest.mark.parametrize("frame", ["rtn", "inertial"])
@pytest.mark.parametrize("size", [60, 500])
def test_a_passively_safe_orbit_is_left_alone_with_a_few_millinewtons(tmp_path, frame, size):
    along = -2 * RATE * size if frame == "rtn" else -RATE * size
    tables = f"""
        duration = 6000
        tick = 10
        swarm = {{ mass = 10.0, max_force = 0.004 }}
        safety.keep_out = 20.0
        craft = [{{ position = [0, 0, 0] }}, {{ position = [{size}, 0, 0], velocity = [0, {along}, 0] }}]
        environment.gravity = "point"
        environment.frame = "{frame}"
        environment.orbit = {{ semi_major_axis = 7000e3, inclination_deg = 0 }}
    """
    metrics = fly(write_scenario(tmp_path, tables, COAST))["metrics"]
    assert metrics["closest_approach"] == pytest.approx(size, rel=0.01)
    assert metrics["delta_v_max"] == 0


@pytest.mark.slow
def test_with_nothing_near_a_run_keeps_its_digest():
    noisy = {"duration": 200, "sensors.position_noise": 0.01, "sensors.contact_position_noise": 0.01}
    scenario = "virtual-structure-case1"
    plain, filtered = fly(scenario, noisy), fly(scenario, noisy | {"safety": {"keep_out": 1.0, "braking": 0.01}})
    assert filtered["digest"] == plain["digest"]
    assert filtered["metrics"]["safety_interventions"] == 0


class Push(Law):
    sensors = ()

    def step(self, obs):
        return Command((0.1 / 3, 0.0, 0.0))


def test_a_safe_command_passes_bit_for_bit_and_another_is_changed_along_the_line_of_sight():
    bench = Bench(Push, safety=Safety(20.0, 0.1))
    assert bench.step(contacts={1: ((-20.5, 0, 0), (0, 0, 0))}).force.tolist() == [0.1 / 3, 0, 0]
    assert bench.events == []
    force = bench.step(1, contacts={1: ((12.02, 0, 16.02), (0, 0, 0))}).force
    assert np.cross(force - (0.1 / 3, 0, 0), (12.02, 0, 16.02)) == pytest.approx(np.zeros(3), abs=1e-9)
    assert bench.events == [("safety", "steers clear of craft 1")]


def test_the_law_is_not_given_the_filters_sensors():
    class Peek(Push):
        def step(self, obs):
            return Command(obs.contacts.position[0])

    with pytest.raises(LawError, match="contacts"):
        Bench(Peek, safety=Safety(20.0, 0.1)).step(contacts={1: ((50, 0, 0), (0, 0, 0))})


def test_the_projection_is_scipys():
    rng = np.random.default_rng(1)
    for _ in range(100):
        normals = rng.normal(size=(rng.integers(1, 8), 3))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        bounds, command = normals @ rng.uniform(-1, 1, 3) + rng.uniform(0, 0.5, len(normals)), rng.normal(size=3)
        within = {"type": "ineq", "fun": lambda u, normals=normals, bounds=bounds: bounds - normals @ u}
        cost = lambda u, command=command: (u - command) @ (u - command)  # noqa: E731
        best = minimize(cost, np.zeros(3), bounds=[(-1, 1)] * 3, constraints=within, tol=1e-12).x
        assert nearest_within(command, normals, bounds, 1.0) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("frame", ["rtn", "inertial"])
def test_the_prediction_follows_two_kepler_orbits(frame):
    own, relative = Orbit(7000e3, inclination=0.9).state_eci(), np.array([80.0, -50.0, 30.0, 0.1, 0.05, -0.08])
    prediction, other = Prediction(1.0, own, frame), relative
    if frame == "rtn":
        basis = rtn_basis(own[:3], own[3:])
        other = np.concatenate([relative[:3] @ basis, (relative[3:] + np.cross([0, 0, RATE], relative[:3])) @ basis])

    def flown(start):
        def rates(_, s):
            return [*s[3:], *(-MU * s[:3] / np.linalg.norm(s[:3]) ** 3)]

        return solve_ivp(rates, (0, prediction.times[-1]), start, t_eval=prediction.times, rtol=1e-12).y.T

    ours, theirs = flown(own), flown(own + other)
    true = (theirs - ours)[:, :3]
    if frame == "rtn":
        true = np.array([rtn_basis(state[:3], state[3:]) @ offset for state, offset in zip(ours, true, strict=True)])
    assert prediction.of_craft(relative[None])[0] == pytest.approx(true, abs=0.2)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"sensors.range": 30.0}, "sensors.range: 30 m is too short"),
        ({"safety.keep_out": 250.0}, "craft 0 starts 200 m from craft 1"),
        ({"safety.braking": 1.0}, "max_force gives craft 0 only 0.1 m/s^2"),
        ({"safety.braking": 1e-5} | in_orbit("rtn"), "against a safe relative orbit"),
    ],
)
def test_check_warns_where_the_promise_cannot_be_kept(tmp_path, overrides, warning):
    scenario = crossing(tmp_path, [[100, 0, 0], [-100, 0, 0]])
    assert warnings_of(scenario) == []
    assert any(warning in told for told in warnings_of(scenario, overrides))


def test_braking_is_required_without_a_thrust_limit(tmp_path):
    with pytest.raises(InputError, match=r"safety\.braking: it is required, because craft 0 has no max_force"):
        warnings_of(crossing(tmp_path, [[100, 0, 0]], swarm="mass = 10.0"))


@pytest.mark.slow
def test_processes_fly_it_as_inline_does_and_the_summary_and_report_say_when_it_steered(tmp_path):
    scenario = crossing(tmp_path, [[100, 0, 0], [-100, 0, 0]], duration=150)
    flown = cli("run", scenario, "--out", tmp_path / "run")
    assert load_run(tmp_path / "run").digest == fly(scenario)["digest"]
    for text in flown.stdout, (tmp_path / "run/report.html").read_text():
        assert "steered 2 times between" in text
        assert "of change to the commands" in text
    assert json.loads((tmp_path / "run/summary.json").read_text())["metrics"]["safety_delta_v"] > 0


@pytest.mark.slow
def test_sixteen_craft_cross_among_two_wrecks_in_fifty_seeds():
    runs = [fly(CROSSING, {"seed": seed})["metrics"] for seed in range(50)]
    assert min(run["closest_approach"] for run in runs) > 19
    misses = [run for run in runs if run["closest_wreck_approach"] <= 19]
    assert len(misses) <= 5
    assert all(run["safety_breaches"] for run in misses)
    assert max(run["shape_error"] for run in runs) < 1
