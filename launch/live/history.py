"""The live page's charts and events: a run's tables, boiled down as they come to a size that does not grow."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...protocol.contract.names import printable
from ...protocol.maths.arrays import Ints
from ..report.events import HARM, RELIEF
from ..report.page import COLOURS
from ..report.scene import craft_names, pair_codes

COLUMNS = {
    "series": ["t", "name", "value", "low", "high"],
    "links": ["t", "src", "dst", "sent", "delivered", "lost", "bytes"],
    "events": ["t", "craft", "kind", "detail"],
}
_MOST_SERIES_SPANS, _MOST_TRAFFIC_SPANS = 600, 80
_EVENTS_KEPT = 60
_DETAIL_CHARS = 200
_APPROACHES = {
    "separation": ("living craft", COLOURS[0]),
    "wreck_separation": ("to a wreck", "#d2342b"),
    "obstacle_clearance": ("to an obstacle", COLOURS[6]),
}
_WORDS = {
    "death": "died ({})",
    "restart": "restarted ({})",
    "freeze": "froze ({})",
    "thaw": "thawed",
    "outage": "was cut off ({})",
    "outage_end": "has its radio back ({})",
    "partition": "was partitioned ({})",
    "heal": "is no longer partitioned ({})",
    "thruster": "has a thruster fault ({})",
    "thruster_end": "has its thruster back",
    "collision": "collided {}",
    "silent": "no longer hears craft {}",
    "heard": "hears craft {} again",
    "neighbours": "now has the neighbours {}",
    "safety": "is steered by its safety filter: {}",
    "safety_breach": "cannot keep its distance: {}",
}

Event = tuple[float, int, str, str]


class _Spans:
    """A row for each span of time. The spans double in length whenever there would be more than `most`."""

    def __init__(self, span_s: float, most: int, combine: dict[str, str]) -> None:
        self.span_s, self._most, self._combine = span_s, most, combine
        self.rows: Any = pd.DataFrame(columns=list(combine), dtype=float)

    def add(self, rows: Any) -> None:
        """`rows` are indexed by time."""
        while rows.index.max() / self.span_s > self._most:
            self.span_s *= 2
            self.rows.index = self.rows.index // 2
        rows = rows.set_axis((rows.index.to_numpy() / self.span_s + 1e-6).astype(int))
        self.rows = pd.concat([self.rows, rows] if len(self.rows) else [rows]).groupby(level=0).agg(self._combine)


class History:
    def __init__(self, scenario: dict[str, Any], window_s: float) -> None:
        self._names, self._window_s, self._tick_s = craft_names(scenario), window_s, scenario["tick"]
        self._keep_out_m = scenario.get("safety", {}).get("keep_out")
        worst = {"t": "max", "shape_error": "max", **dict.fromkeys(_APPROACHES, "min")}
        self._series = _Spans(scenario["tick"], _MOST_SERIES_SPANS, worst)
        self._traffic = _Spans(window_s, _MOST_TRAFFIC_SPANS, dict.fromkeys(("delivered", "lost", "bits"), "sum"))
        self._latest: dict[str, float] = {}
        self._heard: Any = pd.DataFrame({"t": [], "pair": []})
        # Apart, so that a swarm's chatter cannot push a death off the list.
        self._faults: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self._others: deque[Event] = deque(maxlen=_EVENTS_KEPT)

    def add(self, table: str, rows: Any) -> None:
        """The next rows of one of the tables in COLUMNS."""
        if len(rows):
            {"series": self._add_series, "links": self._add_links, "events": self._add_events}[table](rows)

    @property
    def heard_pairs(self) -> Ints:
        """Between which a packet was delivered, in the last two windows on record."""
        return np.unique(self._heard["pair"].to_numpy(int))

    def charts(self, counted_until_s: float, closed: bool) -> list[dict[str, Any]]:
        """Packets are all counted up to `counted_until_s`, which is the run's very end if its record is `closed`."""
        series = self._series.rows

        def lines(styles: dict[str, tuple[str, str]]) -> list[dict[str, Any]]:
            present = [name for name in styles if series[name].notna().any()]
            return [_line(*styles[name], series["t"], series[name]) for name in present]

        nearest = min((self._latest[name] for name in _APPROACHES if name in self._latest), default=None)
        approaches = lines(_APPROACHES)
        if approaches and self._keep_out_m:
            approaches.append(_line("keep out", COLOURS[2], [0, series["t"].max()], [self._keep_out_m] * 2))
        shape = lines({"shape_error": ("shape error", COLOURS[0])})
        shared = {"unit": "m", "latestAt": series["t"].max()}
        charts = [
            {"title": "Shape error", "latest": self._latest.get("shape_error"), "lines": shape, **shared},
            {"title": "Closest approach", "latest": nearest, "lines": approaches, **shared},
            *self._traffic_charts(counted_until_s, closed),
        ]
        return [chart for chart in charts if chart["lines"]]

    def events(self, unrecorded: Iterable[Event] = ()) -> list[dict[str, Any]]:
        """In words, newest first. A fault reaches the record late, so the latest are given too."""
        events = sorted(dict.fromkeys([*self._faults, *unrecorded, *self._others]), key=lambda event: event[0])
        return [self._in_words(*event) for event in reversed(events)]

    def _in_words(self, t: float, craft: int, kind: str, detail: str) -> dict[str, Any]:
        who = "the swarm" if craft < 0 else f"craft {craft}" + (f" ({name})" if (name := self._names[craft]) else "")
        detail = detail if len(detail) <= _DETAIL_CHARS else f"{detail[:_DETAIL_CHARS]}…"
        if kind == "neighbours":
            what = _WORDS[kind].format(detail.replace(" ", ", ")) if detail else "now has no neighbours"
        else:
            what = _WORDS[kind].format(detail) if kind in _WORDS else f"reports {kind}: {detail}".removesuffix(": ")
        tone = "bad" if kind in HARM else "good" if kind in RELIEF else ""
        return {"t": t, "text": printable(f"{who} {what}"), "tone": tone}

    def _traffic_charts(self, until_s: float, closed: bool) -> list[dict[str, Any]]:
        span_s = self._traffic.span_s
        count = math.ceil(until_s / span_s - 1e-6) if closed else math.floor(until_s / span_s + 1e-6)
        if self._traffic.rows.empty or count < 1:
            return []
        # A span with no row was silent.
        rows = self._traffic.rows.reindex(range(count), fill_value=0)
        starts_s = span_s * rows.index.to_numpy()
        lengths_s = np.clip(until_s - starts_s, self._tick_s, span_s)
        rate = rows["bits"] / lengths_s / len(self._names)
        lost = 100 * rows["lost"] / (rows["delivered"] + rows["lost"])
        return [
            {
                "title": title,
                "unit": unit,
                "latest": values.iloc[-1],
                "latestAt": starts_s[-1] + lengths_s[-1],
                "lines": [_line(title.lower(), COLOURS[0], starts_s + lengths_s / 2, values)],
            }
            for title, unit, values in (("Received per craft", "bit/s", rate), ("Packets lost", "%", lost))
        ]

    def _add_series(self, rows: Any) -> None:
        last = rows.loc[rows["t"] == rows["t"].iloc[-1]].dropna(subset="value")
        earlier = self._latest if self._series.rows["t"].max() == rows["t"].iloc[-1] else {}
        self._latest = earlier | dict(zip(last["name"], last["value"], strict=True))
        # The worst at any tick, which the record keeps however seldom it is written.
        worst = rows["high"].where(rows["name"] == "shape_error", rows["low"])
        wide = worst.groupby([rows["t"], rows["name"]]).first().unstack()
        self._series.add(wide.reindex(columns=["shape_error", *_APPROACHES]).assign(t=wide.index))

    def _add_links(self, rows: Any) -> None:
        rows = rows.assign(bits=8 * rows["bytes"] * rows["delivered"] / rows["sent"].clip(lower=1))
        self._traffic.add(rows.groupby("t")[["delivered", "lost", "bits"]].sum())
        pairs = pair_codes(rows["src"].to_numpy(int), rows["dst"].to_numpy(int), len(self._names))
        heard: Any = pd.concat([self._heard, rows.assign(pair=pairs).loc[rows["delivered"] > 0, ["t", "pair"]]])
        self._heard = heard.loc[heard["t"] > rows["t"].max() - 1.5 * self._window_s].drop_duplicates()

    def _add_events(self, rows: Any) -> None:
        is_fault = rows["kind"].isin(HARM + RELIEF)
        for kept, chosen in ((self._faults, is_fault), (self._others, ~is_fault & (rows["kind"] != "join"))):
            kept.extend(rows.loc[chosen].tail(_EVENTS_KEPT).itertuples(index=False, name=None))


def _line(name: str, colour: str, times_s: Any, values: Any) -> dict[str, Any]:
    return {"name": name, "colour": colour, "t": np.asarray(times_s, float), "y": np.asarray(values, float)}
