"""`--pace` and `inject`."""

import json
import os
import signal

import psutil
import pytest
from support import cli, fly
from support.flying import ENDLESS, flying
from support.hosts import wait_for, wait_for_flight
from support.rig import NOISY, TETHER, Launch, fault, replays, set_options

from orbitswarm.groundsim.record.request_files import flying_host, send_request, take_answer
from orbitswarm.launch import InputError, inject, run
from orbitswarm.launch.results.run_folder import open_run

EVERY_KIND = [
    {"kind": "thruster", "craft": 0, "mode": "stuck", "force": [0.1, 0.0, 0.0], "duration": 0.9},
    {"kind": "kill", "craft": 1},
    {"kind": "freeze", "craft": 2, "duration": 0.6},
    {"kind": "outage", "craft": 3, "peer": 4},
    {"kind": "restart", "craft": 1},
    {"kind": "partition", "groups": [[0, 1], [2]], "duration": 1.2},
    {"kind": "restart", "craft": 4},
]


def gone(pid):
    return not psutil.pid_exists(pid)


def test_a_paced_run_is_held_back_and_has_the_same_digest(tmp_path):
    overrides = NOISY | {"duration": 4, "tick": 2}
    paced = run(TETHER, overrides, out=tmp_path, inline=True, report=False, pace=10)
    assert paced.digest == fly(TETHER, overrides)["digest"]
    assert paced.summary["wall_seconds"] >= 0.4
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("options", [{"pace": 0}, {"pace": float("nan")}, {"pace": 2, "realtime": 2}])
def test_a_pace_that_makes_no_sense_is_refused(tmp_path, options):
    with pytest.raises(InputError, match="--pace"):
        run(TETHER, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_every_kind_of_fault_is_stored_and_is_the_same_run_as_if_scheduled(tmp_path):
    with flying(tmp_path, {"tick": 0.3}, pace=10):
        stored = [inject(tmp_path, table) for table in EVERY_KIND]
        assert open_run(tmp_path).scenario["fault"] == stored
    flown = open_run(tmp_path)
    assert stored == [t | {"at": s["at"], "unplanned": "injected"} for t, s in zip(EVERY_KIND, stored, strict=True)]
    assert [(s["kind"], s["at"], s["unplanned"]) for s in flown.summary["faults"]] == [
        (table["kind"], table["at"], True) for table in stored
    ]
    assert replays(flown)
    assert flown.digest != fly(TETHER, NOISY | {"tick": 0.3, "duration": flown.summary["t"]})["digest"]


@pytest.mark.slow
def test_faults_take_effect_while_a_slow_run_waits_at_one_tick_after_those_scheduled_for_it(tmp_path):
    scheduled = [fault("kill", craft, 0) for craft in range(4)]
    with flying(tmp_path, {"fault": scheduled}, pace=0.3):
        # Only a living craft is drawn, and the stored fault names it.
        assert inject(tmp_path, '{kind="kill", craft="random"}')["craft"] == 4
        assert inject(tmp_path, {"kind": "restart", "craft": "previous"})["craft"] == 4
    flown = open_run(tmp_path)
    assert (flown.metrics["deaths"], flown.metrics["survivors"]) == (5, 1)
    assert replays(flown)


def test_a_fault_is_checked_like_a_scheduled_one_and_a_refused_one_leaves_no_trace(tmp_path):
    refusals = {
        "kill 3": "write a table",
        '{kind="kill", craft=1, at=5}': "fault.at: an injected fault happens now",
        '{kind="kil", craft=1}': "fault.kind: it must be",
        '{kind="kill", craft=1, duration=5}': "`duration` has no meaning in a kill fault",
        '{kind="kill", craft=5}': "there is no craft 5; ids run from 0 to 4",
        '{kind="kill", craft=2}': "craft 2 is already dead",
        '{kind="outage", craft=1, peer=1}': "no link with itself",
        '{kind="freeze", craft=1, duration=1e-9}': "no tick of 1 s lies in it",
    }
    with flying(tmp_path, {"fault": [fault("kill", 2, 0)]}) as flown:
        for text, cause in refusals.items():
            with pytest.raises(InputError, match=cause):
                inject(tmp_path, text)
        request = send_request(tmp_path, ["not", "a", "table"])
        assert "refusal" in wait_for(lambda: take_answer(request), "an answer")
        assert len(flown.scenario["fault"]) == 1
        with pytest.warns(UserWarning, match=r"2\.5 s is flown as 3 s"):
            inject(tmp_path, {"kind": "freeze", "craft": 1, "duration": "2.5 s"})
    with pytest.raises(InputError, match=r"is not flying: it ended at t = \d+ s \(interrupted\)"):
        inject(tmp_path, {"kind": "kill", "craft": 1})
    assert not list(tmp_path.glob(".*"))


def test_where_the_lock_cannot_be_seen_a_run_flies_while_its_summary_is_fresh(tmp_path):
    (tmp_path / ".flying").write_text(json.dumps({"host": "far", "kernel": "a virtual machine's"}))
    (tmp_path / "summary.json").touch()
    assert flying_host(tmp_path) == "far"
    os.utime(tmp_path / "summary.json", (0, 0))
    assert flying_host(tmp_path) is None


@pytest.mark.slow
@pytest.mark.parametrize("speed", ["--pace=30", "--realtime=10"])
def test_a_kill_ends_the_real_process_a_restart_starts_one_and_a_run_that_has_died_refuses(tmp_path, speed):
    with Launch(tmp_path, ENDLESS, speed) as launch:
        first = wait_for_flight(launch.folder)
        killed = cli("inject", launch.folder, '{kind="kill",craft=3}')
        assert killed.returncode == 0 and "craft 3 died (injected)" in killed.stdout
        assert "3" not in launch.pids
        for craft in ("3", "1"):  # one dead, and one that lives
            inject(launch.folder, {"kind": "restart", "craft": int(craft)})
            assert launch.pids[craft] != first[craft] and not gone(launch.pids[craft])
            wait_for(lambda craft=craft: gone(first[craft]), "the old process to be reaped")
        restarted_at = launch.run.scenario["fault"][-1]["at"]
        wait_for(lambda: launch.run.summary["t"] > restarted_at + 3, "the run to go on")
        launch.launcher.send_signal(signal.SIGSTOP)  # so that it cannot close the record
        os.kill(first["groundsim"], signal.SIGKILL)
        with pytest.raises(InputError, match="its groundsim has died"):
            inject(launch.folder, {"kind": "kill", "craft": 0})
        launch.launcher.send_signal(signal.SIGCONT)
        launch.wait_until_all_are_gone()
    assert [(f["kind"], f["craft"]) for f in launch.run.scenario["fault"]] == [
        ("kill", 3),
        ("restart", 3),
        ("restart", 1),
    ]
    assert "realtime" in speed or replays(launch.run)


@pytest.mark.slow
def test_an_agent_started_by_hand_is_restarted_if_it_keeps_a_spare_and_is_otherwise_left_alone(parts):
    scenario = [TETHER, *set_options(ENDLESS | {"craft": [{}, {"position": [10, 0, 0]}]})]
    groundsim = parts.groundsim(*scenario, "--pace", 30)
    kept, plain = parts.agent(0, *scenario, "--spare"), parts.agent(1, *scenario)
    pids = wait_for_flight(parts.run)
    with pytest.raises(InputError, match="no process is there to take over craft 1"):
        inject(parts.run, {"kind": "restart", "craft": 1})
    for kind in ("kill", "restart", "restart", "kill"):
        inject(parts.run, {"kind": kind, "craft": 0})
    assert gone(pids["0"]) and kept.process.poll() is None
    groundsim.process.send_signal(signal.SIGINT)
    groundsim.ends(130)
    plain.ends(130)
    kept.ends(128 + signal.SIGKILL)  # its craft ended dead
    flown = open_run(parts.run)
    assert (flown.metrics["deaths"], flown.metrics["restarts"]) == (2, 2)
    assert replays(flown)
