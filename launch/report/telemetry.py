"""A chart for each name that the law logged."""

import re
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .charts import SPANS, Chart, Trace, line, spans_decades
from .page import COLOURS, craft_colour, label
from .source_run import SourceRun
from .thinning import keep_peaks, reduced

_MOST_NAMES, _MOST_CHARTS = 24, 30
_SHORT_VECTOR, _MOST_ELEMENTS = 6, 32
# For all the charts together: about 1.2 MB of the page.
_POINTS = 110_000
# With fewer spans than this a line no longer shows its shape, so the swarm's extremes are drawn instead.
_FEWEST_SPANS = 60
_MOST_LINES = 100


def telemetry_charts(record: SourceRun) -> tuple[list[Chart], str]:
    """The charts, and a sentence about any names that have none."""
    elements: dict[str, dict[str, None]] = {}
    for rows in record.pieces("telemetry", ["name"]):
        for name in rows["name"].unique():
            elements.setdefault(re.sub(r"(?<=.)\[\d+\]$", "", name), {})[name] = None
    if not elements:
        return [], ""
    shown = _by_chart(dict(list(elements.items())[:_MOST_NAMES]))
    most_lines = min(_MOST_LINES, _POINTS // (2 * _FEWEST_SPANS * len(shown)))
    pooled = [name for members in shown.values() if record.count * len(members) > most_lines for name in members]
    names = [name for members in shown.values() for name in members]
    lines = len(pooled) + record.count * (len(names) - len(pooled))
    span_s = record.end_s / min(SPANS, _POINTS // (2 * lines))

    def peaks(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.loc[rows["name"].isin(names)]
        return keep_peaks(
            rows.assign(craft=rows["craft"].mask(rows["name"].isin(pooled), -1)), span_s, ["name", "craft"]
        )

    rows = reduced(record.pieces("telemetry", ["t", "craft", "name", "value"]), peaks)
    charts = []
    for name, members in shown.items():
        logged, by_craft = rows.loc[rows["name"].isin(members)], members[0] not in pooled
        note = "a line for each craft" if by_craft else "the highest and lowest of any craft"
        if len(members) > 1:
            note += ", for each element"
        if len(members) == _MOST_ELEMENTS < len(elements[name]):
            note += f"; the first {len(members)} of {len(elements[name])} elements"
        if logged.empty:
            note = "no finite value was logged"
        traces = _lines_by_craft(logged, record) if by_craft else _extremes(logged, members, span_s)
        logarithmic = spans_decades(logged["value"].to_numpy(float))
        charts.append(Chart(name, "as logged", traces, note, logarithmic, from_zero=False, legend=by_craft))
    left_out = list(elements)[_MOST_NAMES:]
    return charts, f"Only in the telemetry table: {', '.join(left_out)}." if left_out else ""


def _by_chart(elements: dict[str, dict[str, None]]) -> dict[str, list[str]]:
    """The columns of each chart. Colour tells craft apart, so a short vector has a chart for each element."""
    charts, spare = {}, _MOST_CHARTS - len(elements)
    for name, members in elements.items():
        if len(members) <= min(_SHORT_VECTOR, spare + 1):
            charts |= {member: [member] for member in members}
            spare -= len(members) - 1
        else:
            charts[name] = list(members)[:_MOST_ELEMENTS]
    return charts


def _lines_by_craft(rows: Any, record: SourceRun) -> list[Trace]:
    traces, in_legend = [], set()
    for (craft, name), part in rows.groupby(["craft", "name"]):
        # A break at each death, so that no line joins a craft's lives.
        deaths = [t for t, whose, kind in record.fates if (whose, kind) == (craft, "death")]
        breaks = pd.DataFrame({"t": deaths, "value": np.nan})
        points = pd.concat([breaks, part]).sort_values("t", kind="stable") if deaths else part
        trace = line(record.craft_name(craft), points, craft_colour(craft), width=1)
        trace["hovertemplate"] += f"<extra>{trace['name']}: {label(name)}</extra>"
        traces.append(trace | {"legendgroup": str(craft), "showlegend": craft not in in_legend})
        in_legend.add(craft)
    return traces


def _extremes(rows: Any, members: list[str], span_s: float) -> list[Trace]:
    traces = []
    for name, colour in zip(members, cycle(COLOURS)):
        part = rows.loc[rows["name"] == name]
        spans = part["value"].groupby(part["t"] // span_s)
        for index, extreme in enumerate((spans.idxmax(), spans.idxmin())):
            trace = line(name, part.loc[extreme], colour, width=1.2)
            traces.append(trace | {"legendgroup": label(name), "showlegend": index == 0})
    return traces
