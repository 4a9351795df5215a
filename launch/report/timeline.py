"""Which charts a run gets: the law's errors, closest approach, thrust, delta-v and the radio."""

from typing import Any

import numpy as np
import pandas as pd

from ...groundsim.scoring import safety_account
from ...groundsim.scoring.scoreboard import SERIES_UNITS
from .charts import SPANS, Chart, Trace, drawn, drawn_strip, line, spans_decades, thinned
from .events import event_marks, event_strip
from .page import COLOURS, Html, join, tag
from .radio_use import Traffic
from .source_run import SourceRun
from .telemetry import telemetry_charts
from .thinning import packed

_APPROACHES = {"separation": "living craft", "wreck_separation": "to a wreck", "obstacle_clearance": "to an obstacle"}
_PREDICTED = "_predicted"
_SHADE = "#b4cbf2"

Series = dict[str, Any]  # by name, a frame of value, low and high at every recorded time


def timeline(record: SourceRun, traffic: Traffic) -> Html:
    rows = record.table("series", ["t", "name", "value", "low", "high"])
    times = np.unique(rows["t"])
    series = {str(name): part.set_index("t").reindex(times) for name, part in rows.groupby("name", sort=False)}
    charts = [*_law_charts(record, series), *_flight_charts(record, series), *_radio_charts(record, traffic)]
    if not charts:
        return tag("p", "Nothing was recorded.")
    strip, marks = event_strip(record), event_marks(record)
    logged, left_out = telemetry_charts(record)
    hint = "Drag across a chart to zoom them all, double-click to zoom out, and click a curve to see that moment above."
    return join(
        [
            tag("p", hint, class_="quiet"),
            drawn_strip(strip, record.end_s) if strip else None,
            *(drawn(chart, record.end_s, marks) for chart in charts),
            tag("h2", "Telemetry") if logged else None,
            *(drawn(chart, record.end_s, marks) for chart in logged),
            tag("p", left_out, class_="quiet") if left_out else None,
        ]
    )


def _law_charts(record: SourceRun, series: Series) -> list[Chart]:
    charts = []
    headline = [name if name in series else name.removesuffix("_max") for name in record.summary.get("headline", ())]
    for name in dict.fromkeys(["shape_error", *headline, *series]):
        drawn_with_another = name.endswith(_PREDICTED) and name.removesuffix(_PREDICTED) in series
        if name not in series or name in _built_in(record) or drawn_with_another:
            continue
        rows = series[name]
        band = _band(rows, record.end_s)
        traces = [*band, line("measured", thinned(rows["value"], record.end_s), COLOURS[0])]
        if (predicted := series.get(name + _PREDICTED)) is not None:
            traces.append(line("predicted", thinned(predicted["value"], record.end_s), COLOURS[1], dash="dash"))
        if name == "shape_error" and (formed := record.summary.get("formed_within")):
            level = pd.DataFrame({"t": [0, record.end_s], "value": formed})
            traces.append(line(f"formed: {formed:.3g} m", level, COLOURS[2], dash="dot", width=1.2))
        note = "from the law's scorer" + ("; shading shows the range between records" if band else "")
        title = name.replace("_", " ")
        unit = record.summary["units"].get(name, "")
        logarithmic = spans_decades(rows[["value", "high"]].to_numpy(float))
        charts.append(Chart(title[:1].upper() + title[1:], unit, traces, note, logarithmic))
    return charts


def _built_in(record: SourceRun) -> set[str]:
    return {*SERIES_UNITS, *(safety_account.SERIES_UNITS if "safety" in record.scenario else ())}


def _band(rows: Any, end_s: float) -> list[Trace]:
    """Shading from the least to the greatest value at any tick, if the recorded values step over any of it."""
    ends = pd.concat([rows["value"], rows["value"].shift()], axis=1)
    slack = 5e-3 * rows["value"].abs().fillna(0)
    on_the_line = (rows["high"] <= ends.max(axis=1) + slack) & (rows["low"] >= ends.min(axis=1) - slack)
    if (on_the_line | rows["high"].isna()).all():
        return []
    rows = rows.assign(row=np.arange(len(rows))).dropna(subset=["low", "high"])
    # A value that has no meaning for a while leaves a gap, so each stretch is a polygon of its own.
    stretch = (rows["row"].diff() > max(1, rows["row"].max() // SPANS)).cumsum()
    xs, ys = [], []
    for _, part in rows.reset_index().groupby(stretch.to_numpy()):
        spans = part.groupby(part["t"] // (end_s / SPANS)).agg({"t": "last", "low": "min", "high": "max"})
        # Each span's range holds since the span before.
        edges = np.repeat([part["t"].iloc[0], *spans["t"]], 2)[1:-1]
        xs += [*edges, *edges[::-1], np.nan]
        ys += [*np.repeat(spans["high"], 2), *np.repeat(spans["low"], 2)[::-1], np.nan]
    style = {"mode": "lines", "line": {"width": 0.6, "color": _SHADE}, "fill": "toself", "fillcolor": _SHADE}
    return [{"x": packed(xs), "y": packed(ys), "showlegend": False, "hoverinfo": "skip", **style}]


def _flight_charts(record: SourceRun, series: Series) -> list[Chart]:
    def curve(name: str, column: str, legend: str, colour: str = COLOURS[0]) -> Trace:
        return line(legend, thinned(series[name][column], record.end_s), colour)

    charts = []
    colours = (COLOURS[0], "#d2342b", COLOURS[6])
    approaches = [
        curve(name, "low", legend, colour)
        for (name, legend), colour in zip(_APPROACHES.items(), colours, strict=True)
        if name in series
    ]
    safety = record.scenario.get("safety")
    if approaches and safety:
        level = pd.DataFrame({"t": [0, record.end_s], "value": safety["keep_out"]})
        approaches.append(line("keep out", level, COLOURS[2], dash="dot", width=1.2))
    if approaches:
        lows = np.concatenate([series[name]["low"] for name in _APPROACHES if name in series])
        note = "the least at any instant, between ticks too"
        charts.append(Chart("Closest approach", "m", approaches, note, spans_decades(lows, share=0), legend=True))
    if safety and "safety_steering" in series:
        steering = [curve("safety_steering", "high", "steering")]
        charts.append(Chart("Safety filter", "craft", steering, "how many it is steering"))
    if "force" in series:
        # No command is applied at the end of a run, which is no fall in thrust.
        series["force"] = series["force"].loc[lambda rows: (rows.index < record.end_s) | (rows["high"] > 0)]
        force = series["force"]["high"].to_numpy(float)
        floor = np.quantile(force[force > 0], 0.02) / 10 if (force > 0).any() else None
        note = "the greatest of any craft at any tick"
        charts.append(
            Chart("Peak thrust", "N", [curve("force", "high", "thrust")], note, spans_decades(force), floor=floor)
        )
        charts.append(Chart("Delta-v", "m/s", [curve("delta_v", "value", "delta-v")], "spent so far, mean per craft"))
    return charts


def _radio_charts(record: SourceRun, traffic: Traffic) -> list[Chart]:
    if not (through_time := traffic.through_time()):
        return []
    rates, losses = (
        [
            line(str(name), thinned(values, record.end_s), colour, width=1.2)
            for (name, values), colour in zip(columns.items(), COLOURS, strict=False)
        ]
        for columns in through_time
    )
    windows = f"in windows of {record.summary['link_window']:g} s"
    return [
        Chart("Bit rate", "bit/s", rates, f"mean per craft, {windows}"),
        Chart("Packets lost", "%", losses, f"by cause, {windows}", legend=True),
    ]
