"""The formation's plots and their table, which formation.js fills for the chosen craft."""

import math
from typing import Any

import numpy as np

from ....protocol.maths.arrays import Floats
from ...text.phrases import number
from ..charts import Chart, drawn
from ..page import COLOURS, Html, figure, join, json_script, label, table, tag
from ..source_run import SourceRun
from ..thinning import packed
from .relative_paths import RelativePaths, relative_paths

_BETWEEN_CRAFT = ("closest_approach", "closest_wreck_approach", "closest_any_approach")
_PLANE_MARGIN = {"l": 60, "r": 10, "t": 28, "b": 45}


def formation_plots(record: SourceRun, marks: dict[str, Any]) -> Html | None:
    if not (paths := relative_paths(record)):
        return None
    keep_out_m, keep_out_note = _keep_out(record)
    planes = [_plane("radial-normal", "Radial-normal plane", keep_out_note, "normal (m)", "radial (m)", keep_out_m)]
    headings = ["craft", "nearest record", "nearest record across the track"]
    if paths.e_and_i_m is not None:
        kind = f"from {'mean' if record.oblate else 'Kepler'} elements, at {len(paths.element_times):,} times"
        planes.append(_plane("e-vector", "Relative e vector", kind, "a δex (m)", "a δey (m)"))
        planes.append(_plane("i-vector", "Relative i vector", kind, "a δix (m)", "a δiy (m)"))
        headings += ["a δe at the end", "a δi at the end"]
    options = [tag("option", record.craft_id(craft)) for craft in range(record.count)]
    shown = paths.deputies.shape[1]
    others = "every other craft" if shown == record.count - 1 else f"the {shown} craft that came nearest to it"
    along_track = Chart("Along-track separation", "m", [], "ahead is positive", from_zero=False, legend=True)
    return join(
        [
            tag("p", tag("label", "About craft ", tag("select", *options, id="chief")), f" and in its axes: {others}."),
            tag("div", *planes, class_="planes"),
            tag("p", _how_to_read(record, paths), class_="quiet"),
            tag("div", table([], headings), id="deputies"),
            tag("div", drawn(along_track, record.end_s, marks), id="along-track"),
            json_script(_content(record, paths), id="formation"),
        ]
    )


def _keep_out(record: SourceRun) -> tuple[float | None, str]:
    """The circle's radius, and where that comes from."""
    if safety := record.scenario.get("safety"):
        return safety["keep_out"], f"keep out {number(safety['keep_out'], 'm')}, from [safety]"
    expected = [e.get("min", 0) for e in record.scenario.get("expect", ()) if e["metric"] in _BETWEEN_CRAFT]
    if (least_m := max(expected, default=0)) > 0:
        return least_m, f"keep out {number(least_m, 'm')}, from [[expect]]"
    return None, "no keep-out distance is set"


def _plane(name: str, title: str, note: str, across: str, up: str, circle_m: float | None = None) -> Html:
    layout = {
        "height": 370,
        "margin": _PLANE_MARGIN,
        "showlegend": False,
        "xaxis": {"title": {"text": across}, "rangemode": "tozero", "tickangle": 0},
        "yaxis": {"title": {"text": up}, "rangemode": "tozero", "scaleanchor": "x"},
    }
    if circle_m:
        style = {"line": {"color": "#d2342b", "width": 1.2}, "fillcolor": "#d2342b22"}
        layout["shapes"] = [
            {"type": "circle", "x0": -circle_m, "y0": -circle_m, "x1": circle_m, "y1": circle_m} | style
        ]
    return tag(
        "div", tag("h3", title), tag("div", note, class_="quiet"), figure({"data": [], "layout": layout}, id=name)
    )


def _how_to_read(record: SourceRun, paths: RelativePaths) -> str:
    told = [
        "A path ends in a disc, or in a cross if that craft ends dead. A diamond marks its nearest record across the "
        "track, in radial and normal alone. Along-track is measured round the orbit."
    ]
    if len(paths.times) < len(record.times):
        told.append(f"{len(paths.times):,} of {len(record.times):,} records are drawn, and the nearest of them all.")
    if not paths.joined:
        told.append("They are too far apart for lines to follow the orbit.")
    if len(record.times) > 1:
        every = number(record.times[1] - record.times[0], "s")
        told.append(f"Craft can come nearer in the {every} between records: the closest approach above counts that.")
    if paths.e_and_i_m is None:
        told.append("An equatorial orbit has no node from which to measure the e and i vectors.")
    return " ".join(told)


def _content(record: SourceRun, paths: RelativePaths) -> dict[str, Any]:
    def cells(chief: int, place: int) -> list[str]:
        nearest = [f"{number(least, 'm')} at {record.time_text(t)}" for least, t, *_ in paths.nearest[chief, place]]
        ends = [] if paths.e_and_i_m is None else paths.e_and_i_m[chief, place, -1].reshape(2, 2)
        return [record.craft_id(paths.deputies[chief, place]), *nearest, *map(_length_and_phase, ends)]

    return {
        "colours": COLOURS,
        "names": [label(record.craft_name(craft)) for craft in range(record.count)],
        "dead": list(record.dead_since),
        "deputies": paths.deputies,
        "times": paths.times,
        "joined": paths.joined,
        "positions": packed(paths.position_rtn),
        "nearest": packed(paths.nearest[..., 1:]),
        "elementTimes": paths.element_times,
        "elements": None if paths.e_and_i_m is None else packed(paths.e_and_i_m),
        "cells": [[cells(chief, place) for place in range(len(row))] for chief, row in enumerate(paths.deputies)],
    }


def _length_and_phase(vector_m: Floats) -> str:
    if not np.isfinite(vector_m).all():
        return "-"
    length_m = round(math.hypot(*vector_m), 3)
    phase_deg = round(math.degrees(math.atan2(vector_m[1], vector_m[0])))
    return number(length_m, "m") + (f" at {phase_deg}°" if length_m else "")
