"""A run that went wrong says so before any figure."""

import pytest
from support import cli, fly, write_scenario

from orbitswarm.launch.text.phrases import alarms, fault_story

THROUGH_A_WRECK = """
    duration = 6000
    tick = 2
    swarm = { mass = 150.0, max_force = 2.0, inertia = [[30, 0, 0], [0, 27, 0], [0, 0, 25]] }
    craft = [{ position = [0, 0, 0] }, { position = [0, 100, 0] }, { position = [0, 200, 0] }]
    fault = [{ kind = "kill", craft = 2, at = 2 }]
    record = { every = 10 }
    [law]
    name = "virtual-structure"
    slots = [[0, 0, 0], [0, 100, 0], [0, 200, 0]]
    pattern = [{ position = [0, 300, 0] }]
"""


@pytest.mark.slow
def test_a_collision_leads_the_terminal_the_report_and_the_story(tmp_path):
    flown = cli("run", write_scenario(tmp_path, THROUGH_A_WRECK), "--inline", "--out", tmp_path / "run")
    lines = flown.stdout.splitlines()
    assert lines[[line.startswith("complete") for line in lines].index(True) + 1] == "COLLIDED: 2 collisions"
    assert "): COLLISION after" in flown.stdout
    assert "of craft 1 with craft 2 (2 in all)" in flown.stdout
    page = (tmp_path / "run/report.html").read_text()
    assert page.index("COLLIDED: 2 collisions") < page.index("What was flown")


@pytest.mark.slow
@pytest.mark.parametrize("feedback", [{}, {"law.feedback_gain": 0}])
def test_with_the_filter_they_keep_clear_and_without_feedback_they_arrive(tmp_path, feedback):
    summary = fly(write_scenario(tmp_path, THROUGH_A_WRECK), {"safety.keep_out": 20.0} | feedback)
    assert summary["metrics"]["closest_wreck_approach"] >= 20
    assert "COLLISION" not in fault_story(summary["faults"][0], summary["formed_within"])
    if feedback:
        assert alarms(summary) == []
        assert summary["metrics"]["goal_error"] < 0.5


def test_a_split_and_an_unformed_swarm_are_named():
    cut = {"duration": 60, "fault": [{"kind": "partition", "groups": [[0]], "at": 5}]}
    told = alarms(fly("virtual-structure-case1", cut))
    assert told[0] == "SPLIT: the swarm ends in 2 pieces"
    assert any(alarm.startswith("NOT FORMED") for alarm in alarms(fly("demo", {"duration": 20})))
