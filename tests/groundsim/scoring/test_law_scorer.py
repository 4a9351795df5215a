"""Nothing that a law or its scorer does on the ground changes the truth, or passes for one of our own figures."""

import json

import pytest
from support import cli, fly, write_scenario

from orbitswarm.launch import InputError, RunFailed, run
from orbitswarm.launch.text.phrases import headline_figures

PAIR = """
duration = 10
swarm = {mass = 1.0, inertia = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}
craft = [{}, {position = [0, 9, 0]}]
environment = {gravity = "point", frame = "rtn", orbit.semi_major_axis = 7e6}
"""


def scored(folder, *lines, step="pass"):
    body = "".join(f"    {line}\n" for line in lines or ["pass"])
    law = f"class Judge(Scorer):\n{body}class Mine(Law):\n    Scorer = Judge\n    def step(self, obs):\n"
    law += f"        self.log(x=1.0, v=[1.0]); self.set_neighbours([0, 1]); {step}\n        return Command([1, 0, 0])"
    return write_scenario(folder, PAIR, law)


def record(scenario, name="run"):
    return run(scenario, out=scenario.with_name(name), inline=True, report=False)


@pytest.mark.parametrize(
    "array", ["force", "torque", "position", "velocity", "alive", "attitude", "angular_velocity", "reference_eci"]
)
def test_a_scorer_that_writes_to_the_truth_fails_the_run_at_its_own_line(tmp_path, array):
    with pytest.raises(RunFailed, match=r'read-only.*\n.*\n +File ".*mine.py", line 5, in measure') as failure:
        record(scored(tmp_path, f"def measure(self, truth): truth.{array}[0] = 0"))
    assert "scoring" not in str(failure.value).replace(str(tmp_path), "")


def test_a_scorer_that_changes_its_lists_setup_or_metrics_changes_nothing_else(tmp_path):
    meddling = [
        "def __init__(self, params, setup): setup.position[:] = 5",
        "def measure(self, truth):",
        "    truth.telemetry[0]['x'] = 7.0; truth.neighbours[0] = (); truth.events.clear()",
        "    truth.last_step[0] = 3.0; truth.force = 0 * truth.force; truth.t = 0.0",
        "def finish(self, metrics): metrics['collisions'] = 99",
    ]
    meddled, plain = record(scored(tmp_path / "a", *meddling)), record(scored(tmp_path / "b"))
    assert (meddled.digest, meddled.metrics) == (plain.digest, plain.metrics)
    for table in ("states", "events", "telemetry", "series"):
        assert meddled.table(table).equals(plain.table(table)), table


def test_a_laws_events_never_pass_for_the_worlds_or_a_neighbour_tables(tmp_path):
    words = ("death", "collision", "neighbours", "silent", "join")
    scenario = scored(tmp_path, step=f"[self.event(word, 1) for word in {words} if obs.t == 3 and self.id == 0]")
    events = record(scenario).events
    assert events.query("t == 3").kind.tolist() == [f"law.{word}" for word in words]


def test_a_scorers_names_never_pass_for_built_in_ones(tmp_path):
    names = ["deaths", "age", "missed_deadlines", "offered_bit_rate.x", "lost_targets", "packets"]
    scenario = scored(
        tmp_path,
        f"series = dict.fromkeys({names}, '')",
        "figures = {'collisions': ''}",
        "headline = ('deaths', 'packets', 'collisions')",
        "def measure(self, truth): return dict.fromkeys(self.series, 7)",
        "def finish(self, metrics): return {'collisions': metrics['deaths'] + 1}",
        step="self.radio.subscribe('x'); self.radio.publish('x', 1)",
    )
    summary = fly(scenario, {"link.loss": 1})
    metrics, rows = summary["metrics"], dict(headline_figures(summary))
    assert [metrics[name] for name in ("deaths", "law.deaths", "collisions", "law.collisions")] == [0, 7, 0, 8]
    assert (metrics["age_max"], metrics["law.age_max"], metrics["law.offered_bit_rate.x"]) == (None, 7, 7)
    assert (rows["deaths"], rows["law.deaths"], rows["packets (the law's)"]) == ("0", "7", "7")
    assert rows["on links"] == "0 delivered, 20 lost (20 channel)"
    assert "its scorer's 'deaths' is recorded as 'law.deaths'" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    "line",
    [
        "formed_within = np.int64(2)",
        "formed_within = math.inf",
        "series = {'shape_error': None}",
        "headline = 'shape_error'",
        "def notes(self): return 'one \\udc80 note'",
        "def measure(self, truth): return {'shape_error': 10**30}",
        "def measure(self, truth): return {'shape_error': np.float32(1)}",
    ],
)
def test_a_scorer_as_people_write_it_flies_and_reports(tmp_path, line):
    flown = run(scored(tmp_path, line), out=tmp_path / "run", inline=True)
    assert len(flown.summary["notes"]) <= 1 and flown.summary["headline"] == ["shape_error"]
    assert (flown.path / "report.html").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("series = ('shape_error',)", "`series` must map printable names to units"),
        ("formed_within = 'near'", "`formed_within` must be a number"),
        ("def __init__(self, params, setup): raise SystemExit", "raised SystemExit"),
    ],
)
def test_a_scorer_that_cannot_work_is_refused_before_the_run(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause):
        record(scored(tmp_path, line))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("mass", "status", "delta_v"), [(1.0, "failed", 1e300), (1e300, "complete", 2), (1e-9, "failed", None)]
)
def test_a_force_near_the_largest_float_leaves_valid_json_and_true_figures(tmp_path, mass, status, delta_v):
    stuck = 'fault = [{kind = "thruster", craft = 0, at = 0, mode = "stuck", force = [1e300, 0, 0]}]'
    try:
        flown = record(write_scenario(tmp_path, f"duration = 2\ncraft = [{{mass = {mass}}}]\n{stuck}"))
    except RunFailed as failure:
        flown = failure.run
    summary = json.loads((flown.path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["status"], summary["metrics"]["peak_force"]) == (status, 1e300)
    assert summary["metrics"]["delta_v_max"] == flown.metrics["delta_v_max"] == delta_v
    assert any("too large for a float" in warning for warning in summary["warnings"]) == (delta_v is None)


def test_control_characters_in_a_users_text_do_not_reach_the_terminal(tmp_path):
    text = r"a\u001b[2J\nforged\u202e\u009b"
    scenario = scored(
        tmp_path / "x\x1b[1m", f"def notes(self): return ['{text}']", f"series = {{'shape_error': '{text}'}}"
    )
    faults = f'fault=[{{kind="kill", craft=0, at=1, unplanned="{text}"}}]'
    expect = f'expect=[{{metric="deaths", max=1, label="{text}"}}]'
    options = ["--set", faults, "--set", expect, "--inline", "--no-report"]
    flown = cli("run", scenario, *options, "--out", scenario.with_name("run"))
    assert flown.returncode == 0 and flown.stdout.count("a?[2J forged??") >= 4, flown.stderr
    assert (flown.stdout + flown.stderr).replace("\n", "").isprintable()
