"""A law that raises, gives NaN or goes past a packet limit fails the run, and every shell says the same."""

import pytest
from support import fly
from support.rig import TETHER, launch_to_the_end, read_every_table, record_inline, replays, trouble, unplanned

from orbitswarm.launch import RunFailed
from orbitswarm.protocol.contract import limits

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "at", "cause", "function"),
    [
        ("exception", 10, "ZeroDivisionError: division by zero", "divide_by_zero"),
        ("nan", 10, "the force is not finite", None),
        ("large packet", 10, "is 65537 bytes; the limit is 65536", "publish"),
        pytest.param("many packets", 10, "the limit of 64 packets in one step", "publish", marks=slow),
        pytest.param("exit", 10, "SystemExit", "step", marks=slow),
        pytest.param("exception", -1, "ZeroDivisionError", "start", marks=slow),
    ],
)
def test_it_is_a_failed_run_and_not_a_death(tmp_path, name, at, cause, function):
    settings, t = trouble(name, 3, 2, at=at), max(at, 0)
    launch = launch_to_the_end(tmp_path, settings)
    failed = launch.run
    assert (launch.launcher.returncode, failed.status) == (1, "failed")
    assert f"error: craft 2 failed at t = {t} s" in launch.output and cause in launch.output
    if function:
        assert 'tether.py", line' in launch.output and f"in {function}" in launch.output
    assert (failed.metrics["deaths"], unplanned(failed)) == (0, [])
    assert read_every_table(failed)["states"].t.max() == t
    assert replays(failed)

    with pytest.raises(RunFailed) as inline:
        record_inline(tmp_path, settings)
    assert (str(inline.value), inline.value.run.digest) == (failed.summary["error"], failed.digest)


@slow
@pytest.mark.parametrize("flags", [("--realtime", "20"), ("--realtime", "20", "--direct")])
@pytest.mark.parametrize("name", ["large packet", "many packets"])
def test_a_packet_limit_fails_a_run_in_real_time_too(tmp_path, name, flags):
    # Long, because in real time the failure can come some ticks late on a busy machine.
    launch = launch_to_the_end(tmp_path, trouble(name, 2, at=0) | {"duration": 2000}, *flags)
    assert launch.launcher.returncode == 1
    assert "craft 2 failed" in launch.output and "the limit" in launch.output


@slow
def test_a_law_may_go_right_up_to_the_packet_limits(tmp_path):
    settings = trouble("full load", 0, 1, 2, 3, 4, at=10)
    launch = launch_to_the_end(tmp_path, settings)
    assert launch.launcher.returncode == 0, launch.output
    assert launch.run.metrics["packets_published.bulk"] == 5 * limits.MAX_PACKETS_PER_STEP
    assert launch.run.digest == fly(TETHER, settings)["digest"]
