"""A law's parameters are validated once from what the user wrote, whatever hands the scenario passes through."""

import math

import pytest
from support import cli, fly, write_scenario
from support.rig import replays

from orbitswarm.launch import InputError, load_scenario, run, sweep

ONE_CRAFT = "duration = 2\ncraft = [{mass = 1.0}]\n"
DEGREES = """
    from pydantic import field_validator

    class Mine(Law):
        class Params(Params):
            heading: float = setting(0.0, "deg", "Kept in radians.")
            gain: float = 3.0

            @field_validator("heading")
            @classmethod
            def _to_radians(cls, degrees):
                return math.radians(degrees)

        def step(self, obs):
            return Command([self.params.heading, 0, 0])
"""


def law_with(fields, force):
    return f"""
    from pydantic import Field, field_validator, model_validator

    class Mine(Law):
        class Params(Params):
            {fields}

        def step(self, obs):
            p = self.params
            return Command([{force}, 0, 0])
    """


def test_a_validator_that_converts_does_so_once_in_every_shell_in_a_sweep_and_in_replay(tmp_path):
    scenario = write_scenario(tmp_path, ONE_CRAFT + "law.heading = 90.0", DEGREES)
    flown = run(scenario, out=tmp_path / "run", report=False)
    assert flown.metrics["peak_force"] == math.pi / 2
    assert flown.scenario["law"] == {"name": "law/mine.py:Mine", "heading": 90, "gain": 3}
    assert fly(load_scenario(load_scenario(scenario)))["digest"] == fly(flown.path)["digest"] == flown.digest
    assert replays(flown)
    rows = sweep(scenario, {"law.heading": [90, 180]}, out=tmp_path / "study", workers=1, report=False, progress=False)
    assert rows.peak_force.tolist() == [math.pi / 2, math.pi]


HALVE = '@field_validator("x", mode="{}")\n            @classmethod\n            def _v(cls, x): {}'


@pytest.mark.parametrize(
    ("fields", "written", "force", "expected"),
    [
        ("x: float = math.inf", "", "min(p.x, 2.0)", 2),
        ("x: float = Field(1.0, allow_inf_nan=True)", "law.x = inf", "min(p.x, 2.0)", 2),
        ("x: float = 8.0\n            " + HALVE.format("after", "return x / 2"), "", "p.x", 8),
        ("x: list[float]\n            " + HALVE.format("before", "x[0] /= 2; return x"), "law.x = [8]", "p.x[0]", 4),
        (
            "x: list[float]\n            " + HALVE.format("after", "return np.array(x)"),
            "law.x = [8, 1]",
            "p.x @ p.x",
            65,
        ),
        ("x: tuple[float | None, ...] = (None, 5.0)", "", "p.x[1]", 5),
        ("x: set[str] = {'a', 'b', 'c'}", "", "len(p.x)", 3),
        ("x: int = 2**70", "", "p.x / 2**70", 1),
    ],
    ids=["unbounded", "inf", "a default", "in place", "an array", "a None", "a set", "a huge default"],
)
def test_any_model_flies_what_it_made_of_the_users_input_and_so_does_its_stored_scenario(
    tmp_path, fields, written, force, expected
):
    scenario = write_scenario(tmp_path, ONE_CRAFT + written, law_with(fields, force))
    flown = run(scenario, out=tmp_path / "run", inline=True, report=False)
    assert flown.metrics["peak_force"] == fly(flown.path)["metrics"]["peak_force"] == expected


def test_a_value_that_no_scenario_can_hold_is_refused_by_its_key(tmp_path):
    scenario = write_scenario(tmp_path, ONE_CRAFT, law_with("x: int = 1", "0"))
    with pytest.raises(InputError, match=r"law\.x: a scenario cannot hold"):
        load_scenario(scenario, {"law.x": 2**70})


@pytest.mark.slow
def test_a_law_that_walks_a_set_of_words_gives_one_digest_from_the_command_line(tmp_path, monkeypatch):
    order = "sum(place * ord(word) for place, word in enumerate(set('abcdefghijklmnop')))"
    scenario, digests = write_scenario(tmp_path, ONE_CRAFT, law_with("pass", order)), set()
    for hash_seed, flags in (("1", ["--inline"]), ("2", [])):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        flown = cli("run", scenario, *flags, "--no-report", "--out", tmp_path / hash_seed)
        digests.add(flown.stdout.split("digest ")[1][:16])
    assert len(digests) == 1
    assert cli("replay", tmp_path / "1").returncode == 0
