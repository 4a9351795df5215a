"""What each scheduled fault does, read from the record of a run in real processes."""

import psutil
import pytest
from support import fly
from support.hosts import wait_for
from support.rig import NOISY, TETHER, Launch, fault, launch_to_the_end, record_inline, replays

from orbitswarm.launch.scenario.checking import check_scenario

ONE_AFTER_ANOTHER = {
    "duration": 100,
    "record.link_window": 1,
    "craft.3.start": 4,
    "craft.4.period": 2,
    "law.timeout": 3,
    "fault": [
        fault("kill", 1, 10),
        fault("restart", 1, 16),
        fault("freeze", 2, 20, duration=6),
        fault("outage", 0, 30, duration=3),
        fault("outage", 0, 36, duration=3, peer=1),
        fault("partition", None, 42, duration=3, groups=[[0, 1]]),
        fault("thruster", 0, 50, duration=3, mode="stuck", force=[0.5, 0.0, 0.0]),
        fault("thruster", 0, 55, duration=3, mode="weak", factor=0.25),
        fault("thruster", 0, 60, duration=3),
        fault("thruster", 0, 66, duration=3, mode="stuck"),
        fault("restart", 2, 80),
    ],
}


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    gates = ["0@5", "0@12", "0@90"]
    with Launch(tmp_path_factory.mktemp("scheduled"), ONE_AFTER_ANOTHER, gates=gates) as launch:
        launch.pids_at = {}
        for tick in (5, 12, 90):
            with launch.gate():
                launch.pids_at[tick] = launch.pids
                if tick > 5:
                    victim = launch.pids_at[5]["1" if tick == 12 else "2"]
                    wait_for(lambda pid=victim: f"process {pid} " in launch.log("keeper"), "the victim's end")
                    assert not psutil.pid_exists(victim)
        assert launch.wait() == 0, launch.output
    return launch


def logged(launch, craft, name):
    rows = launch.run.telemetry.query("craft == @craft and name == @name")
    return dict(zip(rows.t, rows.value, strict=True))


def states_of(launch, craft):
    return launch.run.states.query("craft == @craft").set_index("t")


def ticks_without_thrust(launch, craft):
    return list(states_of(launch, craft).query("fx == 0 and fy == 0 and t < 100").index)


def links_lost(launch, cause, first, last):
    """(time sent, src, dst) of each packet lost in this way."""
    rows = launch.run.links.query(f"lost_{cause} > 0 and @first <= t <= @last")
    return set(zip(rows.t, rows.src, rows.dst, strict=True))


def test_each_craft_and_the_groundsim_have_a_process_of_their_own(launch):
    assert list(launch.pids_at[5]) == ["groundsim", "0", "1", "2", "3", "4"]
    assert len({*launch.pids_at[5].values(), launch.launcher.pid}) == 7


def test_a_scheduled_kill_is_sigkill(launch):
    assert f"craft 1: process {launch.pids_at[5]['1']} was killed by signal 9" in launch.log("keeper")
    assert "1" not in launch.pids_at[12]


def test_a_killed_craft_coasts_and_hears_nothing_until_its_restart(launch):
    states = states_of(launch, 1)
    assert list(states.query("not alive").index) == ticks_without_thrust(launch, 1) == list(range(10, 16))
    assert states.y[16] == pytest.approx(states.y[10] + 6 * states.vy[10]) and states.vy[10] > 0
    assert {t for t, src, _ in links_lost(launch, "receiver", 5, 18) if src == 0} == set(range(9, 15))


def test_a_restart_is_a_fresh_process_with_no_memory(launch):
    assert launch.pids_at[90]["1"] not in launch.pids_at[5].values()
    steps, restarted = logged(launch, 1, "steps"), logged(launch, 1, "restarted")
    assert (steps[9], steps[16], restarted[9], restarted[16]) == (10, 1, False, True)


def test_a_restart_of_a_living_craft_kills_its_old_process(launch):
    assert f"craft 2: process {launch.pids_at[5]['2']} was killed by signal 9" in launch.log("keeper")
    assert launch.pids_at[90]["2"] != launch.pids_at[5]["2"]
    assert logged(launch, 2, "steps")[80] == 1
    assert states_of(launch, 2).alive.all()


def test_a_frozen_craft_has_no_thrust_loses_its_packets_and_keeps_its_memory(launch):
    assert ticks_without_thrust(launch, 2) == list(range(20, 26))
    steps = logged(launch, 2, "steps")
    assert [t for t in steps if 19 <= t <= 26] == [19, 26] and steps[26] == steps[19] + 1
    assert logged(launch, 2, "inbox")[26] == 3  # sent at 25 s, when craft 4 is between its steps
    assert launch.run.links.query("src == 2 and 20 <= t < 26").empty


def test_a_craft_is_alive_but_idle_before_its_late_start(launch):
    assert ticks_without_thrust(launch, 3) == [0, 1, 2, 3]
    assert states_of(launch, 3).alive.all()
    assert next(iter(logged(launch, 3, "inbox").items())) == (4, 0)


def test_between_its_steps_a_craft_holds_its_command_and_its_packets_wait(launch):
    force = states_of(launch, 4).fy
    assert force[72] == force[73] != force[74] == force[75]
    assert logged(launch, 4, "inbox")[74] == 2 * 4


def test_an_outage_cuts_a_whole_radio_both_ways(launch):
    sent = {(t, *ends) for t in (30, 31, 32) for other in (1, 2, 3, 4) for ends in ((0, other), (other, 0))}
    assert links_lost(launch, "outage", 0, 35) == sent - {(31, 4, 0)}


def test_an_outage_with_a_peer_cuts_that_link_alone(launch):
    assert links_lost(launch, "outage", 34, 41) == {(t, *ends) for t in (36, 37, 38) for ends in ((0, 1), (1, 0))}


def test_a_partition_cuts_the_links_between_its_groups_and_then_heals(launch):
    across = [ends for a in (0, 1) for b in (2, 3, 4) for ends in ((a, b), (b, a))]
    sent = {(t, *ends) for t in (42, 43, 44) for ends in across} - {(43, 4, 0), (43, 4, 1)}
    assert links_lost(launch, "outage", 40, 100) == sent


def test_a_thruster_sticks_weakens_or_dies_and_then_works_again(launch):
    force, commanded = states_of(launch, 0).fx, logged(launch, 0, "pull")
    expected = dict(commanded)
    expected |= dict.fromkeys((50, 51, 52), 0.5)
    expected |= {t: 0.25 * commanded[t] for t in (55, 56, 57)}
    expected |= dict.fromkeys((60, 61, 62), 0.0)
    expected |= dict.fromkeys((66, 67, 68), commanded[65])
    assert all(commanded[t] for t in range(51, 70))
    assert dict(force[:99.0]) == expected


def test_the_events_name_each_fault_and_its_end(launch):
    events = launch.run.events.query("kind not in ('join', 'neighbours', 'silent', 'heard') and t < 55")
    assert list(zip(events.t, events.kind, strict=True)) == [
        *[(10, "death"), (16, "restart"), (20, "freeze"), (26, "thaw"), (30, "outage"), (33, "outage_end")],
        *[(36, "outage"), (39, "outage_end"), (42, "partition"), (45, "heal"), (50, "thruster"), (53, "thruster_end")],
    ]


def test_a_run_with_every_kind_of_fault_replays(launch):
    assert replays(launch.run)


ALL_AT_ONCE = NOISY | {
    "duration": 80,
    "environment.disturbance": 1e-4,
    "fault": [
        fault("restart", 4, 0),
        fault("kill", "random", [5, 15]),
        fault("restart", "previous", [20, 30]),
        fault("freeze", "random", [10, 30], duration=9),
        fault("restart", "previous", 31),
        fault("restart", "previous", 32),
        fault("outage", "random", [10, 30], duration=9),
        fault("partition", None, [20, 40], duration=9, groups=[[0], [1, 2]]),
        fault("thruster", "random", [10, 30], duration=20, mode="stuck"),
        fault("kill", 0, 50),
        fault("restart", 0, 50),
        fault("restart", 1, 60),
        fault("kill", 1, 60),
        fault("restart", 1, 79),
    ],
}


@pytest.mark.slow
def test_two_runs_at_once_in_processes_and_one_inline_give_one_record(tmp_path):
    with (
        Launch(tmp_path / "first", ALL_AT_ONCE, gates=["0@2"]) as first,
        Launch(tmp_path / "second", ALL_AT_ONCE, gates=["0@2"]) as second,
    ):
        with first.gate(), second.gate():
            assert first.address != second.address
        assert (first.wait(), second.wait()) == (0, 0), first.output + second.output
    inline = record_inline(tmp_path, ALL_AT_ONCE)
    assert inline.metrics["lost_channel"] > 0 and len(inline.summary["faults"]) == len(ALL_AT_ONCE["fault"])
    for flown in (first.run, second.run):
        assert flown.digest == inline.digest
        assert (flown.metrics, flown.summary["faults"]) == (inline.metrics, inline.summary["faults"])
        for table in ("states", "links", "events", "telemetry"):
            assert flown.table(table).equals(inline.table(table)), table


def test_another_seed_gives_another_digest():
    assert fly(TETHER, ALL_AT_ONCE)["digest"] != fly(TETHER, ALL_AT_ONCE | {"seed": 2})["digest"]


def test_victims_and_times_are_drawn_from_the_seed_among_the_living():
    faults = [fault("kill", 2, 1), fault("kill", "random", [10, 13]), fault("restart", "previous", 20)]
    plans = [check_scenario(TETHER, {"seed": seed, "fault": faults}).resolved.faults for seed in range(30)]
    assert {drawn.craft for _, drawn, _ in plans} == {0, 1, 3, 4}
    assert {drawn.tick for _, drawn, _ in plans} == {11, 12, 13}
    assert all(drawn.craft == restart.craft for _, drawn, restart in plans)


@pytest.mark.slow
def test_a_run_goes_on_to_its_end_when_every_craft_is_dead(tmp_path):
    launch = launch_to_the_end(tmp_path, {"fault": [fault("kill", craft, 5) for craft in range(5)]})
    assert launch.launcher.returncode == 0, launch.output
    assert (launch.run.summary["t"], launch.run.metrics["survivors"]) == (40, 0)
