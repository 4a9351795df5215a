"""What the seeds of one combination say together: how often it succeeds, why a metric varies, and its worst run."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .results_table import Results

FEWEST_RUNS_TO_EXPLAIN = 8
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Cause:
    key: str
    share: float  # of the variance of the metric's ranks
    how: str


def success_text(met: int, judged: int) -> str:
    """With the Clopper-Pearson interval, rounded outwards."""
    interval = stats.binomtest(met, judged).proportion_ci(0.95, method="exact")
    low, high = math.floor(1000 * interval.low) / 10, math.ceil(1000 * interval.high) / 10
    return f"{met} of {judged} runs succeeded: {100 * met / judged:.4g}%, with a 95% interval of {low:g}% to {high:g}%"


def causes(metric: pd.Series, drawn: pd.DataFrame) -> list[Cause]:
    """The drawn values that go with a metric by more than chance would among so many, strongest first."""
    drawn = drawn.loc[metric.index]
    drawn = drawn.loc[:, (drawn.nunique() > 1) & drawn.notna().all()]
    count, ranks = len(metric), metric.rank()
    if count < FEWEST_RUNS_TO_EXPLAIN or metric.nunique() < 2:
        return []
    victims = [key for key in drawn if key.startswith("drawn.fault.") and key.endswith(".craft")]
    sizes = drawn.drop(columns=victims)
    tested: list[tuple[Cause, float]] = []
    for key in victims:  # an id has no order
        test = stats.kruskal(*(group for _, group in metric.groupby(drawn[key])))
        tested.append((Cause(key, test.statistic / (count - 1), "depends on it"), test.pvalue))
    # An error often hurts whichever its sign, which a correlation with the value itself would miss.
    for values, what in ((sizes, "it"), ((sizes - sizes.median()).abs(), "its distance from the middle")):
        for key, rho in values.loc[:, values.nunique() > 1].rank().corrwith(ranks).items():
            chance = stats.beta.sf(rho**2, 0.5, count / 2 - 1)  # Spearman's two-sided t test
            tested.append((Cause(str(key), rho**2, f"{'rises' if rho > 0 else 'falls'} with {what}"), float(chance)))
    strongest: dict[str, Cause] = {}
    for cause, chance in sorted(tested, key=lambda test: -test[0].share):
        if chance < _SIGNIFICANCE / len(tested):
            strongest.setdefault(cause.key, cause)
    return list(strongest.values())


def worst_run(results: Results, combination: int) -> tuple[int, str] | None:
    """Its number, and what makes it the worst."""
    seeds = len(results.study.seeds)
    numbers = range(combination * seeds, (combination + 1) * seeds)
    runs = {run: results.run_results[run] for run in numbers if run in results.run_results}
    if failed := [run for run, result in runs.items() if result["status"] != "complete"]:
        return failed[0], "it did not finish"
    misses = {run: [e["name"] for e in result["expectations"] if e["met"] is False] for run, result in runs.items()}
    # How far each run is past a bound, in units of that figure's spread over the runs.
    excess = dict.fromkeys(runs, (-math.inf, ""))
    for place, bounds in enumerate(results.study.combinations[combination].tables.get("expect", ())):
        verdicts = {run: result["expectations"][place] for run, result in runs.items()}
        measured = {run: verdict["measured"] for run, verdict in verdicts.items() if verdict["measured"] is not None}
        if measured and (spread := float(np.ptp(list(measured.values())))):
            for run, value in measured.items():
                past = max(bounds.get("min", -math.inf) - value, value - bounds.get("max", math.inf)) / spread
                excess[run] = max(excess[run], (past, verdicts[run]["name"]))
    if any(misses.values()) or any(name for _, name in excess.values()):
        run = max(runs, key=lambda run: (len(misses[run]), excess[run][0]))
        missed = " and ".join(f"'{name}'" for name in misses[run])
        return run, f"it missed {missed}" if missed else f"it came nearest to missing '{excess[run][1]}'"
    for metric in results.headline():
        values = {run: value for run in runs if (value := results.rows[run].get(metric)) is not None}
        if len(set(values.values())) > 1:
            return max(values, key=values.__getitem__), f"it has the highest {metric}"
    return None
