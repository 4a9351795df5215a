"""A run folder as the report reads it: long tables in pieces, and whatever a crash left."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...protocol.maths.arrays import Floats
from ..results.run_folder import Run
from .page import time_unit

# Tables are reduced a piece at a time, so that memory does not grow with a run's length.
_PIECE_ROWS = 50_000


class SourceRun:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.summary = run.summary
        self.scenario = run.scenario
        self.name: str = self.scenario["name"]
        self.count: int = len(self.scenario.get("craft", ())) or self.scenario["swarm"]["count"]
        self.times = np.concatenate([[], *(rows["t"].to_numpy() for rows in self.pieces("reference", ["t"]))])
        """Of the recorded states."""
        self.end_s = max(float(self.summary["t"]), self.times.max(initial=0.0), self.scenario["tick"])
        self.oblate: bool = self.scenario["environment"]["gravity"] not in ("none", "point")

    def own(self, craft: int, key: str) -> Any:
        """A key of that craft's own table, or else the swarm's. None if neither has it."""
        listed = self.scenario.get("craft")
        return (listed[craft] if listed else {}).get(key, self.scenario["swarm"].get(key))

    def craft_name(self, craft: int) -> str:
        return self.own(craft, "name") or f"craft {craft}"

    def craft_id(self, craft: int) -> str:
        """For a column of craft: the id, with the name if it has one."""
        return f"{craft} ({name})" if (name := self.own(craft, "name")) else str(craft)

    def law_name(self, craft: int) -> str:
        return (self.own(craft, "law") or self.scenario["law"])["name"]

    def time_text(self, time_s: float) -> str:
        """In the unit of the run's charts."""
        unit, unit_s = time_unit(self.end_s)
        return f"{time_s if unit_s == 1 else round(time_s / unit_s, 3):.10g} {unit}"

    @cached_property
    def start_eci(self) -> Floats | None:
        """The reference point's first state. None in free space, and if nothing was recorded."""
        first = next(self.pieces("reference", ["x", "y", "z", "vx", "vy", "vz"]), None)
        return None if first is None or self.scenario["environment"]["gravity"] == "none" else first.to_numpy()[0]

    @cached_property
    def fates(self) -> list[tuple[float, int, str]]:
        """The time, craft and kind of each death, restart and empty tank."""
        return [
            row
            for rows in self.pieces("events", ["t", "craft", "kind"])
            for row in rows.loc[rows["kind"].isin(("death", "restart", "empty"))].itertuples(index=False, name=None)
        ]

    @cached_property
    def dead_since(self) -> dict[int, float]:
        """For each craft that ends dead."""
        last = {craft: (t, kind) for t, craft, kind in self.fates if kind != "empty"}
        return {craft: t for craft, (t, kind) in last.items() if kind == "death"}

    @cached_property
    def events(self) -> pd.DataFrame:
        return self.table("events", ["t", "craft", "kind", "detail"])

    def table(self, name: str, columns: list[str], times: np.ndarray | None = None) -> pd.DataFrame:
        """A whole table, or its rows at `times`."""
        pieces = [p if times is None else p.loc[np.isin(p["t"], times)] for p in self.pieces(name, columns)]
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame({column: [] for column in columns})

    def pieces(self, name: str, columns: list[str] | None) -> Iterator[pd.DataFrame]:
        """A table's rows in order. Nothing if it has none, or if the run died before making it."""
        parts, rows = [], 0
        for part in self.run.pieces(name, columns):
            parts.append(part)
            rows += len(part)
            if rows >= _PIECE_ROWS:
                yield pa.concat_tables(parts).to_pandas()
                parts, rows = [], 0
        if rows:
            yield pa.concat_tables(parts).to_pandas()
