"""What an earlier release stored still opens. The folders in formats/ are never regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import fly

from orbitswarm.groundsim.record.files import TABLES
from orbitswarm.launch import InputError, load_run, run, sweep
from orbitswarm.launch.report import write_report
from orbitswarm.protocol.transport.keys import read_key_file

STORED = Path(__file__).parent / "formats"


def test_a_run_of_format_1_opens_whole(tmp_path):
    stored = load_run(shutil.copytree(STORED / "run-1", tmp_path / "run"))
    assert [table for table in TABLES if stored.table(table).empty] == []
    assert stored.states.t.unique().tolist() == [0, 4, 8, 12]
    assert "A little of everything" in write_report(stored).read_text()


def test_a_scenario_of_format_1_still_flies_the_same_run():
    # The digest is promised only for one machine, so the figures are compared instead.
    before, now = load_run(STORED / "run-1").metrics, fly(STORED / "run-1")["metrics"]
    measured = {name: value for name, value in before.items() if value is not None}
    assert {name: now[name] for name in measured} == pytest.approx(measured, rel=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["run-1", "run-1-shortened"])
def test_a_stored_run_flies_again_to_its_states_with_no_warning_of_its_windows(tmp_path, name):
    # As above, states are compared in place of the digest.
    stored, again = load_run(STORED / name), run(STORED / name, out=tmp_path, inline=True, report=False)
    pd.testing.assert_frame_equal(again.states, stored.states, rtol=1e-9, atol=1e-9)
    assert [w for w in again.summary["warnings"] if not w.startswith("law:")] == stored.summary["warnings"]


def test_a_key_file_of_format_1_is_read():
    assert read_key_file(STORED / "key-1.json").decode() in (STORED / "key-1.json").read_text()


def reopen(tmp_path, name, **changes):
    folder = tmp_path / name
    if not folder.exists():
        shutil.copytree(STORED / name, folder)
    if name == "study-1-shipped":
        study = {"scenario": "demo", "vary": {"link.loss": [0, 0.5]}, "seeds": 2, "out": folder}
    else:
        study = {"scenario": folder / "consensus.toml", "vary": {"law.spacing": [10, 30]}, "out": folder / "study"}
    return sweep(**study | {"overrides": {"duration": 40}, "progress": False} | changes)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["study-1-shipped", "study-1-own"])
def test_a_finished_study_of_format_1_reopens_with_its_rows_and_says_who_flew_them(tmp_path, name):
    [results] = (STORED / name).rglob("results.parquet")
    with pytest.warns(UserWarning, match="flown with orbitswarm 0.1.0"):
        pd.testing.assert_frame_equal(reopen(tmp_path, name), pd.read_parquet(results))
    assert "Sweep of" in next(tmp_path.rglob("report.html")).read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("study/runs.jsonl", '"run":1,', '"run":0,', "unfinished study of orbitswarm 0.1.0"),
        ("consensus.py", "timeout=20.0", "timeout=5.0", "differs in the law's code"),
        ("consensus.toml", "count = 5", "count = 4", "differs in the scenario"),
    ],
)
def test_an_old_study_that_is_unfinished_or_of_other_input_is_refused(tmp_path, file, old, new, cause):
    path = shutil.copytree(STORED / "study-1-own", tmp_path / "study-1-own") / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        reopen(tmp_path, "study-1-own")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_old_study_of_a_shipped_scenario_is_refused_with_other_overrides(tmp_path):
    with pytest.raises(InputError, match="differs in the scenario or its overrides"):
        reopen(tmp_path, "study-1-shipped", overrides={"duration": 50})
