"""The Monte Carlo part of a sweep's page: success, histograms, percentiles, causes and the worst run."""

from typing import Any

import numpy as np
import pandas as pd

from ...report.page import COLOURS, Html, figure, join, table, tag
from ...text.phrases import number
from ..table.monte_carlo import FEWEST_RUNS_TO_EXPLAIN, causes, success_text, worst_run
from ..table.results_table import Results
from .frame import grouped

_PERCENTILES = {"least": 0, "5%": 5, "25%": 25, "median": 50, "75%": 75, "95%": 95, "greatest": 100}
_MOST_CAUSES, _MOST_BARS, _MOST_COMBINATIONS_IN_FULL = 3, 40, 12
_EXPLAINED = (
    "A share is how much of the metric's variance, by rank, goes with that drawn value alone. "
    "Only those that chance would not give among so many are listed."
)


def over_seeds(results: Results) -> Html:
    """For a study of one combination."""
    rows = pd.DataFrame(results.by_combination[0])
    first, changing = _leading(results), results.changing()
    rest = [name for name in changing if name not in first]
    return join(
        [
            *_verdict(results, 0),
            tag("h2", "Spread over seeds") if changing else None,
            tag("div", *(_histogram(results, rows, name) for name in first), class_="columns"),
            *_tables(results, rows, first + rest),
            *grouped(rest, lambda name: _histogram(results, rows, name)),
        ]
    )


def over_seeds_of_each(results: Results) -> Html:
    """For several combinations. Only a few, with drawn values, are shown in full."""
    combinations, first = results.study.combinations, _leading(results)
    in_full = results.drawn and len(combinations) <= _MOST_COMBINATIONS_IN_FULL
    parts = []
    for index, combination in enumerate(combinations):
        if not results.by_combination[index]:
            continue
        met, judged = results.met(index)
        inside: list[Html | None] = [_worst(results, index)]
        if in_full:
            rows = pd.DataFrame(results.by_combination[index])
            metrics = [name for name in first if name in rows and len(_values(rows, name))]
            inside.append(tag("div", *(_histogram(results, rows, name) for name in metrics), class_="columns"))
            inside += _tables(results, rows, metrics)
        summary = tag("summary", combination.label, f": {success_text(met, judged)}" if judged else None)
        parts.append(tag("details", summary, *inside, open="" if in_full else None))
    return join([tag("h2", "Over the seeds of each combination"), *parts])


def _leading(results: Results) -> list[str]:
    """The figures that are judged, then the headline, as far as they vary."""
    changing = results.changing()
    return [name for name in dict.fromkeys([*results.judged(), *results.headline()]) if name in changing]


def _values(rows: pd.DataFrame, metric: str) -> pd.Series:
    return pd.Series(rows[metric], dtype=float).dropna()


def _verdict(results: Results, combination: int) -> list[Html | None]:
    met, judged = results.met(combination)
    if not judged:
        unjudged = "No expectation was judged, so there is no share of successes. Add an [[expect]] table for one."
        return [tag("div", unjudged, class_="banner"), _worst(results, combination)]
    missed = pd.Series([name for row in results.by_combination[combination] for name in row["missed"].splitlines()])
    counts = ", ".join(f"'{name}' in {count}" for name, count in missed.value_counts().items())
    return [
        tag(
            "div", success_text(met, judged), ".", class_=f"banner {'good' if met == judged else 'warn'}", id="success"
        ),
        tag("p", f"Missed: {counts}.") if counts else None,
        _worst(results, combination),
    ]


def _worst(results: Results, combination: int) -> Html | None:
    if not (worst := worst_run(results, combination)):
        return None
    run, why = worst
    text = f"The worst run is seed {results.rows[run]['seed']}: {why}. To fly it:"
    return join([tag("p", text), tag("pre", results.study.run_command(run), class_="worst")])


def _tables(results: Results, rows: pd.DataFrame, metrics: list[str]) -> list[Html]:
    if not metrics:
        return []
    percentiles = []
    for name in metrics:
        values = _values(rows, name)
        figures = np.percentile(values, list(_PERCENTILES.values()))
        percentiles.append([results.title(name), len(values), *map(number, figures)])
    parts = [tag("h3", "Percentiles"), table(percentiles, ["metric", "runs", *_PERCENTILES], range(1, 9))]
    if results.drawn:
        parts += [tag("h3", "The drawn values that most explain each metric"), _causes(results, rows, metrics)]
    return parts


def _causes(results: Results, rows: pd.DataFrame, metrics: list[str]) -> Html:
    if len(rows) < FEWEST_RUNS_TO_EXPLAIN:
        return tag("p", f"It takes at least {FEWEST_RUNS_TO_EXPLAIN} seeds to tell.")
    lines, drawn = [], rows.filter(items=list(results.drawn))
    for name in metrics:
        found = causes(_values(rows, name), drawn)[:_MOST_CAUSES]
        cells = [[cause.key.removeprefix("drawn."), cause.how, f"{cause.share:.0%}"] for cause in found]
        lines += [["" if place else name, *line] for place, line in enumerate(cells or [["none stands out", "", ""]])]
    return join([tag("p", _EXPLAINED, class_="quiet"), table(lines, ["metric", "drawn", "the metric", "share"], [3])])


def _histogram(results: Results, rows: pd.DataFrame, metric: str) -> Html:
    values = _values(rows, metric)
    # A bar for each value where they are few and whole, as counts are.
    if values.equals(values.round()) and values.max() - values.min() < _MOST_BARS and values.abs().max() < 1e15:
        edges = np.arange(values.min() - 0.5, values.max() + 1)
    else:
        edges = np.unique(np.linspace(values.min(), values.max(), min(_MOST_BARS, 2 * int(len(values) ** 0.5)) + 1))
        if len(edges) == 1:
            edges = edges[0] + max(abs(edges[0]), 1) * np.array([-0.01, 0.01])
    missed = rows["expectations_met"].loc[values.index].eq(False)
    groups = {"met": (values[~missed], COLOURS[0]), "missed an expectation": (values[missed], COLOURS[1])}
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "name": name,
            "x": (edges[:-1] + edges[1:]) / 2,
            "y": np.histogram(group, edges)[0],
            "width": 0.94 * np.diff(edges),
            "marker": {"color": colour},
            "hovertemplate": "%{y} runs near %{x:.4~g}<extra></extra>",
        }
        for name, (group, colour) in groups.items()
        if len(group)
    ]
    layout = {
        "height": 220,
        "margin": {"l": 56, "r": 40, "t": 8, "b": 32},
        "modebar": {"orientation": "v"},
        "barmode": "stack",
        "showlegend": bool(missed.any()),
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
        "yaxis": {"title": {"text": "runs"}, "dtick": 1 if len(values) < 20 else None},
    }
    return tag("div", tag("h3", results.title(metric)), figure({"data": traces, "layout": layout}))
