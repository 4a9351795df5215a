"""The search behind `find`, against edges that are known."""

import pytest

from orbitswarm.launch.study.search.edge import MOST_VALUES, Bracket, EdgeSearch


def searched(passes, easy, hard, within=0.02, step=None):
    search = EdgeSearch(easy, hard, within, step)
    while search.probes:
        assert not set(search.probes) & set(search.passed) and len(search.probes) <= 3
        assert search.expected_count() >= len(search.passed) + len(search.probes)
        search.tell({value: passes(value) for value in search.probes})
    assert len(search.passed) <= MOST_VALUES
    return search


@pytest.mark.parametrize(("easy", "hard"), [(1e9, 1e-3), (100, 20), (0, 1), (1, 9), (-5, 7), (-1, -1e4), (3e-9, 1e-9)])
def test_the_edge_is_bracketed_to_its_share_of_itself(easy, hard):
    for share in [place / 37 for place in range(1, 37)]:
        edge = easy * (hard / easy) ** share if easy * hard > 0 else easy + share * (hard - easy)
        search = searched(lambda value, edge=edge: (value - edge) * (easy - hard) >= 0, easy, hard)
        passed, failed = search.bracket.passed, search.bracket.failed
        assert min(passed, failed) <= edge <= max(passed, failed) and search.is_narrow()
        near_zero = 0.02 * abs(easy - hard) if easy * hard <= 0 else 0
        assert abs(passed - failed) <= 0.02 * max(abs(edge), near_zero)
        assert len(search.passed) <= 26


@pytest.mark.parametrize("edge", [2, 3, 17, 999, 100_000])
def test_an_integer_is_found_exactly(edge):
    bracket = searched(lambda value: value >= edge, 100_000, 1, step=1).bracket
    assert bracket == Bracket(edge, edge - 1) and type(bracket.passed) is int


def test_values_keep_to_a_step():
    assert searched(lambda value: value < 0.75, 0.1, 5, step=0.1).bracket == Bracket(0.7, 0.8)


def test_an_edge_at_zero_ends():
    bracket = searched(lambda value: value <= 0, 0, 1).bracket
    assert bracket.passed == 0 < bracket.failed <= 0.02


def test_a_tolerance_out_of_reach_stops_at_the_most_values_and_says_so():
    search = searched(lambda value: value > 3.3, 1000, 1, within=1e-12)
    assert len(search.passed) == MOST_VALUES and not search.is_narrow()


def test_a_failing_easy_end_ends_the_search():
    search = searched(lambda value: value < 5, 10, 1)
    assert (search.bracket, len(search.passed), search.passed_on_hard_side()) == (None, 2, [1])


def test_a_passing_hard_end_is_the_answer_and_is_confirmed():
    search = searched(lambda value: not 0.2 < value < 0.3, 0, 1)
    assert (search.bracket, search.failed_on_easy_side()) == (Bracket(1, None), [0.25])


def test_a_hole_that_the_bracketing_stepped_over_is_found_by_confirming():
    search = searched(lambda value: value < 0.9 and not 0.1 < value < 0.15, 0, 1)
    assert search.bracket.passed == pytest.approx(0.9, rel=0.02)
    assert search.failed_on_easy_side() == [pytest.approx(0.125, abs=0.01)]


def test_of_two_edges_seen_the_easier_is_the_answer():
    search = searched(lambda value: value < 0.4 or 0.7 < value < 0.8, 0, 1)
    assert search.bracket.passed == pytest.approx(0.4, rel=0.02) and search.passed_on_hard_side() == [0.75]
