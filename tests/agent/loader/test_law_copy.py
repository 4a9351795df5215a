"""A run flies the code that it stored, and its craft share none of it."""

import shutil
import sys

import pytest
from support import fly, write_scenario
from support.rig import TETHER, Launch, fault, replays

from orbitswarm.launch import RunFailed, run

THREE = "duration = 3\nswarm = {count = 3, scatter = 100.0, mass = 1.0}\n"
# A craft that finds another's id where it put its own pushes.
BLACKBOARD = """
    import importlib
    import board
    from box.inner import seen as boxed
    seen = set()

    class Watch(Scorer):
        def measure(self, truth):
            seen.add("ground"), board.seen.add("ground")

    class Mine(Law):
        Scorer = Watch
        seen = set()

        def step(self, obs):
            import late
            places = [seen, self.seen, board.seen, boxed, late.seen, importlib.import_module("na" + "med").seen]
            for place in places:
                place.add(self.id)
            return Command([sum(len(place) - 1 for place in places), 0, 0])
"""


@pytest.mark.parametrize("name", ["mine.py:Mine", "mine:Mine"])
def test_inline_craft_share_no_class_module_or_module_beside_it_with_each_other_or_the_scorer(
    tmp_path, monkeypatch, name
):
    scenario = write_scenario(tmp_path, THREE, BLACKBOARD, **dict.fromkeys(("board", "late", "named"), "seen = set()"))
    (tmp_path / "box").mkdir()
    (tmp_path / "box" / "inner.py").write_text("seen = set()")
    monkeypatch.syspath_prepend(tmp_path)
    path = list(sys.path)
    assert fly(scenario, {"law.name": name})["metrics"]["peak_force"] == 0
    assert sys.path == path and not {"mine", "board", "late", "named", "box"} & set(sys.modules)


def test_a_law_in_an_installed_package_is_copied_with_its_package(tmp_path, monkeypatch):
    body = "from . import board\nclass Mine(Law):\n    def step(self, obs):\n        board.seen.add(self.id)\n"
    body += "        return Command([len(board.seen), 0, 0])"
    scenario = write_scenario(tmp_path / "pack", THREE, body, board="seen = set()", __init__="from .mine import Mine")
    (tmp_path / "pack-1.dist-info").mkdir()
    (tmp_path / "pack-1.dist-info" / "RECORD").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert fly(scenario, {"law.name": "pack:Mine"})["metrics"]["peak_force"] == 1


PUSH = "from gains import K\nclass Mine(Law):\n    def step(self, obs): return Command([K, 0, 0])"


def test_a_module_edited_between_two_runs_in_a_notebook_is_flown_as_it_is_stored(tmp_path, monkeypatch):
    scenario = write_scenario(tmp_path, THREE, PUSH, gains="K = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "gains", notebooks := type(sys)("gains"))
    notebooks.K = 1
    first = run(scenario, out=tmp_path / "1", inline=True, report=False)
    (tmp_path / "gains.py").write_text("K = 2")  # the same length, in the same second
    second = run(scenario, out=tmp_path / "2", inline=True, report=False)
    assert (first.metrics["peak_force"], second.metrics["peak_force"]) == (1, 2)
    assert (second.path / "law" / "gains.py").read_text() == "K = 2"
    assert replays(first) and sys.modules["gains"] is notebooks


def test_a_file_beside_a_law_does_not_take_the_place_of_a_library(tmp_path):
    law = "import scipy, random\nclass Mine(Law):\n    def step(self, obs): scipy.__version__, random.random"
    assert fly(write_scenario(tmp_path, THREE, law, scipy="", random="", numpy=""))["status"] == "complete"


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--inline",)], ids=["processes", "inline"])
def test_a_restart_flies_the_code_that_the_run_began_with(tmp_path, flags):
    law = shutil.copy(TETHER.with_suffix(".py"), tmp_path)
    settings = {"duration": 10, "fault": [fault("restart", 1, 5)]}
    with Launch(tmp_path, settings, *flags, gates=["0@2"], scenario=shutil.copy(TETHER, tmp_path)) as launch:
        with launch.gate(), open(law, "a") as file:
            file.write("SPACING_M = 99.0\n")
        assert launch.wait() == 0, launch.output
    assert launch.run.digest == fly(TETHER, settings)["digest"]


READS_DATA = """
    from pathlib import Path

    class Mine(Law):
        def step(self, obs):
            return Command([float((Path(__file__).parent / "push.txt").read_text()), 0, 0])
"""


def test_a_law_finds_its_data_beside_its_original_in_flight_and_in_replay_or_else_in_the_run_folder(tmp_path):
    scenario = write_scenario(tmp_path / "project", THREE + 'fault = [{kind="restart", craft=0, at=1}]', READS_DATA)
    data = scenario.with_name("push.txt")
    data.write_text("4")
    flown = run(scenario, out=tmp_path / "run", report=False)
    scenario.with_name("mine.py").write_text("edited since")
    assert flown.metrics["peak_force"] == 4 and replays(flown)
    data.rename(flown.path / "law" / data.name)
    assert replays(flown)


def test_a_traceback_shows_the_line_that_ran_though_the_file_has_changed(tmp_path):
    law = "class Mine(Law):\n    def step(self, obs):\n        open(__file__, 'w').close()\n        return 1 / 0"
    with pytest.raises(RunFailed, match=r'mine.py", line 7, in step\n +return 1 / 0'):
        run(write_scenario(tmp_path, THREE, law), out=tmp_path / "run", inline=True, report=False)
