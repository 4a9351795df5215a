"""Which charts a run gets: the law's errors, closest approach, thrust, delta-v and the radio."""

from typing import Any

import numpy as np
import pandas as pd

from ...groundsim.scoring import safety_account
from ...groundsim.scoring.scoreboard import SERIES_UNITS
from .charts import SPANS, Chart, Trace, drawn, drawn_strip, line, spans_decades, thinned
from .events import event_marks, event_strip
from .formation.plots import formation_plots
from .page import COLOURS, Html, craft_colour, join, tag, time_unit
from .radio_use import Traffic
from .source_run import SourceRun
from .telemetry import telemetry_charts
from .thinning import keep_peaks, packed, reduced

_APPROACHES = {"separation": "living craft", "wreck_separation": "to a wreck", "obstacle_clearance": "to an obstacle"}
_RANGE = ("value", "low", "high")
_PREDICTED = "_predicted"
_SHADE = "#b4cbf2"
_PROPELLANT_POINTS = 30_000

Series = dict[str, Any]  # by name, a frame of value, low, high and hidden, indexed by time


def timeline(record: SourceRun, traffic: Traffic) -> dict[str, Html | None]:
    """The sections whose charts share the time axis, by title."""
    series, marks = _series(record), event_marks(record)

    def all_drawn(charts: list[Chart]) -> Html:
        return join(drawn(chart, record.end_s, marks) for chart in charts)

    flight = all_drawn([*_law_charts(record, series), *_flight_charts(record, series)])
    radio = all_drawn([*_radio_charts(record, traffic), *_age_charts(record, series)])
    if not flight and not radio:
        return {"Through time": tag("p", "Nothing was recorded.")}
    strip, formation = event_strip(record), formation_plots(record, marks)
    propellant = tag("div", all_drawn(_propellant_charts(record)), id="propellant")
    logged, left_out = telemetry_charts(record)
    hint = "Drag across a chart to zoom them all, double-click to zoom out, and click a curve to see that moment above."
    return {
        "Through time": join(
            [
                tag("p", hint, class_="quiet"),
                drawn_strip(strip, record.end_s) if strip else None,
                flight,
                None if formation else propellant,
                radio,
            ]
        ),
        "In orbit": formation and join([formation, propellant]),
        "Telemetry": join([all_drawn(logged), tag("p", left_out, class_="quiet") if left_out else None]),
    }


def _series(record: SourceRun) -> Series:
    """Each series' rows that hold a peak or end a span. An empty row stands in a span where it had no value."""
    span_s = record.end_s / SPANS

    def peaks(rows: Any) -> pd.DataFrame:
        # `hidden` marks a row whose range goes beyond the line from the row before. New rows have no mark yet.
        before, slack = rows.groupby("name")["value"].shift(), 5e-3 * rows["value"].abs().fillna(0)
        on_the_line = (rows["high"] <= np.fmax(rows["value"], before) + slack) & (
            rows["low"] >= np.fmin(rows["value"], before) - slack
        )
        hidden = rows["hidden"].fillna(1.0 - on_the_line).groupby(rows["name"]).transform("max")
        ends = ~pd.concat([rows["name"], rows["t"] // span_s], axis=1).duplicated(keep="last")
        kept = [keep_peaks(rows.assign(value=rows[c], row=rows.index), span_s, ["name"])["row"] for c in _RANGE]
        return rows.assign(hidden=hidden).loc[np.unique(np.concatenate([rows.index[ends], *kept]))]

    pieces = (rows.assign(hidden=np.nan) for rows in record.pieces("series", ["t", "name", *_RANGE]))
    if (rows := reduced(pieces, peaks)) is None:
        return {}
    span_ends = rows["t"].groupby(rows["t"] // span_s).max()
    return {
        str(name): part.set_index("t").reindex(np.union1d(part["t"], span_ends))
        for name, part in rows.groupby("name", sort=False)
    }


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
    if not rows["hidden"].any():
        return []
    rows = rows.assign(t=rows.index)
    spans = rows.groupby(rows.index // (end_s / SPANS)).agg({"t": "last", "low": "min", "high": "max"})
    xs, ys = [], []
    # A value that has no meaning for a while leaves a gap, so each stretch is a polygon of its own.
    for _, stretch in spans.groupby(spans["low"].isna().cumsum()):
        # Each span's range holds since the span before.
        part = stretch.dropna()
        edges = np.repeat([stretch["t"].iloc[0], *part["t"]], 2)[1:-1]
        xs += [*edges, *edges[::-1], np.nan]
        ys += [*np.repeat(part["high"], 2), *np.repeat(part["low"], 2)[::-1], np.nan]
    style = {"mode": "lines", "line": {"width": 0.6, "color": _SHADE}, "fill": "toself", "fillcolor": _SHADE}
    return [{"x": xs, "y": packed(ys), "showlegend": False, "hoverinfo": "skip", **style}]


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


def _propellant_charts(record: SourceRun) -> list[Chart]:
    first = next((piece for piece in record.run.pieces("states", None) if len(piece)), None)
    if first is None or "mass" not in first.column_names:
        return []
    start_kg = first["mass"].to_numpy()[: record.count]
    span_s = record.end_s / np.clip(_PROPELLANT_POINTS // (2 * record.count), 1, SPANS)
    pieces = record.pieces("states", ["t", "craft", "mass"])
    used = (rows.assign(value=start_kg[rows["craft"]] - rows["mass"]) for rows in pieces)
    by_craft = reduced(used, lambda rows: keep_peaks(rows, span_s, ["craft"])).groupby("craft")
    traces = [line(record.craft_name(craft), rows, craft_colour(craft)) for craft, rows in by_craft]
    return [Chart("Propellant used", "kg", traces, "so far", legend=True)]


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
    unit, unit_s = time_unit(traffic.span_s)
    spans = f"in spans of {traffic.span_s / unit_s:.4g} {unit}"
    return [
        Chart("Bit rate", "bit/s", rates, f"mean per craft, {spans}"),
        Chart("Packets lost", "%", losses, f"by cause, {spans}", legend=True),
    ]


def _age_charts(record: SourceRun, series: Series) -> list[Chart]:
    if "information_age_worst" not in series:
        return []
    traces = [
        line("worst", thinned(series["information_age_worst"]["high"], record.end_s), COLOURS[1], width=1.2),
        line("mean", thinned(series["information_age"]["value"], record.end_s), COLOURS[0]),
    ]
    note = "how old each receiver's newest packet is, over links and topics"
    return [Chart("Age of information", "s", traces, note, logarithmic=False)]
