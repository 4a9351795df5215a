"""A law for each craft."""

import shutil

import pytest
from support import cli, warnings_of, write_scenario
from support.rig import replays

from orbitswarm.launch import InputError, load_scenario, run, sweep

LAW = """
import helper
from orbitswarm.agent import Burn, Law, Params, setting

class Own(Law):
    sensors = SENSORS

    class Params(Params):
        push: float = setting(1.0, "N", "", gt=0)

    def step(self, obs):
        self.log(reads=READS)
        return Burn((self.params.push * helper.GAIN, 0, 0), 0.5)

    @staticmethod
    def check(params, setup):
        return ["too hard"] * (params.push > 50)
"""
TABLES = """
    duration = 4
    sensors.velocity_noise = 1e-9
    swarm.thruster = { force = 1000, isp = 1e6, propellant = 3 }
    law = { name = "a/law.py:Own", push = 2 }
    fault = [{ kind = "restart", craft = 1, at = 2 }]
    craft = [
        { position = [0, 10, 0] },
        { position = [0, 20, 0], law = { name = "b/law.py:Own" } },
        { position = [0, 30, 0], law = { name = "a/law.py:Own", push = 3 } },
        { position = [0, 40, 0], law = { name = "coast" } },
    ]
"""


@pytest.fixture
def scenario(tmp_path):
    """Two laws whose files, classes and helpers have the same names, and whose sensors differ."""
    laws = {
        "a": (1, ("position", "propellant"), "obs.position[1]"),
        "b": (10, ("velocity", "propellant", "contacts"), "obs.propellant"),
    }
    for folder, (gain, sensors, reads) in laws.items():
        (tmp_path / "study" / folder).mkdir(parents=True)
        (tmp_path / "study" / folder / "law.py").write_text(
            LAW.replace("SENSORS", repr(sensors)).replace("READS", reads)
        )
        (tmp_path / "study" / folder / "helper.py").write_text(f"GAIN = {gain}")
    return write_scenario(tmp_path / "study", TABLES)


def test_each_craft_flies_its_own_law_with_its_own_sensors_in_every_shell_and_in_replay(scenario, tmp_path):
    inline, processes = (run(scenario, out=tmp_path / str(flag), inline=flag, report=False) for flag in (True, False))
    assert inline.summary["delta_v"] == pytest.approx([0.4, 2.0, 0.6, 0.0], rel=1e-5)
    assert processes.telemetry.query("t == 0").value.tolist() == [10, 3, 30] and processes.digest == inline.digest
    shutil.rmtree(scenario.parent)
    assert replays(processes)


def test_each_law_is_checked_under_its_own_key(scenario):
    assert "4 craft under Own and Coast" in cli("check", scenario).stdout
    assert warnings_of(scenario, {"craft.2.law.push": 60}) == ["craft[2].law: too hard"]
    for changes, message in [
        ({"craft.1.law.push": -1}, r"craft\[1\].law.push: it must be greater than 0"),
        ({"craft.3.law.push": 1}, r"craft\[3\].law.push: unknown key"),
        ({"craft.3.law.name": "cost"}, r"craft\[3\].law.name: no law is called 'cost'"),
        ({"disperse": [{"key": "craft.0.law.push", "sigma": 1}]}, "craft 0 has no law of its own"),
    ]:
        with pytest.raises(InputError, match=message):
            load_scenario(scenario, changes)


def test_a_parameter_of_a_crafts_own_law_is_drawn_within_its_bounds(scenario):
    changes = {"disperse": [{"key": "craft.1.law.push", "sigma": 5}]}
    pushes = {load_scenario(scenario, changes | {"seed": seed}).craft[1].law.params["push"] for seed in range(8)}
    assert len(pushes) == 8 and min(pushes) > 0


@pytest.mark.slow
def test_a_sweep_varies_one_crafts_law_and_notices_an_edit_to_it(scenario, tmp_path):
    study = {
        "vary": {"craft.1.law.push": [1, 2]},
        "out": tmp_path / "out",
        "workers": 1,
        "report": False,
        "progress": False,
    }
    assert sweep(scenario, **study).delta_v_max.tolist() == pytest.approx([2, 4], rel=1e-5)
    (scenario.parent / "b/helper.py").write_text("GAIN = 11")
    with pytest.raises(InputError, match="the law's code"):
        sweep(scenario, **study)
