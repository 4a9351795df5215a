"""Interrupts, crashes and full disks: what was recorded stays readable, and no process stays behind."""

import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from support import cli
from support.hosts import wait_for
from support.rig import TETHER, Launch, launch_to_the_end, read_every_table, record_inline, replays

from orbitswarm.groundsim.serve.watcher import Watcher
from orbitswarm.launch import InputError, load_run, run
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.shells.choice import ShellChoice
from orbitswarm.launch.shells.local import fly_in_processes
from orbitswarm.launch.shells.running import prepare_folder

slow = pytest.mark.slow
ENDLESS = {"duration": 1e7}


def private_folder(launch):
    return Path(launch.address.removeprefix("ipc://")).parent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "flags"),
    [
        (signal.SIGINT, ()),
        (signal.SIGTERM, ("--inline",)),
        pytest.param(signal.SIGTERM, (), marks=slow),
        pytest.param(signal.SIGINT, ("--inline",), marks=slow),
    ],
)
def test_an_interrupt_closes_the_record_at_that_tick_even_while_a_law_is_stuck(tmp_path, number, flags):
    with Launch(tmp_path, ENDLESS, *flags, gates=["2@25"]) as launch, launch.gate():
        os.killpg(launch.launcher.pid, number)  # to the whole foreground group, as a terminal sends Ctrl-C
        assert launch.wait() == 130, launch.output
    with pytest.warns(UserWarning, match="incomplete: it was interrupted. Its record reaches t = 25 s"):
        interrupted = load_run(launch.folder)
    tables = read_every_table(interrupted)
    assert (interrupted.status, tables["states"].t.max(), interrupted.metrics["deaths"]) == ("interrupted", 25, 0)
    assert tables["links"].sent.sum() == 25 * 5 * 4
    assert "Traceback" not in launch.output
    assert replays(interrupted)


@slow
def test_an_interrupt_while_the_agents_join_leaves_a_readable_folder(tmp_path):
    with Launch(tmp_path, gates=["2@start"]) as launch, launch.gate():
        launch.launcher.send_signal(signal.SIGINT)
        assert launch.wait() == 130, launch.output
    assert launch.run.status == "interrupted"
    assert list(read_every_table(launch.run)["states"].t.unique()) == [0]


@pytest.mark.slow
def test_when_the_launcher_is_killed_the_rest_close_the_record_and_go(tmp_path):
    with Launch(tmp_path, ENDLESS, gates=["2@25"]) as launch, launch.gate():
        os.kill(launch.pids["0"], signal.SIGSTOP)
        launch.launcher.kill()
        launch.wait_until_all_are_gone()
    assert (launch.run.status, launch.run.metrics["deaths"]) == ("interrupted", 0)
    assert read_every_table(launch.run)["states"].t.max() == 25
    assert not private_folder(launch).exists()


def test_when_the_groundsim_is_killed_in_full_flight_the_run_fails_and_keeps_its_record(tmp_path):
    with Launch(tmp_path, ENDLESS, gates=["2@0"]) as launch:
        launch.gate().close()
        seen_until_s = wait_for(lambda: launch.run.summary["recorded_until"], "a first part")
        os.kill(launch.pids["groundsim"], signal.SIGKILL)
        assert launch.wait() == 1
    assert "the groundsim was killed by signal 9" in launch.output and "Traceback" not in launch.output
    with pytest.warns(UserWarning, match="incomplete: it failed"):
        failed = load_run(launch.folder)
    assert read_every_table(failed)["states"].t.max() >= failed.summary["recorded_until"] >= seen_until_s
    assert not private_folder(launch).exists()
    assert replays(failed)


@pytest.mark.slow
def test_when_launcher_and_groundsim_are_both_killed_the_agents_go_and_the_folder_says_it_is_incomplete(tmp_path):
    with Launch(tmp_path, ENDLESS, gates=["2@25"]) as launch, launch.gate():
        wait_for(lambda: launch.run.summary["ticks"] == 25, "the record to be written while the groundsim waits")
        launch.launcher.send_signal(signal.SIGSTOP)
        os.kill(launch.pids["groundsim"], signal.SIGKILL)
        launch.launcher.kill()
        launch.wait_until_all_are_gone()
    shutil.rmtree(private_folder(launch), ignore_errors=True)
    with pytest.warns(UserWarning, match="or its groundsim was killed. Its record reaches t = 24 s"):
        abandoned = load_run(launch.folder)
    assert read_every_table(abandoned)["states"].t.max() == 24
    assert replays(abandoned)
    report = cli("report", launch.folder)
    assert report.returncode == 0 and "incomplete" in report.stderr


@slow
def test_when_the_keeper_is_killed_the_run_fails_and_its_agents_go(tmp_path):
    with Launch(tmp_path, ENDLESS, gates=["2@25"]) as launch, launch.gate():
        psutil.Process(launch.pids["0"]).parent().kill()
        launch.wait_until_all_are_gone()
    assert (launch.launcher.returncode, launch.run.status) == (1, "failed")
    assert "the keeper" in launch.output
    assert replays(launch.run)


@slow
def test_an_interrupt_ends_a_run_whose_groundsim_is_stopped(tmp_path):
    with Launch(tmp_path, ENDLESS, gates=["2@25"]) as launch, launch.gate():
        os.kill(launch.pids["groundsim"], signal.SIGSTOP)
        launch.launcher.terminate()
        assert launch.wait() == 130
    assert launch.run.status == "interrupted"


@slow
def test_a_terminal_that_closes_still_leaves_a_closed_record(tmp_path):
    class ClosedTerminal(Watcher):
        def progress(self, tick, last_tick):
            raise BrokenPipeError

    checked, before = check_scenario(TETHER, ENDLESS), psutil.Process().children()
    folder = prepare_folder(checked, Watcher(), tmp_path / "run")
    with pytest.raises(BrokenPipeError):
        fly_in_processes(checked, ShellChoice(), folder, ClosedTerminal())
    assert open_run(folder).status == "interrupted"
    assert psutil.Process().children() == before


def assert_the_disk_filled_and_the_parts_are_whole(launch, cause):
    assert launch.launcher.returncode == 1, launch.output
    assert "error: cannot write to the run folder" in launch.output and cause in launch.output
    assert "Traceback" not in launch.output
    assert launch.run.status == "failed"
    states = read_every_table(launch.run)["states"]
    assert launch.run.summary["recorded_until"] <= (states.t.max() if len(states) else 0)
    assert not list(launch.folder.rglob("*.partial"))
    assert replays(launch.run)


@pytest.mark.slow
@pytest.mark.parametrize("largest_file", [8000, pytest.param(200, marks=slow, id="too small for a summary")])
def test_a_part_that_cannot_be_written_fails_the_run_and_leaves_no_gap(tmp_path, largest_file):
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can limit the files of a running process")
    with Launch(tmp_path, ENDLESS, gates=["2@25"]) as launch:
        with launch.gate():
            wait_for(lambda: launch.run.summary["ticks"] == 25, "a first part")
            resource.prlimit(launch.pids["groundsim"], resource.RLIMIT_FSIZE, (largest_file, largest_file))
        launch.wait()
    assert_the_disk_filled_and_the_parts_are_whole(launch, "File too large")
    assert launch.run.summary["recorded_until"] >= 24


def on_small_disk(home, mount_options):
    """A wrapper that mounts a disk of its own, seen by the run alone, and copies the run out afterwards."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    (home / "disk").mkdir()
    mount = f"mount -t tmpfs -o {mount_options} tmpfs disk"
    if not shutil.which("unshare") or subprocess.run([*unshare, "sh", "-c", mount], cwd=home).returncode:
        pytest.skip("this user cannot mount a tmpfs")
    return [*unshare, "sh", "-c", f'{mount}; "$@"; status=$?; cp -r disk/run . 2>/dev/null; exit $status', "sh"]


@slow
@pytest.mark.parametrize(("size", "flags"), [("300k", ("--inline",)), ("76k", ())])
def test_a_full_disk_fails_the_run_and_the_parts_stay_whole(tmp_path, size, flags):
    wrapper = on_small_disk(tmp_path, f"size={size}")
    launch = launch_to_the_end(tmp_path, ENDLESS, *flags, wrapper=wrapper, out="disk/run")
    launch.folder = launch.home / "run"
    assert_the_disk_filled_and_the_parts_are_whole(launch, "No space left on device")


@slow
@pytest.mark.parametrize(("options", "status"), [("ro", 2), ("size=24k", 1)])
def test_a_disk_with_no_room_to_begin_gives_a_clear_error(tmp_path, options, status):
    launch = launch_to_the_end(tmp_path, wrapper=on_small_disk(tmp_path, options), out="disk/run")
    assert launch.launcher.returncode == status, launch.output
    assert "error: cannot" in launch.output and "the run folder" in launch.output
    assert "Traceback" not in launch.output


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot make the run folder .*Not a directory"):
        run(TETHER, out=tmp_path / "file" / "run")


def test_a_used_out_is_refused_and_left_as_it_was(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    used = record_inline(tmp_path, {}).path
    before = contents()
    refused = cli("run", TETHER, "--out", used)
    assert refused.returncode == 2 and "already in use" in refused.stderr
    with pytest.raises(InputError, match="already in use"):
        run(TETHER, out=used / "summary.json")
    assert contents() == before


def test_runs_begun_in_the_same_second_each_get_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    checked = check_scenario(TETHER)
    assert len({prepare_folder(checked, Watcher(), None) for _ in range(5)}) == 5
