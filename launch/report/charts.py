"""A chart against time, and the lines on it. timeline.js ties all such charts to one axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .page import Html, figure, label, tag, time_unit
from .thinning import keep_peaks, packed

Trace = dict[str, Any]

# About one span for every two pixels of a chart.
SPANS = 500
# A line of so few points shows them, as what lies between them is not known.
_FEW_POINTS = 40
# The same on every chart, so that their time axes line up.
_MARGIN = {"l": 104, "r": 150, "t": 16, "b": 28, "autoexpand": False}


@dataclass
class Chart:
    title: str
    unit: str
    traces: list[Trace]
    note: str = ""
    logarithmic: bool | None = None
    """How it starts. None if a logarithmic axis is not offered."""
    from_zero: bool = True
    floor: float | None = None
    """Where a logarithmic axis stops, so that rounding errors do not stretch it."""
    legend: bool = False
    """Show the legend even for a single line."""


def line(name: str, rows: pd.DataFrame, colour: str, **style: Any) -> Trace:
    """The `value` of some rows against their `t`, in seconds until it is `drawn`."""
    return {
        "x": rows["t"].to_numpy(float),
        "y": packed(rows["value"]),
        "name": label(name),
        "mode": "lines" if len(rows) > _FEW_POINTS or "dash" in style else "lines+markers",
        "marker": {"size": 4},
        "line": {"color": colour, "width": 1.6, **style},
        "hovertemplate": "%{y:.5~g} at %{x}",
    }


def thinned(values: pd.Series, end_s: float) -> pd.DataFrame:
    """Rows for `line` from values indexed by time. Where values are missing, the line is broken."""
    rows = pd.DataFrame({"t": values.index, "value": values.to_numpy(float)})
    span_s = end_s / SPANS
    kept = keep_peaks(rows, span_s)
    in_empty_span = rows["value"].groupby(rows["t"] // span_s).transform("count").to_numpy() == 0
    gaps = rows.loc[np.diff(in_empty_span.astype(int), prepend=1) > 0]
    return pd.concat([kept, gaps]).sort_values("t") if len(gaps) else kept


def spans_decades(values: np.ndarray, share: float = 0.25) -> bool | None:
    """Whether a logarithmic axis suits: that `share` of the curve would otherwise lie flat. None if it cannot."""
    values = values[np.isfinite(values)]
    if not (values > 0).any() or (values < 0).any():
        return None
    return bool(values.max() > 40 * np.quantile(values, share) > 0)


def drawn(chart: Chart, end_s: float, marks: dict[str, Any]) -> Html:
    axis = {
        "title": {"text": label(chart.unit), "standoff": 10},
        "type": "log" if chart.logarithmic else "linear",
        "rangemode": "tozero" if chart.from_zero else "normal",
        "nticks": 4 if chart.logarithmic else 6,
        "autorangeoptions": {"clipmin": chart.floor if chart.logarithmic else None},
    }
    named = sum(trace.get("showlegend", True) for trace in chart.traces)
    content = _figure(chart.traces, end_s, 190, axis, marks | {"showlegend": named > 1 or chart.legend})
    switch = tag("label", Html(f'<input type="checkbox"{" checked" if chart.logarithmic else ""}>'), " log scale")
    note = tag("span", chart.note, class_="quiet")
    heading = tag("header", tag("h3", chart.title), note, None if chart.logarithmic is None else switch)
    return tag("div", heading, content, class_="chart")


def drawn_strip(traces: list[Trace], end_s: float) -> Html:
    """A row of marks for each trace."""
    axis = {
        "tickvals": list(range(len(traces))),
        "ticktext": [trace["name"] for trace in traces],
        "range": [len(traces) - 0.4, -0.6],
        "fixedrange": True,
        "zeroline": False,
    }
    content = _figure(traces, end_s, 50 + 19 * len(traces), axis, {"showlegend": False})
    heading = tag("header", tag("h3", "Faults and switches"))
    return tag("div", heading, content, class_="chart")


def _figure(traces: list[Trace], end_s: float, height: int, axis: dict[str, Any], more: dict[str, Any]) -> Html:
    unit, unit_s = time_unit(end_s)
    time_axis = {"range": [0, end_s / unit_s], "ticksuffix": f" {unit}", "hoverformat": ".6~g", "tickangle": 0}
    layout = {
        "height": height,
        "margin": _MARGIN,
        "meta": {"unitS": unit_s},
        "xaxis": time_axis | {"exponentformat": "none", "zeroline": False, "automargin": False},
        "yaxis": axis | {"automargin": False},
        "legend": {"x": 1.005, "y": 1, "font": {"size": 11}, "tracegroupgap": 0},
    }
    data = [trace | {"x": packed(np.divide(trace["x"], unit_s))} for trace in traces]
    return figure({"data": data, "layout": layout | more})
