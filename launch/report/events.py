"""The events: a strip above the charts, lines across them, and tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..text.phrases import number
from .page import Html, join, label, table, tag
from .source_run import SourceRun

HARM = ("death", "freeze", "outage", "partition", "thruster", "collision", "safety_breach")
RELIEF = ("restart", "thaw", "outage_end", "heal", "thruster_end")
# These can run to many thousands. Any kind not named here is a law's own, such as a change of pattern.
_ROUTINE = ("join", "neighbours", "silent", "heard")

_STRIP_KINDS = 16
_STRIP_SPANS = 300
# More lines than this, of one kind, would hide the curves. The strip still shows them.
_MOST_FAULT_LINES, _MOST_SWITCH_LINES = 30, 20
_CAPTION_CHARS, _CHARS_ACROSS = 24, 140
_TABLE_ROWS = 400
_DETAIL_CHARS = 200


def craft_list(ids: Iterable[int]) -> str:
    """Ids with runs joined, as in "0–4, 7". The id -1 stands for no single craft."""
    known = np.array(sorted({craft for craft in ids if craft >= 0}), int)
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def event_strip(record: SourceRun) -> list[dict[str, Any]]:
    """A trace for each kind, with one mark for the events that would overlap."""
    traces = []
    for kind, events in _by_kind(record)[:_STRIP_KINDS]:
        spans = events.groupby(events["t"] // (record.end_s / _STRIP_SPANS))
        first = spans.head(1)
        hovers = []
        for (t, craft, _, detail), count in zip(first.itertuples(index=False), spans.size(), strict=True):
            who = f"craft {craft} " if craft >= 0 else ""
            more = f"<br>and {count - 1:,} more" if count > 1 else ""
            hovers.append(label(f"{t:g} s: {who}{kind} {_told(kind, detail)[:80]}") + more)
        traces.append(
            {
                "x": first["t"].tolist(),
                "y": [len(traces)] * len(first),
                "name": label(kind if len(kind) <= 14 else f"{kind[:13]}…"),
                "text": hovers,
                "hoverinfo": "text",
                "mode": "markers",
                "marker": {"symbol": "line-ns-open", "size": 12, "color": _colour(kind), "line": {"width": 2.5}},
            }
        )
    return traces


def event_marks(record: SourceRun) -> dict[str, Any]:
    """The part of a layout that marks faults and switches across a chart, with captions where there is room."""
    marked: dict[float, tuple[str, bool, str]] = {}
    for kind, events in _by_kind(record)[:_STRIP_KINDS]:
        first = events.groupby(events["t"] // (record.end_s / _STRIP_SPANS)).head(1)
        fault = kind in HARM + RELIEF and kind not in ("collision", "safety_breach")
        if kind in ("silent", "heard", "safety") or len(first) > (_MOST_FAULT_LINES if fault else _MOST_SWITCH_LINES):
            continue
        for t, craft, _, detail in first.itertuples(index=False):
            caption = f"{kind}: {detail}".rstrip(": ")
            if fault:
                caption = f"{kind}, craft {craft}" if craft >= 0 else kind
            marked.setdefault(t, (_colour(kind), fault, "" if kind in _ROUTINE else caption[:_CAPTION_CHARS]))
    shapes, captions, taken, said = [], [], [], set()
    for t, (colour, fault, caption) in marked.items():
        line = {"color": colour, "width": 1.8 if fault else 0.6, "dash": "4px,3px"}
        shapes.append({"type": "line", "x0": t, "x1": t, "yref": "paper", "y0": 0, "y1": 1, "line": line})
        end = t + record.end_s * (len(caption) + 1) / _CHARS_ACROSS
        if (
            caption
            and caption not in said
            and all(end < other_start or t > other_end for other_start, other_end in taken)
        ):
            taken.append((t, end))
            said.add(caption)
            place = {"x": t, "xanchor": "left", "y": 1, "yref": "paper", "yanchor": "bottom", "borderpad": 0}
            captions.append(place | {"text": label(caption), "showarrow": False, "font": {"size": 10, "color": colour}})
    return {"shapes": shapes, "annotations": captions}


def event_tables(record: SourceRun) -> Html:
    events = record.events
    if events.empty:
        return tag("p", "No events were recorded.")
    counts = ", ".join(f"{count:,} {kind}" for kind, count in events["kind"].value_counts().items())
    routine = events["kind"].isin(_ROUTINE[1:]).to_numpy()
    heading = tag("summary", f"Changes of neighbours, and senders lost and heard again ({routine.sum():,})")
    return join(
        [
            tag("p", f"{counts}.", class_="quiet"),
            _listed(events.loc[~routine]),
            tag("details", heading, _listed(events.loc[routine])) if routine.any() else None,
        ]
    )


def _listed(events: pd.DataFrame) -> Html:
    """What several craft said at once takes one row. Where there are too many, each kind keeps its first."""
    row = events.groupby(["t", "kind", "detail"], sort=False).ngroup()
    distinct = events.loc[~row.duplicated()]
    rank = distinct.groupby("kind").cumcount().to_numpy()
    shown = distinct.iloc[np.sort(np.argsort(rank, kind="stable")[:_TABLE_ROWS])]
    craft, members = events["craft"].to_numpy(), events.groupby(row.to_numpy()).indices
    rows = [
        (f"{t:,.10g}", craft_list(craft[members[row[index]]]), _kind_cell(kind), _told(kind, detail))
        for index, t, _, kind, detail in shown.itertuples()
    ]
    cut = f"The first of each kind: {len(shown)} of {number(len(distinct))} rows. The events table has them all."
    note = tag("p", cut, class_="quiet") if len(shown) < len(distinct) else None
    return join([table(rows, ("time (s)", "craft", "event", "detail")), note])


def _by_kind(record: SourceRun) -> list[tuple[str, pd.DataFrame]]:
    """Faults first and routine last, less the joins and the first naming of neighbours, which change nothing."""
    events = record.events
    opening = (events["kind"] == "join") | ((events["kind"] == "neighbours") & ~events.duplicated(["craft", "kind"]))
    kinds = [(str(kind), rows) for kind, rows in events.loc[~opening].groupby("kind", sort=False)]
    return sorted(kinds, key=lambda pair: (pair[0] not in HARM + RELIEF, pair[0] in _ROUTINE))


def _colour(kind: str) -> str:
    return "#d2342b" if kind in HARM else "#1f9d6b" if kind in RELIEF else "#8b95a7" if kind in _ROUTINE else "#8a4fc7"


def _kind_cell(kind: str) -> Html:
    return tag("span", kind, class_="bad" if kind in HARM else "good" if kind in RELIEF else None)


def _told(kind: str, detail: str) -> str:
    if kind in ("silent", "heard") and detail.isdecimal():
        detail = f"no longer hears craft {detail}" if kind == "silent" else f"hears craft {detail} again"
    elif kind == "neighbours":
        detail = f"now {detail or 'none'}"
    return detail if len(detail) <= _DETAIL_CHARS else f"{detail[:_DETAIL_CHARS]}…"
