"""The commands and the run folder, as the manual has them."""

import json
import tomllib
from datetime import datetime

import jsonschema
import numpy as np
import pandas as pd
import pytest
from support import cli, fly, shipped_or_skip

from orbitswarm.launch import InputError, load_run, load_scenario
from orbitswarm.launch.authoring.schema import json_schema
from orbitswarm.launch.scenario.checking import check_scenario, shipped_scenarios

SHORT_DEMO = {"duration": 95, "record.every": 10, "fault": [{"kind": "kill", "craft": 2, "at": 30}]}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The command's result and its folder."""
    folder = tmp_path_factory.mktemp("demo") / "run"
    settings = ["duration=95", "record.every=10", 'fault=[{kind="kill",craft=2,at=30}]']
    result = cli("run", "demo", "--out", folder, *(part for setting in settings for part in ("--set", setting)))
    assert result.returncode == 0, result.stderr
    return result, folder


def test_run_ends_with_a_table_and_the_folder_in_plain_lines(demo):
    result, folder = demo
    for words in ("shape error", "delta-v", "closest approach", "packets", "deaths", "not measured", "report.html"):
        assert words in result.stdout
    assert result.stdout.splitlines()[-1].endswith(str(folder))
    assert "\x1b" not in result.stdout


def test_the_run_folder_holds_what_the_manual_lists(demo):
    folder, count = demo[1], load_scenario("demo").count
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["digest"]) == (
        1,
        "complete",
        fly("demo", SHORT_DEMO)["digest"],
    )
    pids = json.loads((folder / "pids.json").read_text())
    assert set(pids) == {"groundsim", *map(str, range(count))} - {"2"}
    assert len(set(pids.values())) == len(pids)
    columns = {
        "states": "t craft x y z vx vy vz fx fy fz alive",
        "reference": "t x y z vx vy vz",
        "links": "t src dst topic sent delivered lost bytes",
        "events": "t craft kind detail",
        "telemetry": "t craft name value",
    }
    for table, names in columns.items():
        assert list(pd.read_parquet(folder / table).columns)[: len(names.split())] == names.split()
    states = load_run(folder).states
    assert states.t.unique().tolist() == [*range(0, 95, 10), 95]
    assert states[~states.alive][["t", "craft"]].min().tolist() == [30, 2]


def test_the_stored_scenario_flies_the_same_run(demo):
    assert fly(demo[1] / "scenario.toml")["digest"] == load_run(demo[1]).digest


def test_metrics_use_every_tick_whatever_is_recorded(demo, tmp_path):
    assert cli("run", demo[1], "--set", "record.every=1", "--inline", "--no-report", "--out", tmp_path).returncode == 0
    sparse, dense = load_run(demo[1]), load_run(tmp_path)
    assert sparse.metrics == dense.metrics
    force = np.linalg.norm(dense.states[["fx", "fy", "fz"]], axis=1)
    scenario = load_scenario("demo")
    assert sparse.metrics["delta_v_mean"] == pytest.approx(force.sum() / scenario.swarm.mass / scenario.count)
    assert sparse.series.query("name == 'force'").high.max() == pytest.approx(force.max())


def test_list_show_and_check_lead_to_a_file_of_ones_own(tmp_path):
    assert "spring-mesh-aperture" in cli("list").stdout
    (tmp_path / "copy.toml").write_text(cli("show", "demo").stdout)
    checked = cli("check", tmp_path / "copy.toml", "--set", "duration=10")
    assert (checked.returncode, "never happens" in checked.stderr) == (0, True)


def test_verify_fails_when_a_gain_is_spoiled_and_says_which_figure(tmp_path):
    settings = ("--set", "tick=0.5", "--set", "law.formation_gain=0.01")
    spoiled = cli("verify", "connectivity-static", *settings, "--page", tmp_path / "v.md")
    assert (spoiled.returncode, "MISSED" in spoiled.stdout) == (1, True), spoiled.stderr
    assert "**Missed.**" in (tmp_path / "v.md").read_text()


def test_an_expectation_is_measured_over_its_window(tmp_path):
    (tmp_path / "pass.toml").write_text("duration = 10\ncraft = [{}, {position = [10, 0, 0], velocity = [1, 0, 0]}]")
    windows = [{"statistic": "max", "until": 4}, {"statistic": "mean", "after": 8}, {"statistic": "min", "until": 11}]
    summary = fly(tmp_path / "pass.toml", {"expect": [{"metric": "separation", "max": 15} | w for w in windows]})
    # The separation of a tick is the least since the tick before.
    assert [(e["measured"], e["met"]) for e in summary["expectations"]] == [(13, True), (18, False), (None, None)]
    with pytest.raises(InputError, match="no metric 'delta_v'; did you mean 'delta_v_max'"):
        load_scenario(tmp_path / "pass.toml", {"expect": [{"metric": "delta_v", "max": 1}]})


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_is_described_judged_and_valid_in_an_editor(name):
    checked = check_scenario(shipped_or_skip(name))
    assert checked.scenario.description and checked.scenario.expect
    assert load_scenario(checked.scenario) == checked.scenario
    # An editor gives the schema a date as its text.
    tables = json.loads(json.dumps(tomllib.loads(shipped_scenarios()[name].read_text()), default=datetime.isoformat))
    jsonschema.Draft202012Validator(SCHEMA).validate(tables)


SCHEMA = json_schema()


@pytest.mark.parametrize("tables", [{"link": {"los": 0.1}}, {"link": {"loss": 20}}, {"law": {"name": "coast", "k": 1}}])
def test_the_schema_flags_a_mistake(tables):
    assert not jsonschema.Draft202012Validator(SCHEMA).is_valid({"duration": 1} | tables)
