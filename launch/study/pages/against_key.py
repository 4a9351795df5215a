"""Each metric against a varied key, with its spread over seeds."""

from collections.abc import Callable, Mapping
from typing import Any

from ...report.page import COLOURS, Html, figure, join, label, tag
from ...text.phrases import counted
from ..plan.values import is_number, value_text
from ..table.results_table import Results, Spread
from .frame import grouped

_DASHES = ("solid", "dash", "dot", "dashdot")
# Open and unlike, so that lines which coincide can all be seen.
_SYMBOLS = ("circle-open", "square-open", "diamond-open", "triangle-up-open", "triangle-down-open")
# How many times the least value the greatest must be, for an axis to be logarithmic.
_LOG_X_FROM, _LOG_Y_FROM = 16, 300


def against_key(results: Results, key: str, first: list[str], marks: Mapping[str, list[Any]] | None = None) -> Html:
    """The `first` metrics lead. `marks` are plotly shapes by metric; those under "" go on every plot."""
    marks = marks or {}

    def plot(metric: str) -> Html:
        shapes = [*marks.get("", ()), *marks.get(metric, ())]
        return _plot(results, key, results.title(metric), lambda index: results.spread(metric, index), shapes)

    def share_met(combination: int) -> Spread | None:
        met, judged = results.met(combination)
        return Spread(judged, share := 100 * met / judged, None, share, share) if judged else None

    changing = results.changing()
    leading = [plot(name) for name in first if name in changing]
    if any(row["expectations_met"] is not None for row in results.rows.values()):
        title = "Runs that met their expectations (%)"
        leading.insert(0, _plot(results, key, title, share_met, marks.get("", []), y_range=[-5, 105]))
    return join(
        [
            tag("h2", f"Against {key}"),
            tag("p", "A point is the mean over seeds. Its bar runs from the least to the greatest.", class_="quiet"),
            tag("div", *leading, class_="columns"),
            *grouped([name for name in changing if name not in first], plot),
        ]
    )


def _plot(
    results: Results,
    key: str,
    title: str,
    spread_of: Callable[[int], Spread | None],
    shapes: list[Any],
    y_range: list[float] | None = None,
) -> Html:
    """One line for each combination of the other keys."""
    study = results.study
    values: list[Any] = study.vary[key]
    numeric = all(map(is_number, values))
    others = [name for name, listed in study.vary.items() if name != key and len(listed) > 1]
    lines: dict[str, list[tuple[Any, Spread | None]]] = {}
    for index, combination in enumerate(study.combinations):
        value = combination.values[key]
        x = value if numeric else label(value_text(value))
        line = ", ".join(value_text(combination.values[name]) for name in others)
        lines.setdefault(line, []).append((x, spread_of(index)))
    spreads = [spread for points in lines.values() for _, spread in points if spread]
    traces = [
        _trace(name, sorted(points, key=lambda point: point[0]) if numeric else points, place, numeric)
        for place, (name, points) in enumerate(lines.items())
    ]
    x_axis: dict[str, Any] = {"title": {"text": label(key)}, "type": "category", "zeroline": False}
    if numeric:
        x_axis["type"] = "log" if 0 < min(values) <= max(values) / _LOG_X_FROM else "linear"
        if x_axis["type"] == "log" and (len(values) > 10 or study.question):
            x_axis |= {"dtick": "D2" if max(values) < 300 * min(values) else 1, "tickformat": "~g"}
        elif x_axis["type"] == "log":
            x_axis |= {"tickvals": values, "ticktext": [f"{value:g}" for value in values]}
    y_axis: dict[str, Any] = {"range": y_range}
    if spreads and not y_range and 0 < min(s.least for s in spreads) <= max(s.greatest for s in spreads) / _LOG_Y_FROM:
        y_axis = {"type": "log"}
        title += ", log scale"
        shapes = [shape for shape in shapes if shape["y1"] > 0]
    layout = {
        "height": 280 + 8 * min(len(lines), 16),
        "margin": {"l": 56, "r": 40, "t": 8, "b": 44},
        "modebar": {"orientation": "v"},
        "xaxis": x_axis,
        "yaxis": y_axis,
        "showlegend": len(lines) > 1,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "title": {"text": label(", ".join(others))}},
        "scattermode": "overlay" if numeric else "group",
        "scattergap": 0.7,
        "shapes": shapes,
    }
    return tag("div", tag("h3", title), figure({"data": traces, "layout": layout}))


def _trace(name: str, points: list[tuple[Any, Spread | None]], place: int, joined: bool) -> dict[str, Any]:
    spreads = [spread for _, spread in points]
    trace = {
        "type": "scatter",
        "mode": "lines+markers" if joined else "markers",
        "name": label(name),
        "x": [x for x, _ in points],
        "y": [s and s.mean for s in spreads],
        "text": [s and f"{s.text(s.count)} over {counted(s.count, 'run')}" for s in spreads],
        "hovertemplate": "%{x}: %{text}",
        "marker": {"color": COLOURS[place % len(COLOURS)], "symbol": _SYMBOLS[place % len(_SYMBOLS)], "size": 9},
        "line": {"width": 1.5, "dash": _DASHES[place // len(COLOURS) % len(_DASHES)]},
    }
    if any(s and s.greatest > s.least for s in spreads):
        trace["error_y"] = {
            "array": [s and s.greatest - s.mean for s in spreads],
            "arrayminus": [s and s.mean - s.least for s in spreads],
            "thickness": 1.2,
        }
    return trace
