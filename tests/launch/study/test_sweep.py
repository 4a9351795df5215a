"""Sweeps, from Python and from the command, with real workers and a law of the user's."""

import asyncio
import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from importlib.metadata import distribution

import distributed
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal
from support import ORBITSWARM, browser, cli, fly

from orbitswarm.launch import InputError, sweep
from orbitswarm.launch.scenario.toml_input import parse_value
from orbitswarm.launch.study.plan.values import parse_vary, value_text
from orbitswarm.launch.study.workers import worker
from orbitswarm.launch.study.workers.connecting import local_cluster

LAW = """
import os
import numpy as np
import damping
from orbitswarm.agent import Command, Law, Params, Scorer, setting

print("imported")

class Spread(Scorer):
    figures = {"error": "m"}

    def measure(self, truth):
        return {"shape_error": float(truth.position.std(axis=0).sum())}

    def finish(self, metrics):
        return {"error": metrics["shape_error"]}

class Gather(Law):
    sensors = ("position", "velocity")
    Scorer = Spread

    class Params(Params):
        gain: float = setting(0.1, "N/m", "Pull.")
        fate: str = setting("fly", "", "How the run ends.")

    def start(self):
        self.radio.subscribe("at")
        self.others = {}
        damping.boots += 1  # state that would leak from run to run in a shared process
        print("noise")
        os.write(2, b"noise")
        if self.params.fate == "exit":
            os._exit(3)
        if self.params.fate.startswith("raise"):
            raise ValueError(self.params.fate)
        gate = os.environ.get("GATE")
        if gate and self.params.gain == 0.3 and os.path.exists(gate):
            with open(gate, "w") as pipe:
                print(os.getpid(), os.environ["OPENBLAS_NUM_THREADS"], __file__, file=pipe)
            import signal
            signal.pause()

    def step(self, obs):
        self.radio.publish("at", obs.position)
        self.others |= {message.sender: message.payload for message in obs.inbox}
        pull = sum((at - obs.position for at in self.others.values()), np.zeros(3))
        return Command(force=self.params.gain * pull - 3 * damping.PER_BOOT * damping.boots * obs.velocity)
"""
SCENARIO = """
duration = 40
[swarm]
count = 3
scatter = 50
[law]
name = "gather.py:Gather"
[[expect]]
label = "gathered"
metric = "shape_error"
statistic = "mean"
after = 30
max = 1
"""
VARY = {"law.gain": [0.1, 0.3], "link.loss": [0, 0.8]}
STUDY = ("--vary", "law.gain=0.1,0.3", "--vary", "link.loss=0,0.8", "--seeds", "2", "--no-report")
PATIENCE_S = 120


def write_scenario(folder, per_boot=1.0):
    folder.mkdir(exist_ok=True)
    (folder / "gather.py").write_text(LAW)
    (folder / "damping.py").write_text(f"PER_BOOT = {per_boot}\nboots = 0\n")
    (folder / "gather.toml").write_text(SCENARIO)
    return folder / "gather.toml"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("law"))


@pytest.fixture(scope="module")
def study(scenario, tmp_path_factory):
    """The folder of the study, flown on one worker."""
    folder = tmp_path_factory.mktemp("study")
    sweep(scenario, VARY, seeds=2, out=folder, workers=1)
    return folder


def rows(folder):
    return pd.read_parquet(folder / "results.parquet")


def journal(folder):
    return (folder / "runs.jsonl").read_text().splitlines()


@pytest.fixture
def gate(tmp_path):
    """A named pipe. While it exists, the runs with gain 0.3 announce themselves on it and then hang."""

    class Gate:
        path = tmp_path / "gate"
        env = os.environ | {"GATE": str(path)}

        def wait(self):
            assert select.select([pipe], [], [], PATIENCE_S)[0]
            pid, self.blas_threads, self.law_file = pipe.readline().decode().split()
            return psutil.Process(int(pid))

    os.mkfifo(Gate.path)
    with open(Gate.path, "r+b", buffering=0) as pipe:
        yield Gate()


@contextmanager
def started(*command, **options):
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    with subprocess.Popen(list(map(str, command)), **piped | options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_all_end(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while living := list(filter(lives, processes)):
        assert time.monotonic() < deadline, living
        psutil.wait_procs(living, timeout=0.1)


def test_each_value_and_seed_reached_its_run_and_changed_the_result(study):
    table = rows(study)
    assert table[["law.gain", "link.loss", "seed"]].values.tolist() == [
        [gain, loss, seed] for gain in (0.1, 0.3) for loss in (0, 0.8) for seed in (1, 2)
    ]
    assert set(table.status) == {"complete"}
    assert table.digest.nunique() == table.shape_error.nunique() == 8
    assert table.loss_rate.tolist() == pytest.approx(table["link.loss"].tolist(), abs=0.1)
    assert table.attrs["units"]["shape_error"] == "m"
    assert table["metric.error"].equals(table.shape_error)
    assert table.expectations_met.tolist() == (table["expect.gathered"] <= 1).tolist()
    assert set(zip(table.expectations_met, table.missed, strict=True)) == {(True, ""), (False, "gathered")}


def test_run_with_a_rows_values_gives_its_digest_and_metrics(scenario, study, tmp_path):
    row = rows(study).iloc[-1]
    values = [part for key in (*VARY, "seed") for part in ("--set", f"{key}={row[key]}")]
    done = cli("run", scenario, *values, "--inline", "--no-report", "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["digest"] == row.digest
    assert summary["metrics"]["delta_v_mean"] == row.delta_v_mean


def test_two_workers_in_a_running_event_loop_give_the_same_rows_and_leave_no_process(scenario, study, tmp_path):
    async def notebook_cell():
        return sweep(scenario, VARY, seeds=2, out=tmp_path, workers=2, report=False)

    before = psutil.Process().children(recursive=True)
    assert_frame_equal(asyncio.run(notebook_cell()), rows(study), check_exact=True)
    assert psutil.Process().children(recursive=True) == before


@pytest.mark.slow
def test_an_interrupted_sweep_keeps_its_rows_and_resumes_to_the_same(scenario, study, tmp_path, gate):
    out = tmp_path / "out"
    command = ("sweep", scenario, *STUDY, "--workers", "1", "--out", out)
    with started(*ORBITSWARM, *command, env=gate.env) as process:
        gate.wait()
        family = psutil.Process(process.pid).children(recursive=True)
        sockets = [s for member in (psutil.Process(process.pid), *family) for s in member.net_connections()]
        with pytest.raises(InputError, match="another sweep is running"):
            sweep(scenario, VARY, seeds=2, out=out)
        os.killpg(process.pid, signal.SIGINT)
        printed = process.communicate(timeout=PATIENCE_S)[0]
    assert (process.returncode, gate.blas_threads) == (130, "1")
    assert "4 of 8 runs saved" in printed and "Traceback" not in printed
    assert {socket.laddr.ip for socket in sockets} <= {"127.0.0.1"}
    assert_all_end(family)
    assert_frame_equal(rows(out), rows(study)[:4], check_exact=True)

    with (out / "runs.jsonl").open("a") as file:
        file.write('{"run":4,"status":"comp')  # as a power cut would leave it
    resumed = cli(*command)
    assert (resumed.returncode, resumed.stderr) == (0, "")
    assert "runs to fly: 4; already saved: 4" in resumed.stdout
    assert "noise" not in resumed.stdout and "imported" not in resumed.stdout
    assert len(journal(out)) == 8 + 1
    assert_frame_equal(rows(out), rows(study), check_exact=True)
    by_seeds = rows(out).shape_error[:2]
    assert f"{by_seeds.mean():.4g} ± {by_seeds.std():.2g}" in resumed.stdout


@pytest.mark.slow
def test_a_script_with_no_main_guard_retries_a_killed_run_and_leaves_no_process_when_killed(scenario, tmp_path, gate):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nfrom orbitswarm.launch import sweep\n"
        "print(sorted({'dask', 'pandas', 'pyarrow', 'plotly'} & set(sys.modules)), flush=True)\n"
        f"sweep({str(scenario)!r}, {VARY}, out='out', workers=1, progress=False)\n"
    )
    with started(sys.executable, script, cwd=tmp_path, env=gate.env | {"TMPDIR": str(tmp_path)}) as process:
        gate.wait().kill()
        second_try = gate.wait()
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        assert process.communicate(timeout=PATIENCE_S)[0] == "[]\n"
    assert second_try in family
    assert_all_end(family)
    assert len(journal(tmp_path / "out")) == 2


DASK = (sys.executable, "-m", "dask")
PRIVATE = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def dask_worker(address):
    return (*DASK, "worker", address, "--nthreads", "1", "--no-nanny", *PRIVATE)


@contextmanager
def dask_cluster(folder, worker_count, env):
    """`dask scheduler` and `dask worker` as a user starts them, on loopback. Gives the address and the processes."""
    options = {"cwd": folder, "env": env | {"TMPDIR": str(folder)}}
    with ExitStack() as stack:
        scheduler = stack.enter_context(started(*DASK, "scheduler", "--port", "0", *PRIVATE, **options))
        address = next(line for line in scheduler.stdout if "Scheduler at:" in line).split()[-1]
        workers = [stack.enter_context(started(*dask_worker(address), **options)) for _ in range(worker_count)]
        for process in workers:
            next(line for line in process.stdout if "Registered to:" in line)
        yield address, scheduler, workers


@pytest.mark.slow
def test_a_users_cluster_with_a_worker_killed_part_way_gives_the_same_rows(study, tmp_path, gate):
    scenario, out = write_scenario(tmp_path / "client"), tmp_path / "out"
    with (
        dask_cluster(tmp_path, 2, gate.env) as (address, _, workers),
        started(*ORBITSWARM, "sweep", scenario, *STUDY, "--scheduler", address, "--out", out) as process,
    ):
        hung = [gate.wait(), gate.wait()]
        assert not gate.law_file.startswith(str(scenario.parent))
        scenario.parent.rename(tmp_path / "out of reach")
        gate.path.unlink()
        family = psutil.Process(workers[0].pid).children(recursive=True)
        workers[0].kill()
        assert_all_end(family)
        next(run for run in hung if run not in family).kill()
        printed = process.communicate(timeout=PATIENCE_S)[0]
        assert process.returncode == 0, printed
        assert workers[1].poll() is None and not psutil.Process(workers[1].pid).children()
    assert_frame_equal(rows(out), rows(study), check_exact=True)


@pytest.mark.slow
def test_a_users_cluster_is_left_idle_by_ctrl_c_and_its_loss_is_an_error(scenario, tmp_path, gate):
    with dask_cluster(tmp_path, 1, gate.env) as (address, scheduler, workers):
        command = (*ORBITSWARM, "sweep", scenario, *STUDY, "--scheduler", address, "--out", tmp_path / "out")
        with started(*command) as process:
            hung = gate.wait()
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE_S) == 130
        assert_all_end([hung])
        assert not psutil.Process(workers[0].pid).children()
        with started(*command) as process:
            gate.wait()
            scheduler.kill()
            printed = process.communicate(timeout=PATIENCE_S)[0]
        assert process.returncode == 1 and "lost the Dask scheduler" in printed and "Traceback" not in printed
        assert len(rows(tmp_path / "out")) == 4
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep(scenario, VARY, out=tmp_path / "unused", scheduler=address)
        assert not (tmp_path / "unused").exists()


def claiming_version(folder, package):
    """The environment of a process that finds version 2099.1 of a package installed."""
    record = folder / "site" / f"{package}-2099.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {package}\nVersion: 2099.1\n")
    (record / "entry_points.txt").write_text(distribution(package).read_text("entry_points.txt"))
    return os.environ | {"PYTHONPATH": str(folder / "site")}


@pytest.mark.slow
def test_a_scheduler_of_another_dask_version_is_named(scenario, tmp_path):
    with (
        dask_cluster(tmp_path, 0, claiming_version(tmp_path, "distributed")) as (address, _, _),
        started(*ORBITSWARM, "sweep", scenario, "--scheduler", address, "--out", tmp_path / "out") as process,
    ):
        said = process.stdout.readline()
        assert "the scheduler has distributed 2099.1" in said and f"distributed {distributed.__version__}" in said
        assert process.wait(PATIENCE_S) == 2
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("package", ["distributed", "orbitswarm"])
def test_a_worker_of_another_version_that_joins_late_is_named_and_gives_no_row(scenario, tmp_path, package):
    with (
        dask_cluster(tmp_path, 0, dict(os.environ)) as (address, _, _),
        started(*ORBITSWARM, "sweep", scenario, "--scheduler", address, "--out", tmp_path / "out") as process,
    ):
        next(line for line in process.stdout if "waiting for a worker" in line)
        with started(*dask_worker(address), cwd=tmp_path, env=claiming_version(tmp_path, package)):
            printed = process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode == 2 and f"has {package} 2099.1" in printed, printed
    assert journal(tmp_path / "out") == []


def test_fork_servers_that_left_while_the_sweep_was_suspended_cost_a_run_none_of_its_tries():
    job = worker.Job("suspended", {"duration": 1, "swarm": {"count": 1}}, 0, None, [])
    idle = worker._servers[job.sweep_id] = [worker._ForkServer() for _ in range(3)]
    for server in idle:
        server.process.kill()  # as each does to itself after a minute with no request
        server.process.wait()
    try:
        assert worker.fly_job(job)["error"] is None
    finally:
        worker.dismiss(job.sweep_id)


def test_a_law_that_raises_or_kills_its_process_is_a_failed_row(scenario, tmp_path):
    for _ in range(2):
        with pytest.warns(UserWarning, match="2 of 3 runs failed"):
            table = sweep(scenario, {"law.fate": ["exit", "raise", "fly"]}, out=tmp_path, workers=1, report=False)
    assert table.status.tolist() == ["failed", "failed", "complete"]
    assert "exit status 3" in table.error[0]
    assert "ValueError: raise" in table.error[1] and 'File "gather.py"' in table.error[1]
    assert table.shape_error.isna().tolist() == [True, True, False]
    assert table.expectations_met.tolist()[:2] == [False, False]
    # Only the run that gave no summary was tried again.
    assert [json.loads(line)["run"] for line in journal(tmp_path)] == [0, 1, 2, 0]


def test_laws_in_two_folders_each_get_their_own_modules(study, tmp_path):
    scenario, _ = write_scenario(tmp_path / "a", per_boot=2.0), write_scenario(tmp_path / "b")
    laws = {"law.name": ["gather.py:Gather", "../b/gather.py:Gather"]}
    table = sweep(scenario, laws, out=tmp_path / "out", workers=1, report=False)
    assert table.digest[0] != table.digest[1] == rows(study).digest[0]


def test_lists_and_absent_keys_can_be_varied_and_seeds_count_from_the_scenarios(tmp_path):
    scenario = tmp_path / "coast.toml"
    scenario.write_text("duration = 5\n[swarm]\ncount = 2\nscatter = 9\n")
    vary = {"fault": [[], [{"kind": "kill", "craft": 1, "at": 2}]], "link.rate": (None, 9600)}
    table = sweep(scenario, vary, {"seed": 7}, out=tmp_path / "out", workers=1, report=False)
    assert table.fault.tolist() == ["[]"] * 2 + ['[{kind="kill",craft=1,at=2}]'] * 2
    assert table["link.rate"].tolist()[1::2] == [9600] * 2 and table["link.rate"][::2].isna().all()
    assert table.deaths.tolist() == [0, 0, 1, 1] and table.expectations_met.isna().all()
    assert table.digest[0] == fly(scenario, {"seed": 7})["digest"]


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seeds": 3}, "the seeds"),
        ({"overrides": {"seed": 2}}, "the seeds"),
        ({"vary": VARY | {"link.loss": [0, 0.7]}}, "their values"),
        ({"overrides": {"link.delay": 2}}, "the scenario or its overrides"),
        ({"per_boot": 1.5}, "the law's code"),
    ],
)
def test_a_different_study_in_the_same_folder_is_refused(study, tmp_path, change, difference):
    options = {"vary": VARY, "seeds": 2, "per_boot": 1.0} | change
    scenario, before = write_scenario(tmp_path, options.pop("per_boot")), journal(study)
    with pytest.raises(InputError, match=f"holds a different study.*{difference}"):
        sweep(scenario, **options, out=study)
    assert journal(study) == before


def test_a_folder_of_other_files_is_refused(scenario, tmp_path):
    (tmp_path / "results.parquet").write_text("mine")
    with pytest.raises(InputError, match="not a sweep's"):
        sweep(scenario, VARY, out=tmp_path)
    assert os.listdir(tmp_path) == ["results.parquet"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {"law.gain": [1, 2], "link.loss": [0, -1]}}, r"(?s)link.loss: .*with law.gain=1, link.loss=-1"),
        ({"vary": {"link.los": [0]}}, "did you mean 'loss'"),
        ({"vary": {"link.loss": [0, 0.0]}}, "give the same scenario"),
        ({"vary": {"link.loss": [0, 0.1], "link": [{"delay": 1}]}}, "give the same scenario"),
        ({"vary": {"link.loss": []}}, "no values"),
        ({"vary": {"link.loss": 0.1}}, "give a list"),
        ({"vary": {"seed": [1, 2]}}, "--seeds N"),
        ({"vary": VARY, "overrides": {"link.loss": 0}}, "both varied and set"),
        ({"overrides": {"seed": 2**63 - 1}, "seeds": 2}, f"with seed={2**63}"),
        ({"seeds": 0}, "seeds: it must be a whole number"),
        ({"seeds": 10**9}, "the limit is 100,000"),
        ({"workers": 0}, "workers: it must be a whole number"),
        ({"workers": 2, "scheduler": "unused"}, "cannot go with --scheduler"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(scenario, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(scenario, **options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("0, 0.1,1e3", [0, 0.1, 1000.0]),
        ("[1,2,3],[4,[5,6]]", [[1, 2, 3], [4, [5, 6]]]),
        ('[],[{kind="kill",at=[1,2]},{note="],"}]', [[], [{"kind": "kill", "at": [1, 2]}, {"note": "],"}]]),
        (r""""a,b",'c,"d',"e\",f",it's,o'clock""", ["a,b", 'c,"d', 'e",f', "it's", "o'clock"]),
        ('hold,true,"1",a=b', ["hold", True, "1", "a=b"]),
    ],
)
def test_values_split_at_outer_commas_and_print_as_set_takes_them(typed, values):
    assert parse_vary([f"key={typed}"]) == {"key": values}
    assert [parse_value(value_text(value)) for value in values] == values


@pytest.mark.parametrize("typed", [["key"], ["=1"], ["key="], ["key=1,,2"], ["key=[1,2"], ["key=1", "key=2"]])
def test_a_mistyped_vary_is_refused(typed):
    with pytest.raises(InputError, match="--vary"):
        parse_vary(typed)


@pytest.mark.slow
def test_the_page_plots_the_rows_and_keeps_users_text_as_text(scenario, tmp_path):
    markup = "raise <img src=x onerror=console.error(1)>"
    with pytest.warns(UserWarning, match="runs failed"):
        table = sweep(scenario, {"link.loss": [0.8, 0], "law.fate": ["fly", markup]}, seeds=3, out=tmp_path)
    with browser.chromium() as driver:
        browser.open_page(driver, tmp_path / "report.html")
        assert browser.problems(driver) == []
        assert f"ValueError: {markup}" in driver.execute_script("return document.body.innerText")
        met, error = driver.execute_script(
            "return [...document.querySelectorAll('.figure')].slice(0, 2).map(f => f.data)"
        )
    flown = table[table["law.fate"] == "fly"].groupby("link.loss")
    assert error[0]["x"] == [0, 0.8]
    assert error[0]["y"] == pytest.approx(flown.shape_error.mean().tolist())
    assert error[0]["error_y"]["array"] == pytest.approx((flown.shape_error.max() - flown.shape_error.mean()).tolist())
    assert met[0]["y"] == pytest.approx((100 * flown.expectations_met.mean()).tolist())
    assert (met[1]["y"], error[1]["y"]) == ([0, 0], [None, None])


def test_the_local_cluster_looks_up_no_route_out_of_this_machine(monkeypatch):
    monkeypatch.setattr(distributed.comm.inproc.global_manager, "_ip", None)
    monkeypatch.setattr(distributed.comm.inproc, "get_ip", lambda: pytest.fail("Dask looked for its address"))
    with local_cluster(1, 1):
        assert distributed.comm.inproc.new_address().startswith("inproc://127.0.0.1/")
