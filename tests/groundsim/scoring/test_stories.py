"""The figures in a fault's story, against what the tether law's timings make them, and the recorded states."""

import numpy as np
import pytest
from support import fly
from support.rig import TETHER, fault, record_inline

from orbitswarm.launch.text.phrases import fault_story

# The last packet arrives at the fault's own tick, and the timeout of 2 s has passed three ticks later.
NOTICED_S = 3.0


def stories(*faults, **overrides):
    return fly(TETHER, {"fault": list(faults), **overrides})["faults"]


def test_a_death_in_the_middle_parts_the_line_until_its_neighbours_notice():
    (death,) = stories(fault("kill", 2, 10))
    assert (death["kind"], death["craft"], death["at"], death["unplanned"]) == ("kill", 2, 10, False)
    assert (death["noticed_after"], death["whole_after"]) == (NOTICED_S, NOTICED_S)
    assert (death["most_pieces"], death["split"]) == (2, False)


def test_a_death_at_the_end_of_the_line_never_parts_it():
    (death,) = stories(fault("kill", 4, 10))
    assert (death["whole_after"], death["most_pieces"]) == (NOTICED_S, 1)
    assert "did not split" in fault_story(death, 0.5)


def test_a_restart_is_noticed_by_its_first_packet():
    _, restart = stories(fault("kill", 2, 10), fault("restart", 2, 20))
    assert (restart["noticed_after"], restart["whole_after"], restart["split"]) == (1, 1, False)


def test_a_partition_that_heals_is_told_as_one():
    (partition,) = stories(fault("partition", None, 10, duration=8, groups=[[0], [1, 2]]))
    assert (partition["noticed_after"], partition["whole_after"]) == (NOTICED_S, 9)
    assert (partition["most_pieces"], partition["split"]) == (3, False)
    assert "in 3 pieces for a while" in fault_story(partition, 0.5)


def test_a_partition_that_lasts_is_a_split():
    (partition,) = stories(fault("partition", None, 10, groups=[[0, 1]]))
    assert (partition["whole_after"], partition["split"]) == (None, True)


def test_a_topology_that_breaks_after_the_fault_is_not_called_intact():
    (runaway,) = stories(fault("thruster", 4, 10, mode="stuck", force=[5, 0, 0]), **{"link.range": 15})
    assert (runaway["whole_after"], runaway["split"]) == (None, True)


def test_the_shape_and_the_wreck_are_told_as_the_states_show_them(tmp_path):
    shove = fault("thruster", 0, 10, duration=4, mode="stuck", force=[1, 0, 0])
    settings = {"duration": 80, "law.timeout": 20, "record.formed_within": 0.1}
    flown = record_inline(tmp_path, settings | {"fault": [shove, fault("kill", 0, 14)]})
    position = flown.states[["x", "y", "z"]].to_numpy().reshape(81, 5, 3)
    gaps = np.linalg.norm(position[14:, 1:] - position[14:, :1], axis=2)
    death = flown.summary["faults"][1]
    # The wreck drifts through the line at 0.4 m/s, so between ticks it comes up to 0.2 m nearer than at them.
    assert gaps.min() - 0.25 < death["wreck_approach"] <= gaps.min() < 1
    error = np.ptp(position[14:, 1:, 0] - [10, 20, 30, 40], axis=1)
    assert death["worst_shape_error"] == pytest.approx(error.max()) and error.max() > 0.1 > error[0]
    assert death["recovered_after"] == np.flatnonzero(error > 0.1)[-1] + 1


def test_a_story_that_has_come_right_is_not_blamed_for_the_next_fault():
    death, shove = stories(fault("kill", 4, 5), fault("thruster", 0, 20, mode="stuck", force=[1, 0, 0]))
    assert (death["until"], death["recovered_after"]) == (19, 0) and death["worst_shape_error"] < 0.5
    assert (shove["until"], shove["recovered_after"]) == (40, None) and shove["worst_shape_error"] > 5


def test_a_fault_still_in_force_is_followed_past_the_next():
    shove, _ = stories(fault("thruster", 0, 10, mode="stuck", force=[1, 0, 0]), fault("kill", 4, 11))
    assert shove["recovered_after"] is None and shove["worst_shape_error"] > 5


def test_a_silence_is_not_blamed_on_a_brief_fault_long_before():
    brief = [fault("freeze", 2, 5, duration=1), fault("kill", 2, 10), fault("restart", 2, 11)]
    told = stories(*brief, fault("outage", 2, 30, duration=5))
    assert [story["noticed_after"] for story in told] == [None, None, None, NOTICED_S]


def test_a_silence_that_a_slow_link_shows_only_after_the_fault_has_ended_still_counts():
    told = stories(fault("kill", 2, 15), fault("restart", 2, 19), **{"link.delay": 9})
    assert [story["noticed_after"] for story in told] == [8 + NOTICED_S, 9]


def test_a_law_whose_links_run_one_way_is_not_called_split(tmp_path):
    (tmp_path / "follow.py").write_text(
        "from orbitswarm.agent import Law\n"
        "class Follow(Law):\n"
        "    def step(self, obs):\n"
        "        self.set_neighbours([0])\n"
    )
    follower, leader = stories(fault("kill", 4, 5), fault("kill", 0, 20), law={"name": f"{tmp_path}/follow.py:Follow"})
    assert (follower["whole_after"], follower["split"]) == (0, False)
    assert (leader["whole_after"], leader["split"], leader["most_pieces"]) == (None, True, 3)


def test_a_law_with_no_neighbours_or_scorer_gets_no_invented_figures():
    (death,) = stories(fault("kill", 4, 5), law={"name": "coast"})
    unknown = ("noticed_after", "whole_after", "worst_shape_error", "recovered_after", "most_pieces", "split")
    assert {death[key] for key in unknown} == {None}
    assert death["wreck_approach"] == pytest.approx(10)
    assert "noticed" not in fault_story(death, None)


def test_a_law_that_would_have_said_so_is_told_as_not_having_noticed():
    (death,) = stories(fault("kill", 4, 5), **{"law.timeout": 100})
    assert "no neighbour noticed" in fault_story(death, None)
