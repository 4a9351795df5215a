"""The search behind `stress`, against scores whose lowest point is known."""

import math
import random

import pytest

from orbitswarm.launch.study.search.worst_faults import WorstFaultSearch


def searched(score, craft=6, ticks=range(1000), faults=1, runs=120):
    search = WorstFaultSearch(craft, ticks, faults, runs)
    while search.probes:
        assert len(set(search.probes) - set(search.scores)) == len(search.probes)
        search.tell({strikes: score(*strikes) for strikes in search.probes})
    assert len(search.scores) <= runs and all(strike.tick in ticks for key in search.scores for strike in key)
    return search


DIPS = {
    "a slope": lambda off: min(1, abs(off) / 500),
    "a narrow bell": lambda off: 1 - math.exp(-((off / 30) ** 2)),
    "a spike with tails": lambda off: 1 - 1 / (1 + (off / 5) ** 2),
    "a lopsided dip": lambda off: min(1, off / 20 if off > 0 else -off / 300),
}
OTHER_CRAFT = {
    "flat": lambda craft, tick: 1,
    "lower on the coarse grid": lambda craft, tick: 0.5 + 0.02 * craft + tick / 1e4 if craft < 3 else 1,
}


@pytest.mark.parametrize("others", OTHER_CRAFT)
@pytest.mark.parametrize("dip", DIPS)
def test_a_window_of_5_s_in_1000_for_one_craft_of_six_is_found_in_120_runs(dip, others):
    rng = random.Random(1)
    for centre in [1, 55, 998, *(rng.uniform(0, 999) for _ in range(25))]:
        victim = rng.randrange(6)

        def score(strike, victim=victim, centre=centre):
            return DIPS[dip](strike.tick - centre) if strike.craft == victim else OTHER_CRAFT[others](*strike)

        [worst] = searched(score).worst(1)
        assert worst.craft == victim and abs(worst.tick - centre) <= 2.5, centre


def test_each_further_fault_extends_the_worst_so_far_on_another_craft():
    def score(*strikes):
        return sum(-craft + abs(tick - 100 * craft) / 1000 for craft, tick in strikes)

    assert searched(score, faults=3, runs=360).worst(3) == ((5, 500), (4, 400), (3, 300))


def test_runs_with_no_score_are_kept_and_never_the_worst():
    search = searched(lambda strike: None if strike.tick > 600 or strike.craft else -strike.tick)
    assert search.worst(1) == ((0, 600),) and len(search.scores) == 120
    assert searched(lambda *strikes: None, faults=2).worst(2) is None


def test_a_small_space_is_flown_whole_and_a_small_budget_tries_every_victim():
    assert len(searched(lambda strike: 0, ticks=range(5, 9)).scores) == 24
    assert [key[0].craft for key in searched(lambda strike: 0, runs=6).scores] == list(range(6))
