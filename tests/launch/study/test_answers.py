"""`find`, `stress` and Monte Carlo sweeps with real workers, on a law whose answers are known."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import browser, cli, fly, missed, write_scenario

from orbitswarm.launch import InputError, RunFailed, find, load_scenario, stress, sweep
from orbitswarm.launch.study.plan.grid import check_study
from orbitswarm.launch.study.plan.values import parse_vary
from orbitswarm.launch.study.table.monte_carlo import causes, success_text
from orbitswarm.launch.study.workers.cluster import Cluster
from orbitswarm.launch.study.workers.run_result import never_flown

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Each craft pushes with `push` times the mass that it believes it has, so peak_acceleration is known.
# `margin` is least when craft 1 dies at 13 s.
LAW = """
import os

class Margin(Scorer):
    figures = {"margin": "m"}

    def measure(self, truth):
        self.deaths = {int(craft): truth.t for craft in np.flatnonzero(~truth.alive)} | getattr(self, "deaths", {})
        return {}

    def finish(self, metrics):
        if self.deaths.get(2) == 0:
            raise ValueError("<b>too soon</b>")
        if self.deaths.get(0) == 0:
            return {}
        return {"margin": abs(self.deaths[1] - 13) + 1 if 1 in self.deaths else 30}

class Mine(Law):
    Scorer = Margin

    class Params(Params):
        push: float = setting(1.0, "m/s^2", "")
        dies_from: float = setting(99.0, "m/s^2", "")

    def step(self, obs):
        if self.params.push >= self.params.dies_from:
            os._exit(3)
        return Command(force=[self.briefing.craft.mass * self.params.push, 0, 0])
"""
TABLES = """
duration = 20
[swarm]
count = 3
scatter = 50
[[expect]]
label = "<i>gentle</i>"
metric = "peak_acceleration"
max = 1.25
"""
QUIET = {"workers": 1, "report": False, "progress": False}
PUSH = {"most": {"law.push": (0, 4)}, "within": 0.1}
DISPERSED = {"disperse": [{"key": "craft.0.mass", "range": [6, 10]}, {"key": "link.loss", "range": [0, 1]}]}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("law") / "my law", TABLES, LAW)


@pytest.fixture(scope="module")
def found(scenario, tmp_path_factory):
    return find(scenario, **PUSH, out=tmp_path_factory.mktemp("find"), **QUIET)


@pytest.fixture(scope="module")
def stressed(scenario, tmp_path_factory):
    return stress(scenario, "margin", runs=20, out=tmp_path_factory.mktemp("stress"), **QUIET)


def journal(folder):
    return (folder / "runs.jsonl").read_text().splitlines()


def test_find_brackets_a_known_edge_and_its_answer_flies(found):
    failed = found.details["nearest_failed"]
    assert found.value <= 1.25 < failed <= 1.1 * found.value
    assert f"is {found.value:g}; at {failed:g}, seed 1 missed '<i>gentle</i>'" in found.sentence
    assert json.loads((found.folder / "answer.json").read_text())["value"] == found.value
    summary = fly(found.folder / "answer.toml")
    assert not missed(summary) and [summary["digest"]] == list(found.rows.digest[found.rows["law.push"] == found.value])


def test_stress_finds_a_known_worst_and_reports_runs_with_no_value(stressed):
    assert (stressed.value, stressed.faults) == (1, [{"kind": "kill", "craft": 1, "at": 13}])
    assert len(stressed.rows) == 20 and fly(stressed.folder / "answer.toml")["metrics"]["margin"] == 1
    assert [stressed.details[key] for key in ("null", "failed")] == [
        [[{"kind": "kill", "craft": craft, "at": 0}]] for craft in (0, 2)
    ]
    assert all(words in stressed.sentence for words in ("1 run FAILED", "1 run had no margin", "not a proof"))


@pytest.mark.slow
def test_an_interrupted_search_resumes_on_more_workers_to_the_same_answer(scenario, found, tmp_path, monkeypatch):
    fly_all, flown = Cluster.fly, []

    def fly_three(*arguments):
        for ended in filter(None, fly_all(*arguments)):
            if len(flown) == 3:
                raise KeyboardInterrupt
            flown.append(ended)
            yield ended

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Cluster, "fly", fly_three)
        find(scenario, **PUSH, out=tmp_path, **QUIET)
    assert len(pd.read_parquet(tmp_path / "results.parquet")) == 3 and not (tmp_path / "answer.json").exists()
    resumed = find(scenario, **PUSH, out=tmp_path, **QUIET | {"workers": 2})
    assert resumed.details == found.details and len(journal(tmp_path)) == len(found.rows)
    assert_frame_equal(resumed.rows, found.rows, check_exact=True)


@pytest.mark.slow
def test_stress_resumes_on_more_workers_to_the_same_answer(scenario, stressed, tmp_path):
    folder = shutil.copytree(stressed.folder, tmp_path / "cut short")
    (folder / "runs.jsonl").write_text("\n".join(journal(folder)[:14])[:-9])
    resumed = stress(scenario, "margin", runs=20, out=folder, **QUIET | {"workers": 2})
    assert resumed.details == stressed.details
    assert_frame_equal(resumed.rows, stressed.rows, check_exact=True)


def test_another_question_in_the_same_folder_is_refused(scenario, found):
    with pytest.raises(InputError, match="differs in what is searched for"):
        find(scenario, **PUSH | {"within": 0.2}, out=found.folder)
    with pytest.raises(InputError, match="differs in what is searched for"):
        sweep(scenario, {"law.push": [0.0, 4.0]}, out=found.folder)


@pytest.mark.slow
def test_a_lost_run_is_flown_again_and_is_never_a_miss(scenario, found, tmp_path, monkeypatch):
    fly_all, losses = Cluster.fly, [4]

    def lose_run_0(*arguments):
        for run, result in filter(None, fly_all(*arguments)):
            losses[0] -= run == 0
            yield run, never_flown("workers died") if run == 0 and losses[0] >= 0 else result

    monkeypatch.setattr(Cluster, "fly", lose_run_0)
    with pytest.raises(RunFailed, match=r"could not fly law\.push=0\.0, seed=1: workers died"):
        find(scenario, **PUSH, out=tmp_path, **QUIET)
    assert find(scenario, **PUSH, out=tmp_path, **QUIET).details == found.details


@pytest.mark.slow
def test_a_run_that_dies_by_itself_is_a_miss(scenario, tmp_path):
    answer = find(scenario, **PUSH, overrides={"law.dies_from": 0.7}, out=tmp_path, **QUIET)
    assert 0.7 / 1.1 <= answer.value < 0.7 and "did not finish" in answer.sentence


@pytest.mark.slow
def test_every_seed_must_pass_with_its_own_draws(scenario, tmp_path):
    answer = find(scenario, **PUSH, overrides=DISPERSED, seeds=3, out=tmp_path, **QUIET)
    edge = 1.25 * answer.rows["drawn.craft.0.mass"].min() / 10
    assert edge / 1.1 <= answer.value <= edge and "up to 64% of others could fail" in answer.sentence


@pytest.mark.slow
def test_the_commands_show_progress_and_find_exits_1_only_if_the_easy_end_fails(scenario, tmp_path):
    options = ("--workers", "1", "--no-report", "--out")
    beyond = cli("find", scenario, "--most", "link.queue=1:3", *options, tmp_path / "a b")
    assert beyond.returncode == 0 and "round 1: link.queue = 1, 3" in beyond.stdout, beyond.stderr
    assert "is 3, the end of the range, so the edge lies beyond" in beyond.stdout
    assert shlex.quote(str(tmp_path / "a b/answer.toml")) in beyond.stdout
    failing = cli("find", scenario, "--most", "law.push=2:3", *options, tmp_path / "b")
    assert failing.returncode == 1 and "Even the easy end of law.push fails" in failing.stderr
    assert json.loads((tmp_path / "b/answer.json").read_text())["value"] is None
    assert not (tmp_path / "b/answer.toml").exists()


@pytest.mark.slow
def test_faults_are_added_to_the_scenarios_own_and_are_not_dispersed(scenario, tmp_path):
    own = {"fault": [{"kind": "outage", "craft": "random", "at": 5}], "disperse": [{"key": "fault.*.at", "sigma": 2}]}
    # Two thrusters that fail as early as they may leave the least delta-v.
    search = {"kind": "thruster", "faults": 2, "between": (4, 12), "runs": 30}
    answer = stress(scenario, "delta_v_mean", overrides=own, **search, out=tmp_path, **QUIET)
    assert answer.value == pytest.approx((4 + 4 + 20) / 3) and [fault["at"] for fault in answer.faults] == [4, 4]
    flown = load_scenario(tmp_path / "answer.toml").fault
    assert [(fault.kind, fault.at) for fault in flown[1:]] == [("thruster", 4)] * 2
    assert {flown[0].at} == set(answer.rows["drawn.fault.0.at"]) != {5}


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (find, {}, "give --least or --most"),
        (find, PUSH | {"least": {"link.rate": (1, 2)}}, "give --least or --most"),
        (find, {"most": {"law.push": (4, 0)}}, "the lower first"),
        (find, {"most": {"law.push": "1:nan"}}, "two finite numbers"),
        (find, {"most": {"law.psh": (0, 1)}}, "did you mean 'push'"),
        (find, {"most": {"link.loss": (0, 2)}}, r"with link\.loss=2"),
        (find, {"most": {"link.queue": (0, 2.5)}}, "multiples of 1"),
        (find, {"most": {"seed": (0, 9)}}, "not a quantity"),
        (find, PUSH | {"within": 2}, "0.02 is 2%"),
        (find, PUSH | {"overrides": {"law.push": 1}}, "both searched and set"),
        (find, PUSH | {"overrides": {"expect": []}}, r"(?s)no \[\[expect\]\].*metric = "),
        (find, PUSH | {"overrides": {"duration": 5}}, "needs 20 s and the run ends at 5 s"),
        (stress, {}, "give --minimise or --maximise"),
        (stress, {"maximise": "margn"}, "did you mean 'margin'"),
        (stress, {"minimise": "margin", "kind": "restart"}, "allowed: kill, freeze"),
        (stress, {"minimise": "margin", "faults": 4}, "only 3 craft"),
        (stress, {"minimise": "margin", "runs": 2}, "from 3, which tries every victim"),
        (stress, {"minimise": "margin", "between": (0, 21)}, "within the run"),
        (stress, {"minimise": "margin", "between": (1.2, 1.8)}, "no tick"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(scenario, tmp_path, study, options, cause):
    with pytest.raises(InputError, match=cause):
        study(scenario, **options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_varying_the_laws_name_shows_how_to_vary_its_table():
    with pytest.raises(InputError, match="vary the whole") as refusal:
        check_study("demo", {"law.name": ["spring-mesh", "coast"]}, {}, 1)
    shown = shlex.split(str(refusal.value).splitlines()[-1])[1]
    study = check_study("demo", parse_vary([shown]), {"expect": []}, 1)
    assert [each.tables["law"]["name"] for each in study.combinations] == ["coast", "spring-mesh"]


def test_each_seed_of_a_loaded_scenario_draws_afresh_and_its_row_holds_the_draws(scenario, tmp_path):
    overrides = DISPERSED | {"fault": [{"kind": "kill", "craft": "random", "at": [2, 18]}]}
    rows = sweep(load_scenario(scenario, overrides), seeds=4, out=tmp_path, **QUIET)
    assert rows["drawn.craft.0.mass"].nunique() == 4
    assert list(rows.peak_acceleration) == pytest.approx(list(10 / rows["drawn.craft.0.mass"]))
    for row in rows.to_dict("records"):
        summary = fly(scenario, overrides | {"seed": row["seed"]})
        [story] = summary["faults"]
        assert summary["digest"] == row["digest"]
        assert (story["craft"], story["at"]) == (row["drawn.fault.0.craft"], row["drawn.fault.0.at"])


def test_the_interval_is_clopper_and_pearsons():
    # With no failure in n, the lower end is 0.025^(1/n); 5 of 10 is in the tables as 0.187 to 0.813.
    assert success_text(20, 20).endswith("100%, with a 95% interval of 83.1% to 100%")
    assert success_text(5, 10).endswith("50%, with a 95% interval of 18.7% to 81.3%")


def test_the_causes_of_a_metric_are_told_from_many_that_are_not():
    rng = np.random.default_rng(1)
    drawn = pd.DataFrame(rng.normal(size=(200, 40))).add_prefix("drawn.")
    drawn["drawn.fault.0.craft"] = victims = rng.integers(5, size=200)
    metric = -drawn["drawn.3"] + 1.5 * drawn["drawn.7"].abs() + 2 * (victims == 2)
    assert {cause.key: cause.how for cause in causes(metric, drawn)} == {
        "drawn.3": "falls with it",
        "drawn.7": "rises with its distance from the middle",
        "drawn.fault.0.craft": "depends on it",
    }
    assert causes(pd.Series(rng.normal(size=200)), drawn) == []


@pytest.mark.slow
def test_the_pages_show_their_answers_and_keep_users_text_as_text(scenario, found, stressed, tmp_path):
    rows = sweep(scenario, overrides=DISPERSED, seeds=12, out=tmp_path / "sweep", workers=1, progress=False)
    find(scenario, **PUSH, out=shutil.copytree(found.folder, tmp_path / "find"), progress=False)
    stress(scenario, "margin", runs=20, out=shutil.copytree(stressed.folder, tmp_path / "stress"), progress=False)
    text, first = {}, {}
    with browser.chromium() as driver:
        for name in ("sweep", "find", "stress"):
            browser.open_page(driver, tmp_path / name / "report.html")
            assert browser.problems(driver) == []
            text[name] = driver.execute_script("return document.body.innerText")
            first[name] = driver.execute_script("return document.querySelector('.figure').data")
    assert found.sentence in text["find"] and stressed.sentence in text["stress"]
    assert "<b>too soon</b>" in text["stress"] and "<i>gentle</i>" in text["sweep"]
    assert [min(filter(None, trace["z"][0])) for trace in first["stress"] if trace["type"] == "heatmap"] == [30, 1, 30]

    met = int((rows["drawn.craft.0.mass"] >= 8).sum())
    assert success_text(met, 12) in text["sweep"] and [sum(bars["y"]) for bars in first["sweep"]] == [met, 12 - met]
    assert "peak_acceleration\tcraft.0.mass\tfalls with it\t100%" in text["sweep"]
    [command] = [line for line in text["sweep"].splitlines() if line.startswith("orbitswarm run")]
    assert cli(*shlex.split(command)[1:], "--no-report", "--out", tmp_path / "run").returncode == 0
    lightest = rows.digest[rows["drawn.craft.0.mass"].idxmin()]
    assert json.loads((tmp_path / "run/summary.json").read_text())["digest"] == lightest
