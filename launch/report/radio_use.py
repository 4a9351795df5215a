"""The radio: its rates through time, and its totals by topic and by link."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...groundsim.radio.traffic import LINK_COLUMNS, LOSS_CAUSES
from ..text.phrases import number
from .page import Html, figure, join, table, tag
from .source_run import SourceRun

_COUNTS = list(LINK_COLUMNS[4:])
_CAUSES = {"range": "out of range", "queue": "queue full", "receiver": "receiver down", "earth": "behind the Earth"}
_FATES = ("sent", "delivered", "lost", "share lost")
_MOST_CRAFT_IN_A_GRID = 100
_TABLE_ROWS = 300
_FEWEST_SPANS, _MOST_SPANS, _PACKETS_A_SPAN = 24, 100, 1000


class Traffic:
    """The links table, summed two ways in one pass. Both are None if nothing was offered to any link."""

    def __init__(self, record: SourceRun) -> None:
        self._record, window_s = record, record.summary["link_window"]
        self._by_link: Any = None
        self._by_span: Any = None
        self._windows_a_span = math.ceil(record.end_s / window_s / _span_count(record) - 1e-6)
        self.span_s = self._windows_a_span * window_s
        self._last_window = 0
        offered = _OfferedBytes(record)
        for rows in record.pieces("links", None):
            # An earlier release knew fewer causes of loss.
            rows = rows.reindex(columns=list(LINK_COLUMNS), fill_value=0)
            rows["received_bytes"] = rows["bytes"] * rows["delivered"] / rows["sent"].clip(lower=1)
            self._last_window = max(self._last_window, round(rows["t"].max() / window_s))
            self._by_link = _added(self._by_link, rows.groupby(["src", "dst", "topic"])[_COUNTS].sum())
            self._add_to_spans(rows[["t", *_COUNTS, "received_bytes"]])
            self._add_to_spans(offered.settled_by(rows))
        if self._by_link is not None:
            self._add_to_spans(offered.held[["t", "offered_bytes"]])

    def through_time(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Bit rates per craft, and percentages lost: a column a line, indexed by the middle of each span."""
        if self._by_span is None:
            return None
        record, end_s = self._record, self._record.end_s
        # A window with no row was silent, unless the run was cut off before it could be written.
        if not record.summary["metrics"]:
            end_s = min(end_s, (self._last_window + 1) * record.summary["link_window"])
        count = max(math.ceil(end_s / self.span_s - 1e-6), self._by_span.index.max() + 1)
        spans = self._by_span.reindex(range(count)).fillna(0)
        starts = spans.index.to_numpy() * self.span_s
        lengths = np.clip(end_s - starts, record.scenario["tick"], self.span_s)
        spans.index = starts + lengths / 2
        rates = {name: 8 * spans[f"{name}_bytes"] / lengths / record.count for name in ("offered", "received")}
        causes = {_CAUSES.get(c, c): spans[f"lost_{c}"] for c in LOSS_CAUSES if spans[f"lost_{c}"].any()}
        lost = causes if len(causes) == 1 else {"all causes": spans["lost"], **causes}
        return pd.DataFrame(rates), 100 * pd.DataFrame(lost).div(spans["delivered"] + spans["lost"], axis=0)

    def _add_to_spans(self, rows: Any) -> None:
        windows = np.rint(rows["t"].to_numpy() / self._record.summary["link_window"]).astype(int)
        self._by_span = _added(self._by_span, rows.drop(columns="t").groupby(windows // self._windows_a_span).sum())

    def tables(self) -> Html:
        metrics = self._record.summary["metrics"]
        if self._by_link is None:
            if published := metrics.get("packets_published"):
                return join([tag("p", f"No craft subscribed to any of the {published:,} packets."), self._topics()])
            return tag("p", "No packets were published." if metrics else "No traffic was recorded.")
        links = self._by_link.assign(share=_percent_lost(self._by_link))
        links = links.sort_values(["share", "bytes"], ascending=False, kind="stable")
        rows = [
            (f"{src} → {dst}", topic, number(8 * row["bytes"] / self._record.end_s), *_fates(row))
            for (src, dst, topic), row in links.head(_TABLE_ROWS).iterrows()
        ]
        which = f"the first {_TABLE_ROWS} of {len(links):,}" if len(links) > _TABLE_ROWS else f"{len(links)}"
        listed = table(rows, ("link", "topic", "offered (bit/s)", *_FATES), range(2, 7))
        gridded = self._record.count <= _MOST_CRAFT_IN_A_GRID
        heading = tag("summary", f"By link and topic, worst loss first ({which})")
        details = tag("details", heading, listed, open=None if gridded else "")
        return join([self._topics(), self._grids() if gridded else None, details])

    def _topics(self) -> Html:
        metrics = self._record.summary["metrics"]
        on_links = {} if self._by_link is None else dict(self._by_link.groupby("topic").sum().iterrows())
        topics = {name.partition(".")[2] for name in metrics if name.startswith("packets_published.")} | set(on_links)
        names = ("packets_published", "offered_bit_rate", "payload_bit_rate", "delivered_bit_rate")
        rows = [
            (
                topic,
                *(number(metrics.get(f"{name}.{topic}")) for name in names),
                number(metrics.get(f"information_age_mean.{topic}")),
                *_fates(on_links.get(topic, dict.fromkeys(_COUNTS, 0))),
            )
            for topic in sorted(topics)
        ]
        headings = ("topic", "published", "offered (bit/s)", "payload (bit/s)", "received (bit/s)")
        note = "Bit rates are means per craft. A packet is published once, and sent once for each subscriber."
        listed = table(rows, (*headings, "information age (s)", *_FATES), range(1, 10))
        return join([listed, tag("p", note, class_="quiet")])

    def _grids(self) -> Html:
        links = self._by_link.groupby(["src", "dst"]).sum()
        rate = self._grid(8 * links["bytes"] / self._record.end_s, "bit/s", ("#dbe7fa", "#17459a"))
        loss = self._grid(_percent_lost(links), "%", ("#f1ebe9", "#b3231c"))
        return tag(
            "div",
            tag("div", tag("h3", "Offered to each link"), rate),
            tag("div", tag("h3", "Lost on each link"), loss),
            class_="columns",
        )

    def _grid(self, values: pd.Series, unit: str, colours: tuple[str, str]) -> Html:
        count = self._record.count
        cells = values.unstack().reindex(index=range(count), columns=range(count)).to_numpy(float)
        trace = {
            "type": "heatmap",
            "z": [[float(f"{cell:.4g}") for cell in row] for row in cells],
            "zmin": 0,
            "zmax": values.max() if values.max() > 0 else 1,
            "xgap": 1,
            "ygap": 1,
            "colorscale": list(enumerate(colours)),
            "colorbar": {"title": {"text": unit}, "thickness": 12, "outlinewidth": 0},
            "hoverongaps": False,
            "hovertemplate": f"%{{y}} → %{{x}}: %{{z}} {unit}<extra></extra>",
        }
        axis = {"showgrid": False, "zeroline": False, "dtick": 1 if count <= 15 else 5 if count <= 50 else 10}
        layout = {
            "height": 360,
            "margin": {"l": 50, "r": 10, "t": 28, "b": 45},
            "xaxis": axis | {"title": {"text": "to craft"}},
            "yaxis": axis | {"title": {"text": "from craft"}, "autorange": "reversed"},
        }
        return figure({"data": [trace], "layout": layout})


class _OfferedBytes:
    """One publish is one transmission, so a sender offered what its fullest link was offered, by window and topic.

    A link's row is written when its last packet lands, so each is held until the rows of slower links must have come.
    """

    def __init__(self, record: SourceRun) -> None:
        link = record.scenario["link"]
        tables = [link, *link.get("override", ())]
        latest_s = sum(max(table.get(key, 0.0) for table in tables) for key in ("delay", "jitter"))
        self._hold_s = latest_s + 2 * record.summary["link_window"] + record.scenario["tick"]
        self.held: Any = None

    def settled_by(self, rows: Any) -> pd.DataFrame:
        reached_s, keys = rows["t"].max(), ["t", "src", "topic"]
        more = rows[keys].assign(offered_bytes=rows["bytes"], seen_s=reached_s)
        fullest: Any = pd.concat([self.held, more]).groupby(keys, as_index=False).max()
        is_settled = fullest["seen_s"] + self._hold_s < reached_s
        self.held = fullest.loc[~is_settled]
        return fullest.loc[is_settled, ["t", "offered_bytes"]]


def _span_count(record: SourceRun) -> int:
    """Few enough that chance moves a share of loss by only a point or two."""
    sent = record.summary["metrics"].get("packets_sent", math.inf)
    return int(np.clip(sent / _PACKETS_A_SPAN, _FEWEST_SPANS, _MOST_SPANS))


def _fates(row: Any) -> list[str]:
    settled = row["delivered"] + row["lost"]
    return [*(number(int(row[name])) for name in _FATES[:3]), f"{row['lost'] / settled:.1%}" if settled else "-"]


def _percent_lost(links: Any) -> pd.Series:
    return 100 * links["lost"] / (links["delivered"] + links["lost"])


def _added(total: Any, more: Any) -> Any:
    return more if total is None else total.add(more, fill_value=0)
