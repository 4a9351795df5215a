"""What the live page shows of a run, kept up to date from its folder."""

import contextlib
import time
from collections import deque
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...groundsim.record.files import part_path
from ...groundsim.record.request_files import flying_host, read_snapshot, want_snapshot
from ...protocol.contract.names import printable
from ..report.page import time_unit
from ..report.scene import craft_names, pair_codes, scene_data, scene_of_frames
from ..report.source_run import SourceRun
from ..results.run_folder import Run, open_run
from ..text.phrases import alarms
from .history import COLUMNS, History

# The frames that make the trails.
_MOST_FRAMES, _FEWEST_FRAMES, _BODY_FRAMES = 120, 2, 6000
# A page that is opened late catches up on the record this much at a time, and is live meanwhile.
_READING_S = 0.3
# No trail is drawn across a longer time for which no page was open.
_LONGEST_GAP_S = 3.0
_MARKS = {"freeze": "frozen", "outage": "cut off", "thruster": "thruster fault"}


class RunView:
    """`state` is what a page is sent. Each change makes it a new dict, and each part that changed a new object."""

    def __init__(self, run: Run) -> None:
        self._run, self._scenario = run, run.scenario
        self._names = craft_names(self._scenario)
        self._history = History(self._scenario, run.summary["link_window"])
        self._next_part = dict.fromkeys(COLUMNS, 0)
        self._snapshots: deque[dict[str, Any]] = deque(
            maxlen=min(max(_BODY_FRAMES // len(self._names), _FEWEST_FRAMES), _MOST_FRAMES)
        )
        self._last_snapshot: dict[str, Any] | None = None
        self._followed_at, self._stale_t = 0.0, None
        self._names_neighbours = False
        self._charted_s: float | None = None
        self.is_final = False
        self.state: dict[str, Any] = {
            "run": {
                "name": printable(self._scenario["name"]),
                "folder": printable(run.path.resolve().name),
                "names": self._names,
                "duration": self._scenario["duration"],
                "tick": self._scenario["tick"],
                "timeUnit": time_unit(self._scenario["duration"]),
                "pace": run.summary.get("pace") or run.summary.get("speed"),
            }
        }

    def update(self) -> None:
        """Raises InputError if the folder is damaged or gone."""
        # Asked first, because a groundsim writes its last summary before it goes.
        flying = flying_host(self._run.path)
        self._run = open_run(self._run.path)
        if flying:
            if self._run.status == "running":  # or else it is merging its tables
                self._follow()
        elif self.state.get("status", {}).get("flying", True):
            self._tell_ending()
        else:
            self._read_whole_record()

    def _follow(self) -> None:
        summary, changes = self._run.summary, {}
        snapshot = read_snapshot(self._run.path)
        if snapshot and time.monotonic() - self._followed_at > _LONGEST_GAP_S:
            self._stale_t = snapshot["t"]
        self._followed_at = time.monotonic()
        try:
            want_snapshot(self._run.path)
            trouble = None if snapshot else "Waiting for the next tick. The first comes when every agent has joined."
        except OSError as error:
            trouble = f"The swarm cannot be shown in flight without the right to write to its folder: {error.strerror}."
            snapshot = None
        if self._read_new_parts() and self._charted_s != summary["t"]:
            self._charted_s = summary["t"]
            changes["charts"] = self._history.charts(self._counted_until_s(), closed=False)
        if snapshot and snapshot != self._last_snapshot:
            self._last_snapshot = snapshot
            changes["scene"] = self._scene(snapshot)
            self._change({}, craft=changes["scene"]["marks"])
        t = snapshot["t"] if snapshot else summary["t"]
        events = self._history.events(map(tuple, snapshot["latest"]) if snapshot else ())
        self._change(changes, status={"flying": True, "t": t, "text": trouble, "tone": "warn"}, events=events)

    def _counted_until_s(self) -> float:
        """A window's packets are written one window after the last of them has landed."""
        summary, link = self._run.summary, self._scenario["link"]
        if summary["metrics"]:
            return summary["t"]
        tables = [link, *link.get("override", ())]
        latest_s = sum(max(table.get(key, 0.0) for table in tables) for key in ("delay", "jitter"))
        return summary["t"] - latest_s - summary["link_window"] - 2 * self._scenario["tick"]

    def _read_new_parts(self) -> bool:
        """True once it has caught up."""
        deadline = time.monotonic() + _READING_S
        for table, columns in COLUMNS.items():
            # A part goes when the run ends and merges it. The whole record is then read afresh.
            with contextlib.suppress(OSError, pa.ArrowException):
                while time.monotonic() < deadline:
                    with pq.ParquetFile(part_path(self._run.path / table, self._next_part[table])) as part:
                        for rows in part.iter_batches(columns=columns, use_threads=False):
                            self._history.add(table, rows.to_pandas())
                    self._next_part[table] += 1
        return time.monotonic() < deadline

    def _scene(self, snapshot: dict[str, Any]) -> dict[str, Any]:
        kept, count = self._snapshots, len(self._names)
        if kept and self._stale_t in (snapshot["t"], kept[-1]["t"]):
            kept.clear()
        elif kept and kept[-1]["t"] == snapshot["t"]:
            kept.pop()
        kept.append({key: np.array(snapshot[key]) for key in ("t", "position", "alive", "attitude", "obstacles")})
        named = [pair_codes(craft, np.array(others, int), count) for craft, others in enumerate(snapshot["neighbours"])]
        self._names_neighbours |= any(map(len, named))
        pairs = np.unique(np.concatenate(named)) if self._names_neighbours else self._history.heard_pairs
        frames = {key: np.stack([frame[key] for frame in kept]) for key in kept[0]}
        scene = scene_of_frames(
            self._scenario,
            frames["t"],
            frames["position"],
            frames["alive"],
            frames["attitude"] if snapshot["attitude"] else None,
            frames["obstacles"][..., [0, 1, 2, 6, 7, 8]] if snapshot["obstacles"] else np.zeros((len(kept), 0, 6)),
            [*[pairs[:0]] * (len(kept) - 1), pairs],
            self._names_neighbours,
        )
        return scene | {"live": True, "marks": self._craft_states(snapshot)}

    def _craft_states(self, snapshot: dict[str, Any]) -> list[str]:
        """Empty for a craft with nothing wrong."""
        marks: list[dict[str, None]] = [{} for _ in self._names]
        for craft, kind, detail in snapshot["lasting"]:
            if kind in _MARKS:
                marks[craft]["link cut" if detail.startswith("link") else _MARKS[kind]] = None
        return [", ".join(own) if alive else "dead" for own, alive in zip(marks, snapshot["alive"], strict=True)]

    def _tell_ending(self) -> None:
        with contextlib.suppress(OSError):
            want_snapshot(self._run.path, wanted=False)
        summary, status = self._run.summary, self._run.status
        text = {
            "complete": "The run has ended: it is complete.",
            "interrupted": "The run has ended: it was interrupted.",
            "running": "The run has died: its groundsim is gone. This is what it had recorded.",
        }.get(status, f"The run has ended: it failed. {summary.get('error')}")
        alarmed = alarms(summary)
        tone = "bad" if alarmed or status in ("running", "failed") else "good" if status == "complete" else "warn"
        text = printable("\n".join([text, *alarmed]), keep_lines=True)
        self._change({}, status={"flying": False, "t": summary["t"], "text": text, "tone": tone})

    def _read_whole_record(self) -> None:
        record, summary = SourceRun(self._run), self._run.summary
        history = History(self._scenario, summary["link_window"])
        states = [""] * record.count
        for table, columns in COLUMNS.items():
            for rows in record.pieces(table, columns):
                history.add(table, rows)
                if table == "events":
                    lives = rows.loc[rows["kind"].isin(("death", "restart"))]
                    for craft, kind in zip(lives["craft"], lives["kind"], strict=True):
                        states[craft] = "dead" if kind == "death" else ""
        charts = history.charts(self._counted_until_s(), closed=bool(summary["metrics"]))
        self._change({"scene": scene_data(record), "charts": charts}, craft=states, events=history.events())
        self.is_final = True

    def _change(self, changed: dict[str, Any], **may_have_changed: Any) -> None:
        changed |= {key: value for key, value in may_have_changed.items() if value != self.state.get(key)}
        if changed:
            self.state = self.state | changed
