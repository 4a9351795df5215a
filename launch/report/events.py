"""The events: a strip above the charts, lines across them, and tables."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...protocol.maths.arrays import Ints
from ..text.phrases import number
from .page import Html, join, label, table, tag, time_unit
from .source_run import SourceRun
from .thinning import reduced

HARM = ("death", "freeze", "outage", "partition", "thruster", "empty", "collision", "safety_breach")
RELIEF = ("restart", "thaw", "outage_end", "heal", "thruster_end")
# These can run to many thousands. Any kind not named here is a law's own, such as a change of pattern.
_ROUTINE = ("join", "neighbours", "silent", "heard")

_COLUMNS = ["t", "craft", "kind", "detail"]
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
    for kind, first in _by_kind(record):
        hovers = []
        for t, craft, _, detail, count in first.itertuples(index=False):
            who = f"{record.craft_name(craft)} " if craft >= 0 else ""
            more = f"<br>and {count - 1:,} more" if count > 1 else ""
            hovers.append(label(f"{t:,.10g} s: {who}{kind} {_told(record, kind, detail)[:80]}") + more)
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
    _, unit_s = time_unit(record.end_s)
    for kind, first in _by_kind(record):
        fault = kind in HARM + RELIEF and kind not in ("collision", "safety_breach")
        if kind in ("silent", "heard", "safety") or len(first) > (_MOST_FAULT_LINES if fault else _MOST_SWITCH_LINES):
            continue
        for t, craft, _, detail, _ in first.itertuples(index=False):
            caption = f"{kind}: {detail}".rstrip(": ")
            if fault:
                caption = f"{kind}, {record.craft_name(craft)}" if craft >= 0 else kind
            marked.setdefault(t / unit_s, (_colour(kind), fault, "" if kind in _ROUTINE else caption[:_CAPTION_CHARS]))
    shapes, captions, taken, said = [], [], [], set()
    for t, (colour, fault, caption) in marked.items():
        line = {"color": colour, "width": 1.8 if fault else 0.6, "dash": "4px,3px"}
        shapes.append({"type": "line", "x0": t, "x1": t, "yref": "paper", "y0": 0, "y1": 1, "line": line})
        end = t + record.end_s / unit_s * (len(caption) + 1) / _CHARS_ACROSS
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
    counts: Counter[str] = Counter()
    distinct: Counter[str] = Counter()

    def rows_of(events: Any) -> pd.DataFrame:
        """What several craft said at once takes one row."""
        counts.update(events["kind"].value_counts().to_dict())
        row = events.groupby(["t", "kind", "detail"], sort=False).ngroup()
        first = events.loc[~row.duplicated()]
        earlier = first["kind"].map(distinct).to_numpy(int)
        distinct.update(first["kind"].value_counts().to_dict())
        first = first.assign(rank=earlier + first.groupby("kind").cumcount())
        first = first.loc[first["rank"] < _TABLE_ROWS]
        craft, members = events["craft"].to_numpy(), events.groupby(row.to_numpy()).indices
        return first.assign(craft=[_who(record, craft[members[index]]) for index in row[first.index]])

    rows = reduced(map(rows_of, _whole_moments(record)), lambda rows: rows)
    if rows is None:
        return tag("p", "No events were recorded.")
    routine = rows["kind"].isin(_ROUTINE[1:])
    changes = sum(counts[kind] for kind in _ROUTINE[1:])
    heading = tag("summary", f"Changes of neighbours, and senders lost and heard again ({changes:,})")
    told = ", ".join(f"{counts[kind]:,} {kind}" for kind in sorted(counts, key=lambda kind: (-counts[kind], kind)))
    return join(
        [
            tag("p", f"{told}.", class_="quiet"),
            _listed(record, rows.loc[~routine], distinct),
            tag("details", heading, _listed(record, rows.loc[routine], distinct)) if changes else None,
        ]
    )


def _whole_moments(record: SourceRun) -> Iterator[pd.DataFrame]:
    """The events in pieces that never part those of one time."""
    held: Any = None
    for rows in record.pieces("events", _COLUMNS):
        rows = pd.concat([held, rows], ignore_index=True)
        last = rows["t"] == rows["t"].iloc[-1]
        held = rows.loc[last]
        if not last.all():
            yield rows.loc[~last]
    if held is not None:
        yield held


def _listed(record: SourceRun, rows: Any, distinct: Counter[str]) -> Html:
    """Where there are too many rows, each kind keeps its first."""
    shown = rows.iloc[np.sort(np.argsort(rows["rank"].to_numpy(), kind="stable")[:_TABLE_ROWS])]
    cells = [
        (record.time_text(t), f"{t:,.10g}", craft, _kind_cell(kind), _told(record, kind, detail))
        for t, craft, kind, detail, _ in shown.itertuples(index=False)
    ]
    headings = ("time", "t (s)", "craft", "event", "detail")
    # Seconds stay beside a longer unit, because scenarios and tables are in seconds.
    first = int(time_unit(record.end_s)[0] == "s")
    total = sum(distinct[kind] for kind in rows["kind"].unique())
    cut = f"The first of each kind: {len(shown)} of {number(total)} rows. The events table has them all."
    note = tag("p", cut, class_="quiet") if len(shown) < total else None
    return join([table((row[first:] for row in cells), headings[first:]), note])


def _who(record: SourceRun, ids: Ints) -> str:
    return record.craft_id(ids[0]) if ids.min() == ids.max() >= 0 else craft_list(ids)


def _by_kind(record: SourceRun) -> list[tuple[str, pd.DataFrame]]:
    """Each kind's first event in each span, with the `count` there. Faults come first and routine last."""
    named: set[int] = set()

    def changes(events: Any) -> pd.DataFrame:
        """Less the joins and each craft's first naming of neighbours, which change nothing."""
        naming = events["kind"] == "neighbours"
        first_naming = naming & ~events.duplicated(["craft", "kind"]) & ~events["craft"].isin(named)
        named.update(events.loc[naming, "craft"].unique())
        return events.loc[~first_naming & (events["kind"] != "join")].assign(count=1)

    def first_in_span(events: Any) -> pd.DataFrame:
        spans = events.groupby(["kind", events["t"] // (record.end_s / _STRIP_SPANS)])
        return events.assign(count=spans["count"].transform("sum")).loc[spans.cumcount() == 0]

    events = reduced(map(changes, record.pieces("events", _COLUMNS)), first_in_span)
    kinds = [] if events is None else [(str(kind), rows) for kind, rows in events.groupby("kind", sort=False)]
    return sorted(kinds, key=lambda pair: (pair[0] not in HARM + RELIEF, pair[0] in _ROUTINE))[:_STRIP_KINDS]


def _colour(kind: str) -> str:
    return "#d2342b" if kind in HARM else "#1f9d6b" if kind in RELIEF else "#8b95a7" if kind in _ROUTINE else "#8a4fc7"


def _kind_cell(kind: str) -> Html:
    return tag("span", kind, class_="bad" if kind in HARM else "good" if kind in RELIEF else None)


def _told(record: SourceRun, kind: str, detail: str) -> str:
    if kind in ("silent", "heard") and detail.isdecimal():
        other = record.craft_name(int(detail)) if int(detail) < record.count else detail
        detail = f"no longer hears {other}" if kind == "silent" else f"hears {other} again"
    elif kind == "neighbours":
        detail = f"now {detail or 'none'}"
    return detail if len(detail) <= _DETAIL_CHARS else f"{detail[:_DETAIL_CHARS]}…"
