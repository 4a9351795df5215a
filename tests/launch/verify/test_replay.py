"""What a run folder keeps for replay, and what replay says when two runs part."""

import json
import shutil

import pytest
from support import cli
from support.rig import NOISY, TETHER, fault, record_inline, replays

from orbitswarm.groundsim.serve.watcher import Watcher
from orbitswarm.launch import InputError
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.launch.verify.replay import replay_run


@pytest.fixture
def recorded(tmp_path):
    return record_inline(tmp_path, NOISY | {"fault": [fault("kill", 2, 17)]})


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_moved_folder_replays_after_the_law_and_the_modules_beside_it_are_gone(tmp_path):
    project = tmp_path / "project"
    files = {
        "mine.py": "from orbitswarm.agent import Command, Law\nimport eager_gain\n"
        "class Mine(Law):\n"
        "    def step(self, obs):\n"
        "        from lazy_tables.thrust import NEWTONS\n"
        "        return Command(force=(eager_gain.GAIN * NEWTONS, 0, 0))\n",
        "eager_gain.py": "GAIN = 2.0",
        "lazy_tables/__init__.py": "",
        "lazy_tables/thrust.py": "from .base import NEWTONS",
        "lazy_tables/base.py": "NEWTONS = 0.1",
    }
    (project / "lazy_tables").mkdir(parents=True)
    for name, text in (files | {"unrelated.py": ""}).items():
        (project / name).write_text(text)
    flown = record_inline(tmp_path, {"law": {"name": f"{project}/mine.py:Mine"}})
    shutil.rmtree(project)
    moved = flown.path.rename(tmp_path / "déplacé ici")
    assert {str(path.relative_to(moved / "law")) for path in moved.rglob("*.py")} == set(files)
    replay = cli("replay", moved)
    assert replay.returncode == 0 and "identical" in replay.stdout, replay.stderr


def test_the_folder_holds_the_law_as_it_was_flown(recorded):
    assert (recorded.path / "law" / "tether.py").read_bytes() == TETHER.with_suffix(".py").read_bytes()
    assert recorded.scenario["law"]["name"] == "law/tether.py:Tether"
    assert replays(recorded)


def test_replay_names_the_first_time_at_which_the_runs_part(recorded):
    edit(recorded.path / "scenario.toml", "at = 17.0", "at = 23.0")
    replay = cli("replay", recorded.path)
    # The force differs from 17 s, and so the states from the next tick.
    assert replay.returncode == 1 and "parts from the recorded run at t = 18 s" in replay.stderr


def test_a_difference_in_the_very_last_tick_is_found(recorded):
    edit(recorded.path / "law" / "tether.py", "1e-4 * (", "(obs.t == 39) + 1e-4 * (")
    assert "at t = 40 s" in replay_run(recorded, Watcher()).difference


def test_a_law_that_fails_only_in_the_replay_is_a_difference(recorded):
    edit(recorded.path / "law" / "tether.py", "self.steps += 1", "self.steps += 1 + 0 / (obs.t - 5)")
    assert "at t = 5 s, where it fails: craft 0" in replay_run(recorded, Watcher()).difference


def test_a_run_of_another_release_that_parts_names_that_release(recorded):
    recorded.summary["versions"]["orbitswarm"] = "0.1.0"
    edit(recorded.path / "scenario.toml", "seed = 1", "seed = 2")
    with pytest.warns(UserWarning):
        assert "orbitswarm 0.1.0 flew it" in replay_run(recorded, Watcher()).difference


def test_a_path_in_a_suggested_command_is_quoted(recorded):
    moved = open_run(recorded.path.rename(recorded.path.with_name("a b;c")))
    moved.summary["shell"] = "realtime"
    with pytest.raises(InputError, match=r"`orbitswarm run '/.*/a b;c'`"):
        replay_run(moved, Watcher())


def test_replay_mentions_changed_library_versions(recorded):
    recorded.summary["versions"]["numpy"] = "1.0.0"
    with pytest.warns(UserWarning, match="numpy 1.0.0 is now"):
        assert replays(recorded)
    edit(recorded.path / "scenario.toml", "seed = 1", "seed = 2")
    with pytest.warns(UserWarning):
        assert "these versions have changed: numpy 1.0.0" in replay_run(recorded, Watcher()).difference


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("summary.json", '{"format": 1, "stat', "summary.json is damaged"),
        ("summary.json", json.dumps({"format": 99}), "needs a newer orbitswarm"),
        ("scenario.toml", "duration = ", "not valid TOML"),
        ("law/tether.py", "", "no subclass of Law called 'Tether'"),
        ("digests/part-0000000.parquet", "PAR1", "is damaged"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(recorded, name, content, cause):
    (recorded.path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        replay_run(open_run(recorded.path), Watcher())
