"""Agents killed, stopped and replaced from outside: the run goes on, writes it down, and replays."""

import os
import signal
import subprocess

import pytest
from support import cli, fly
from support.hosts import wait_for
from support.rig import NOISY, TETHER, Launch, fault, launch_to_the_end, replays, trouble, unplanned

from orbitswarm.agent.process.arguments import AgentArguments


@pytest.fixture(scope="module")
def signalled(tmp_path_factory):
    settings = NOISY | {"fault": [fault("freeze", 4, 18, duration=10), fault("restart", 1, 30)]}
    with Launch(tmp_path_factory.mktemp("signalled"), settings, gates=["1@10", "2@15", "0@20"]) as launch:
        for craft, number in ((1, signal.SIGKILL), (2, signal.SIGTERM), (4, signal.SIGKILL)):
            with launch.gate():
                launch.written_meanwhile = unplanned(launch.run)
                os.kill(pid := launch.pids[str(craft)], number)
                wait_for(lambda pid=pid: f"process {pid} was killed" in launch.log("keeper"), "the victim's end")
                if craft == 4:
                    # Tick 20 does not wait for the frozen craft, so the hang-up is given time to arrive.
                    launch.wait_for_wall_seconds(0.5)
        launch.wait()
    return launch


def test_an_agent_killed_by_a_signal_is_a_death_at_that_tick_and_the_run_goes_on(signalled):
    assert signalled.launcher.returncode == 0, signalled.output
    assert unplanned(signalled.run) == [("kill", 1, 10), ("kill", 2, 15), ("kill", 4, 20)]
    assert "t = 10 s: craft 1 died (its process ended)" in signalled.output
    assert (signalled.run.metrics["deaths"], signalled.run.metrics["survivors"]) == (3, 3)


def test_a_death_is_written_into_the_scenario_at_once(signalled):
    assert signalled.written_meanwhile == [("kill", 1, 10), ("kill", 2, 15)]


def test_an_unplanned_death_is_the_same_run_as_a_scheduled_one(signalled):
    faults = [fault("freeze", 4, 18, duration=10), fault("restart", 1, 30)]
    faults += [fault("kill", 1, 10), fault("kill", 2, 15), fault("kill", 4, 20)]
    scheduled = fly(TETHER, NOISY | {"fault": faults})
    assert (signalled.run.digest, signalled.run.metrics) == (scheduled["digest"], scheduled["metrics"])
    assert [story["unplanned"] for story in signalled.run.summary["faults"]] == [True, True, False, True, False]


def test_the_replay_command_repeats_it_and_says_whose_code_it_runs(signalled):
    replay = cli("replay", "run", cwd=signalled.home)
    assert replay.returncode == 0, replay.stderr
    assert "runs the Python code of this run's law, run/law/tether.py" in replay.stdout.splitlines()[0]
    assert f"replayed digest {signalled.run.digest}" in replay.stdout


@pytest.mark.slow
def test_an_agent_that_is_stopped_or_loops_for_ever_is_declared_dead_and_its_process_ended(tmp_path):
    settings = NOISY | trouble("loop", 3, at=10) | {"agents.timeout": 3}
    with Launch(tmp_path, settings, gates=["1@10", "0@11"]) as launch:
        with launch.gate():
            hung = launch.pids["1"], launch.pids["3"]
            os.kill(hung[0], signal.SIGSTOP)
        with launch.gate():
            for pid in hung:
                wait_for(lambda pid=pid: f"process {pid} was killed" in launch.log("keeper"), "a hung agent's end")
        assert launch.wait() == 0, launch.output
    assert unplanned(launch.run) == [("kill", 1, 10), ("kill", 3, 10)]
    assert "craft 3 died (no answer in 3 s)" in launch.output
    assert replays(launch.run)


@pytest.mark.slow
def test_with_the_timeout_off_a_stopped_agent_is_waited_for(tmp_path):
    with Launch(tmp_path, {"agents.timeout": 0}, gates=["1@10"]) as launch:
        with launch.gate():
            os.kill(launch.pids["1"], signal.SIGSTOP)
        launch.wait_for_wall_seconds(16)  # past the default timeout, and the agent's own watchdog
        os.kill(launch.pids["1"], signal.SIGCONT)
        assert launch.wait() == 0, launch.output
    assert launch.run.digest == fly(TETHER)["digest"]


@pytest.mark.slow
def test_a_segfault_in_a_law_is_a_death(tmp_path):
    launch = launch_to_the_end(tmp_path, trouble("segfault", 2, at=10))
    assert launch.launcher.returncode == 0, launch.output
    assert unplanned(launch.run) == [("kill", 2, 10)]
    assert f"was killed by signal {signal.SIGSEGV:d}" in launch.log("keeper")


@pytest.mark.slow
def test_an_agent_started_by_hand_is_refused_while_its_craft_lives_and_takes_over_once_it_is_dead(tmp_path):
    def start_agent(craft):
        command = AgentArguments([craft], f"{TETHER.with_suffix('.py')}:Tether", launch.address).command()
        return subprocess.Popen(command, cwd=launch.home, stderr=subprocess.PIPE, text=True)

    settings = NOISY | {"duration": 5000, "fault": [fault("kill", 2, 0)]}
    with Launch(tmp_path, settings, gates=[f"0@{tick}" for tick in range(5000)]) as launch:
        gate = launch.gate()
        double, successor = start_agent(1), start_agent(2)
        ticks_after_joining = 0
        while double.poll() is None or ticks_after_joining < 10:
            gate.close()
            gate = launch.gate()
            ticks_after_joining += launch.pids.get("2") == successor.pid
        launch.launcher.terminate()
        assert launch.wait() == 130, launch.output
        gate.close()
        assert "craft 1 already has a living agent" in double.communicate()[1]
        successor.communicate()
    assert (double.returncode, successor.returncode) == (2, 130)
    assert "refused an agent for craft 1" in launch.log("groundsim")
    assert [entry[:2] for entry in unplanned(launch.run)] == [("restart", 2)]
    assert replays(launch.run)


@pytest.mark.slow
def test_an_agent_killed_while_it_joins_fails_the_run_by_name(tmp_path):
    with Launch(tmp_path, gates=["3@start"]) as launch, launch.gate():
        os.kill(launch.pid_from_log(3), signal.SIGKILL)
        assert launch.wait() == 1
    assert "the agent of craft 3" in launch.output and "before the run began" in launch.output
    assert launch.run.status == "failed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "join_timeout", "written"), [(signal.SIGKILL, 0, []), (signal.SIGSTOP, 8, [("kill", 1, 20)])]
)
def test_a_process_on_standby_is_replaced_if_killed_and_given_up_on_if_stopped(tmp_path, number, join_timeout, written):
    settings = {"fault": [fault("kill", 1, 5), fault("restart", 1, 20)], "agents.join_timeout": join_timeout}
    with Launch(tmp_path, settings, gates=["0@10"]) as launch:
        with launch.gate():
            wait_for(lambda: launch.log("craft-1").count("joining") == 2, "a process on standby")
            os.kill(launch.pid_from_log(1), number)
            launch.wait_for_wall_seconds(0.5)
        assert launch.wait() == 0, launch.output
    assert (launch.run.metrics["restarts"], unplanned(launch.run)) == (1, written)
    assert replays(launch.run)
