"""`[[disperse]]`: what is drawn, that it is drawn once, and who is told."""

import tomllib

import numpy as np
import pytest
from scipy import stats
from support import fly, warnings_of, write_scenario
from support.hosts import summary_of
from support.rig import replays

from orbitswarm.launch import InputError, load_scenario, run
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.scenario.portable import fingerprint

LAW = """
from pydantic import field_validator

class Weigh(Scorer):
    figures = {"true_mass": "kg"}

    def finish(self, metrics):
        return {"true_mass": self.setup.craft[0].mass}

class Mine(Law):
    Scorer = Weigh

    class Params(Params):
        push: float = setting(1, "m/s^2", "")
        angle: float = setting(0.0, "deg", "")
        rounds: int = setting(5, "", "", ge=1)
        gains: tuple[int, float] = setting((1, 2.0), "", "")
        word: str = setting("a", "", "")

        @field_validator("angle")
        @classmethod
        def in_radians(cls, angle):
            return math.radians(angle)

    @classmethod
    def check(cls, params, setup):
        return [f"{setup.craft[0].mass} kg at {math.degrees(params.angle):.0f} deg"]

    def step(self, obs):
        return Command(force=[self.briefing.craft.mass * self.params.push, 0, 0])
"""
MASS = {"key": "craft.*.mass", "sigma": 1.0}
INERTIA = [[2.0, 0.1, 0.0], [0.1, 3.0, 0.0], [0.0, 0.0, 4.0]]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    tables = "law.angle = 90\nduration = 4\n[swarm]\ncount = 3\nscatter = 50\n"
    return write_scenario(tmp_path_factory.mktemp("dispersed"), tables, LAW)


def check(scenario, *dispersions, **overrides):
    return check_scenario(scenario, {"disperse": list(dispersions)} | overrides)


def test_draws_follow_their_distributions_and_those_out_of_bounds_are_drawn_again(scenario):
    dispersions = [MASS, {"key": "craft.*.radius", "sigma": 1}, {"key": "craft.*.drag_area", "range": [1, 3]}]
    craft = check(scenario, *dispersions, swarm={"count": 300, "scatter": 500}).scenario.craft
    expected = {"mass": stats.norm(10, 1), "radius": stats.truncnorm(-0.5, 99, 0.5), "drag_area": stats.uniform(1, 2)}
    for name, distribution in expected.items():
        assert stats.kstest([getattr(each, name) for each in craft], distribution.cdf).pvalue > 0.01, name


def test_a_draw_depends_only_on_the_seed_and_its_key(scenario):
    alone = check(scenario, {"key": "craft[1].mass", "sigma": 1.0}).drawn
    among = check(scenario, {"key": "link.loss", "sigma": 0.1}, MASS, swarm={"count": 5, "scatter": 9}).drawn
    assert alone == {"craft.1.mass": among["craft.1.mass"]} and len(set(among.values())) == 6
    assert check(scenario, MASS, seed=2).drawn["craft.1.mass"] != alone["craft.1.mass"]


@pytest.mark.parametrize("key", ["craft.*.mass", "swarm.mass"])
def test_the_law_and_its_check_know_the_nominal_mass_and_the_scorer_the_true(scenario, key):
    dispersed = {"disperse": [{"key": key, "range": [20, 20]}]}
    summary = fly(scenario, dispersed)
    assert summary["metrics"]["true_mass"] == 20
    assert summary["metrics"]["peak_acceleration"] == pytest.approx(0.5)
    assert summary["warnings"] == ["law: 10.0 kg at 90 deg"]


def test_a_craft_is_told_neither_its_drawn_inertia_nor_its_thrust(scenario):
    dispersions = [{"key": "craft.*.inertia", "sigma": 0.1}, {"key": "swarm.max_force", "range": [1, 3]}]
    dispersions += [{"key": "craft.0.max_torque", "sigma": 0.1}]
    swarm = {"count": 2, "scatter": 9, "inertia": INERTIA, "max_torque": 1}
    resolved = check(scenario, *dispersions, swarm=swarm).resolved
    told, true = resolved.briefing(0, 0).craft, resolved.setup.craft[0]
    assert (np.array(told.inertia).tolist(), told.max_force, told.max_torque) == (INERTIA, 2, 1)
    assert true.max_force != 2 and true.max_torque != 1
    assert (np.array(true.inertia) != INERTIA).tolist() == np.eye(3, dtype=bool).tolist()


def test_the_safety_filter_counts_on_nominal_braking(scenario):
    checked = check(scenario, MASS, safety={"keep_out": 1}, swarm={"count": 2, "scatter": 50, "max_force": 2})
    assert checked.resolved.briefing(0, 0).safety.braking == 0.2


def test_a_crafts_own_error_adds_to_the_swarms(scenario):
    own = check(scenario, MASS).drawn["craft.0.mass"]
    both = check(scenario, MASS, {"key": "swarm.mass", "range": [30, 30]})
    assert both.drawn["craft.0.mass"] == pytest.approx(own + 20)
    assert both.resolved.briefing(0, 0).craft.mass == 10


def test_a_laws_parameters_are_drawn_as_written_or_defaulted_and_validated_once(scenario):
    sigmas = {"law.angle": 0.01, "law.push": 0.01, "law.rounds": 3, "law.gains.0": 0.01, "law.gains.1": 0.01}
    checked = check(scenario, *({"key": key, "sigma": sigma} for key, sigma in sigmas.items()))
    drawn, stored = checked.drawn, checked.scenario.law.params
    assert checked.warnings == ["law: 10.0 kg at 90 deg"]
    assert 0 < abs(drawn["law.push"] - 1) < 0.05 and 0 < abs(drawn["law.gains.1"] - 2) < 0.05
    assert (stored["angle"], stored["gains"]) == (drawn["law.angle"], [1, drawn["law.gains.1"]])
    assert type(stored["rounds"]) is int


def test_vectors_quaternions_products_and_periods_stay_what_they_must_be(scenario):
    dispersions = [{"key": "craft.0.velocity", "sigma": [1, 0, 1]}, {"key": "craft.0.attitude", "sigma": 0.3}]
    dispersions += [{"key": "craft.0.inertia.0.1", "sigma": 0.1}, {"key": "craft.0.period", "range": [1.2, 2.9]}]
    checked = check(scenario, *dispersions, swarm={"count": 2, "scatter": 9, "inertia": INERTIA})
    craft = checked.scenario.craft[0]
    assert [key for key in checked.drawn if "velocity" in key] == ["craft.0.velocity.0", "craft.0.velocity.2"]
    assert np.linalg.norm(craft.attitude) == pytest.approx(1) and craft.period == 2
    assert craft.inertia[1][0] == craft.inertia[0][1] != 0.1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_loaded_scenario_and_a_stored_run_are_not_drawn_again(scenario, tmp_path):
    dispersed = {"disperse": [MASS, {"key": "law.push", "sigma": 0.1}]}
    loaded = load_scenario(scenario, dispersed)
    flown = run(loaded, out=tmp_path, inline=True, report=False)
    stored = tomllib.loads((tmp_path / "scenario.toml").read_text())
    assert "disperse" not in stored and stored["craft"][0] == {"mass": loaded.craft[0].mass, "nominal": {"mass": 10}}
    assert flown.summary["digest"] == fly(scenario, dispersed)["digest"] and replays(flown)
    assert fingerprint(check_scenario(tmp_path)) == fingerprint(check_scenario(scenario, dispersed))
    assert load_scenario(tmp_path, {"seed": 2}).craft == loaded.craft
    # Another seed starts from the nominal values, as it would from the file.
    assert load_scenario(loaded, {"seed": 2}).tables() == load_scenario(scenario, dispersed | {"seed": 2}).tables()
    changed = load_scenario(loaded, {"law.rounds": 9, "craft.1.radius": 2})
    assert [craft.mass for craft in changed.craft] == [craft.mass for craft in loaded.craft]
    redrawn = check_scenario(changed, {"seed": 2})
    assert redrawn.drawn == check_scenario(loaded, {"seed": 2}).drawn
    assert (redrawn.scenario.law.params["rounds"], redrawn.scenario.craft[1].radius) == (9, 2)


@pytest.mark.slow
def test_a_groundsim_and_agents_that_each_read_the_file_fly_the_inline_run(scenario, parts):
    arguments = [scenario, "--set", 'disperse=[{key="craft.*.mass",sigma=1},{key="law.angle",sigma=9}]']
    for part in [parts.groundsim(*arguments), *(parts.agent(craft, *arguments) for craft in range(3))]:
        part.ends(0, "complete")
    inline = fly(scenario, {"disperse": [MASS, {"key": "law.angle", "sigma": 9}]})
    assert summary_of(parts.run)["digest"] == inline["digest"]


def test_setting_a_key_that_a_range_replaces_is_warned_of(scenario):
    overrides = {"disperse": [{"key": "link.loss", "range": [0, 1]}], "link.loss": 0.5}
    assert "link.loss: the value given is only nominal" in warnings_of(scenario, overrides)[0]


@pytest.mark.parametrize(
    ("dispersions", "cause"),
    [
        ([{"key": "link.loss"}], "either `sigma` or `range`"),
        ([{"key": "link.loss", "sigma": -1}], "cannot be negative"),
        ([{"key": "link.loss", "range": [1, 0]}], r"\[low, high\]"),
        ([{"key": "link.loss", "range": [2, 3]}], "none of 1000 draws.*from 0 to 1"),
        ([{"key": "link.queue", "range": [2.2, 2.4]}], "no multiple of 1"),
        ([{"key": "link.los", "sigma": 1}], "did you mean 'loss'"),
        ([{"key": "law.psh", "sigma": 1}], "did you mean 'push'"),
        ([{"key": "link.rate", "sigma": 1}], "no nominal value"),
        ([{"key": "craft.7.mass", "sigma": 1}], "craft is a list of 3"),
        ([{"key": "fault.*.at", "sigma": 1}], "lists no fault"),
        ([{"key": "craft.*.position", "sigma": [1, 2]}], "takes one number or 3"),
        ([MASS, {"key": "craft.1.mass", "sigma": 1}], r"disperse\[1\].*dispersed twice"),
        ([{"key": "seed", "sigma": 1}], "not a quantity"),
        ([{"key": "swarm.min_separation", "range": [900, 999]}], r"(?s)do not fit.*after seed 1 drew"),
        *(([{"key": key, "sigma": 1}], "does not take a number") for key in ("law.word", "law", "craft.*", "name")),
    ],
)
def test_a_dispersion_that_cannot_be_drawn_is_refused(scenario, dispersions, cause):
    with pytest.raises(InputError, match=cause):
        check(scenario, *dispersions)
