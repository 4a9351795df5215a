"""A fault, override or window covers the ticks whose times lie in its span, and a warning says what that changes."""

import pytest
from support import fly, warnings_of, write_scenario

from orbitswarm.launch import load_scenario


@pytest.fixture
def closing(tmp_path):
    """Two craft that close at 2 m/s from 100 m."""
    craft = "craft = [{mass = 1.0}, {position = [100, 0, 0], velocity = [-2, 0, 0]}]"
    return write_scenario(tmp_path, f"duration = 30\ntick = 10\n{craft}")


def stuck(at, duration):
    return {"kind": "thruster", "craft": 0, "mode": "stuck", "force": [0, 1, 0], "at": at, "duration": duration}


@pytest.mark.parametrize(
    ("tick", "at", "duration", "flown_s", "warning"),
    [
        (1, 2.0, 0.2, 1, "the fault of 0.2 s is flown for 1 s, from 2 s to 3 s"),
        (1, 2.5, 1.2, 1, "the fault of 1.2 s is flown for 1 s, from 3 s to 4 s"),
        (1, 2.2, 0.3, 0, "the fault of 0.3 s never takes effect"),
        (1, 2.5, 3.0, 3, None),
        (0.1, 0.3, 0.6, 0.6, None),
        (0.1, 1.0, 20.05, 20.1, None),
        (1, 25.0, 9.5, 5, None),
    ],
)
def test_a_fault_is_rounded_once_at_each_end(closing, tick, at, duration, flown_s, warning):
    summary = fly(closing, {"tick": tick, "fault": [stuck(at, duration)]})
    assert summary["metrics"]["delta_v_max"] == pytest.approx(flown_s)
    assert len(summary["faults"]) == (flown_s > 0)
    assert [text.startswith(f"fault[0].duration: {warning}") for text in summary["warnings"]] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("window", "measured", "met"),
    [
        ({"until": 15}, 80, True),
        ({"after": 5, "until": 20}, 60, False),
        ({"after": 12, "until": 18}, None, None),
        ({"after": 100}, None, None),
    ],
)
def test_a_window_reads_no_tick_outside_it(closing, window, measured, met):
    [result] = fly(closing, {"expect": [{"metric": "separation", "statistic": "min", "min": 65} | window]})[
        "expectations"
    ]
    assert (result["measured"], result["met"]) == (measured, met)


LEAST = {"metric": "separation", "statistic": "min", "min": 1}
KILL = {"kind": "kill", "craft": 0, "at": 10}


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"craft.1.start": 500}, "craft[1].start: a first step at 500 s never comes"),
        ({"swarm.start": 25}, "swarm.start: a first step at 25 s never comes"),
        ({"link.override": [{"at": 300, "loss": 1}]}, "link.override[0].at: the override from 300 s never"),
        ({"link.override": [{"at": 12, "until": 18, "loss": 1}]}, "link.override[0].until: the override of 6 s never"),
        ({"link.override": [{"until": 12, "loss": 1}]}, "link.override[0].until: the override of 12 s is flown for 20"),
        ({"expect": [LEAST | {"after": 100}]}, "expect[0].after: the window from 100 s is never measured"),
        ({"expect": [LEAST | {"after": 100, "until": 200}]}, "expect[0].after: the window from 100 s is never"),
        ({"expect": [LEAST | {"after": 12, "until": 18}]}, "expect[0].until: the window is never measured"),
        ({"expect": [{"metric": "closest_approach", "until": 10, "min": 75}]}, "expect[0].until: with no `statistic`"),
        ({"fault": [KILL | {"at": 20}, KILL]}, "fault[0]: the kill at 20 s has no effect, because craft 0 is dead"),
        ({"fault": [KILL, stuck(10, 10)]}, "fault[1]: the thruster at 10 s has no effect"),
        ({"swarm.min_separation": 500}, "swarm.min_separation: it has no effect"),
        ({"obstacle": [{"position": [0, 9, 0], "turn_rate": [0, 0, 1]}]}, "obstacle[0].turn_rate: it has no effect"),
        ({"craft.0.inertia": [[1, 0, 0], [0, 1, 0], [0, 0, 10]]}, "craft[0].inertia: no body has the moments 1, 1 and"),
    ],
)
def test_what_can_never_take_effect_is_a_warning_that_names_its_key(closing, overrides, warning):
    assert [text[: len(warning)] for text in warnings_of(closing, overrides)] == [warning]


def test_what_is_only_near_an_edge_is_no_warning(closing):
    fine = {
        "craft.1.start": 20,
        "swarm.inertia": [[1, 0, 0], [0, 2, 0], [0, 0, 3]],  # a flat plate
        "link.override": [{"at": 10, "until": 20, "loss": 1}, {"at": 20, "until": 95, "loss": 1}],
        "fault": [KILL, stuck(10, 20), KILL | {"kind": "restart", "at": 20}],
        "expect": [LEAST | {"after": 30}, {"metric": "deaths", "until": 30, "max": 1}],
    }
    assert warnings_of(closing, fine) == []


@pytest.mark.parametrize("duration", [10, "10"])
def test_a_shortened_run_keeps_its_windows_unmeasured_with_no_warning(closing, duration):
    windows = '{metric = "separation", statistic = "min", after = 100, min = 1}, {metric = "deaths", max = 0}'
    closing.write_text(f"{closing.read_text()}\nexpect = [{windows}]")
    for summary in (fly(closing, {"duration": duration}), fly(load_scenario(closing, {"duration": duration}))):
        assert (summary["warnings"], [e["met"] for e in summary["expectations"]]) == ([], [None, None])
