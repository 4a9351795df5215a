"""The page of `stress`: its answer, and the metric by victim and time as a heat map."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from ....protocol.maths.ticks import time_of
from ...report.page import Html, figure, join, label, tag
from ..questions.fault_question import KINDS, FaultQuestion
from ..search.worst_faults import Strikes
from ..table.results_table import Results
from .frame import answer_lead, overview, write_study_page

_LEGEND = "Each mark is a run, and its colour reaches half way to the next. Darker is worse."
_MARKERS = {
    "flown": {"symbol": "circle", "size": 5, "color": "#fff", "line": {"color": "#1b2333", "width": 1}},
    "no value": {"symbol": "circle-open", "size": 9, "color": "#5f6b7e"},
    "failed": {"symbol": "x", "size": 10, "color": "#b3231c"},
    "worst": {"symbol": "star", "size": 16, "color": "#3ddcff", "line": {"color": "#1b2333", "width": 1}},
}


def write_stress_page(results: Results, question: FaultQuestion, path: Path) -> None:
    column = results.column(question.metric)
    flown, scores = dict(enumerate(question.search.scores)), list(question.search.scores.values())
    # A run with no value comes first, since it may be the worst of all.
    order = sorted(flown, key=lambda run: (scores[run] is not None, scores[run] or 0))
    metrics = [name for name in dict.fromkeys([column, *results.headline()]) if name in results.units]
    maps = [
        _heat_map(results, question, {run: strikes for run, strikes in flown.items() if len(strikes) == count})
        for count in sorted(set(map(len, flown.values())))
    ]
    title = f"The worst {KINDS[question.kind]} for {results.study.name}"
    lead = answer_lead(question.finding, path.parent)
    write_study_page(results, path, title, lead, [*maps, overview(results, metrics[:3], order, "Runs, worst first")])


def _heat_map(results: Results, question: FaultQuestion, runs: dict[int, Strikes]) -> Html:
    column = results.column(question.metric)
    *earlier, _ = any_strikes = next(iter(runs.values()))
    worst = question.search.worst(len(any_strikes))
    by_craft: dict[int, dict[float, float | None]] = {}
    marks: dict[str, list[tuple[float, int, float | None]]] = {name: [] for name in _MARKERS}
    for run, strikes in sorted(runs.items(), key=lambda item: item[1]):
        row, craft, at = results.rows[run], strikes[-1].craft, time_of(strikes[-1].tick, question.tick_s)
        by_craft.setdefault(craft, {})[at] = value = row.get(column)
        mark = "failed" if row["status"] != "complete" else "no value" if value is None else "flown"
        marks["worst" if strikes == worst else mark].append((at, craft, value))

    start, end = question.span_s[0] - question.tick_s / 2, question.span_s[1] + question.tick_s / 2
    traces: list[dict[str, Any]] = [
        {
            "type": "heatmap",
            "x": [start, *((before + after) / 2 for before, after in pairwise(values)), end],
            "y": [craft - 0.46, craft + 0.46],
            "z": [list(values.values())],
            "coloraxis": "coloraxis",
            "hoverinfo": "skip",
        }
        for craft, values in by_craft.items()
    ]
    for name, points in marks.items():
        if points:
            x, y, values = zip(*points, strict=True)
            hover = "craft %{y} at %{x} s" + ("" if values[0] is None else ": %{customdata:.5~g}")
            scatter = {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "customdata": values}
            traces.append(scatter | {"marker": _MARKERS[name], "hovertemplate": hover, "cliponaxis": False})
    count = max(by_craft) + 1
    layout = {
        "height": min(900, 150 + 40 * count),
        "margin": {"l": 56, "r": 40, "t": 32, "b": 44},
        "xaxis": {"title": {"text": "time of the fault (s)"}, "range": [start, end], "zeroline": False},
        "yaxis": {"title": {"text": "craft"}, "range": [count - 0.5, -0.5], "dtick": 1 + count // 30},
        "coloraxis": {
            "colorscale": [[0, "#5c0a2e"], [0.35, "#d9452b"], [0.7, "#f9b650"], [1, "#fff3cf"]],
            "reversescale": question.sign < 0,
            "colorbar": {"title": {"text": label(results.units.get(column, ""))}, "thickness": 14},
        },
        "showlegend": True,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
    }
    layout["xaxis"] |= {"showgrid": False, "exponentformat": "none"}
    layout["yaxis"] |= {"showgrid": False, "zeroline": False}
    after = f", after {question.faults_text(tuple(earlier))}" if earlier else ""
    heading = tag("h2", f"{question.metric} by victim and time{after}")
    return join([heading, tag("p", _LEGEND, class_="quiet"), figure({"data": traces, "layout": layout})])
