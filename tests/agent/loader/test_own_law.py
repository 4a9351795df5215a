"""A user's own law, from `orbitswarm new` to its results."""

import json
import os
import subprocess
import sys
import textwrap

import pytest
from support import ROOT, cli, fly, missed

from orbitswarm.launch import InputError, RunFailed, load_run, load_scenario, run

EXAMPLES = ROOT / "examples"


def write_law(folder, body, count=3):
    header = "import numpy as np\nfrom orbitswarm.agent import *\n"
    (folder / "mine.py").write_text(header + textwrap.dedent(body))
    scenario = f'duration = 5\nswarm = {{count = {count}, scatter = 50}}\nlaw.name = "mine.py:Mine"'
    (folder / "mine.toml").write_text(scenario)
    return folder / "mine.toml"


def test_the_consensus_example_fits_in_30_lines_and_lines_the_craft_up():
    assert len((EXAMPLES / "consensus.py").read_text().splitlines()) <= 30
    assert not missed(fly(EXAMPLES / "consensus.toml"))


def test_a_new_law_flies_and_passes_its_tests_as_written(tmp_path):
    assert cli("new", "3 idées", cwd=tmp_path).returncode == 0
    assert not missed(fly(tmp_path / "3 idées"))
    tests = subprocess.run([sys.executable, "-m", "pytest", "3 idées"], cwd=tmp_path, capture_output=True, text=True)
    assert "3 passed" in tests.stdout
    again = cli("new", "3 idées", cwd=tmp_path)
    assert (again.returncode, "already exists" in again.stderr) == (2, True)


def test_its_parameters_are_validated():
    with pytest.raises(InputError, match=r"law.spacng: unknown key; did you mean 'spacing'"):
        load_scenario(EXAMPLES / "consensus.toml", {"law.spacng": 1})
    with pytest.raises(InputError, match=r"law.spacing: it must be greater than 0"):
        load_scenario(EXAMPLES / "consensus.toml", {"law.spacing": -1})


def test_craft_share_nothing_inline_and_each_prints_to_its_own_log(tmp_path):
    scenario = write_law(
        tmp_path,
        """
        steps = []

        class Mine(Law):
            sensors = ("contacts",)

            def start(self):
                self.radio.subscribe("ones")
                self.ones = np.ones(3)

            def step(self, obs):
                steps.append(obs.t)
                self.ones[:] = 1
                self.radio.publish("ones", self.ones)
                heard = sum(message.payload.sum() for message in obs.inbox)
                print(f"craft {self.id} heard {heard:g} at step {len(steps)}")
                force = obs.contacts.position.sum(axis=0) * 1e-3 * self.rng.random()
                for array in (self.ones, obs.contacts.position, *(message.payload for message in obs.inbox)):
                    array *= 99
                return Command(force)
        """,
    )
    runs = [run(scenario, out=tmp_path / str(inline), inline=inline, report=False) for inline in (True, False)]
    assert runs[0].digest == runs[1].digest
    for flown in runs:
        for craft in range(3):
            lines = (flown.path / "logs" / f"craft-{craft}.log").read_text().splitlines()
            printed = [line for line in lines if "heard" in line]
            assert printed == [f"craft {craft} heard {6 * (step > 1)} at step {step}" for step in range(1, 6)]


def test_breakpoint_stops_in_the_law_inline(tmp_path):
    body = """
        class Mine(Law):
            def step(self, obs):
                if (self.id, obs.t) == (1, 3):
                    breakpoint()
                return None
        """
    result = cli(
        "run", write_law(tmp_path, body), "--inline", "--no-report", cwd=tmp_path, input="p self.id, obs.t\nc\n"
    )
    assert (result.returncode, "(1, 3.0)" in result.stdout) == (0, True), result.stderr


def test_a_slip_names_the_craft_and_the_time(tmp_path):
    body = """
        class Mine(Law):
            def step(self, obs):
                return Command([0, 0] if (self.id, obs.t) == (2, 3) else [0, 0, 0])
        """
    with pytest.raises(RunFailed, match=r"craft 2 failed at t = 3 s: the force has shape \(2,\)") as failure:
        run(write_law(tmp_path, body), out=tmp_path / "run", inline=True, report=False)
    assert failure.value.run.states.t.max() == 3


@pytest.mark.slow
def test_a_law_is_found_by_module_and_by_entry_point(tmp_path):
    scenario = write_law(tmp_path, "class Mine(Law):\n    def step(self, obs): return Command([self.id, 0, 0])")
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[orbitswarm.laws]\npush = mine:Mine\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    for out, name in (("a", "mine:Mine"), ("b", "push")):
        result = cli(
            "run", scenario, "--set", f"law.name={name}", "--out", tmp_path / out, "--no-report", env=environment
        )
        assert result.returncode == 0, result.stderr
        assert load_run(tmp_path / out).digest == fly(scenario)["digest"]


@pytest.mark.slow
def test_run_works_inside_a_running_event_loop_with_no_main_guard(tmp_path):
    script = f"""
        import asyncio, json
        from orbitswarm.launch import load_run, run

        async def cell():
            flown = run({str(EXAMPLES / "consensus.toml")!r}, {{"duration": 20}})
            states = load_run(flown.path).states
            print(json.dumps([states[["x", "y", "z"]].to_numpy().shape, (flown.path / "report.html").exists()]))

        asyncio.run(cell())
        """
    (tmp_path / "notebook.py").write_text(textwrap.dedent(script))
    result = subprocess.run([sys.executable, "notebook.py"], cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(result.stdout or "null") == [[21 * 5, 3], True], result.stderr


def test_two_laws_in_one_process_each_import_the_module_beside_them(tmp_path):
    body = "from gains import PUSH\nclass Mine(Law):\n    def step(self, obs): return Command([PUSH, 0, 0])"
    for push in (1, 2):
        (tmp_path / str(push)).mkdir()
        (tmp_path / str(push) / "gains.py").write_text(f"PUSH = {push}")
        assert fly(write_law(tmp_path / str(push), body))["metrics"]["peak_force"] == push
