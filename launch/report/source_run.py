"""A run folder as the report reads it: long tables in pieces, and whatever a crash left."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..results.run_folder import Run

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

    def own(self, craft: int, key: str) -> Any:
        """A key of that craft's own table, or else the swarm's. None if neither has it."""
        listed = self.scenario.get("craft")
        return (listed[craft] if listed else {}).get(key, self.scenario["swarm"].get(key))

    def craft_name(self, craft: int) -> str:
        return self.own(craft, "name") or f"craft {craft}"

    @cached_property
    def events(self) -> pd.DataFrame:
        return self.table("events", ["t", "craft", "kind", "detail"])

    def table(self, name: str, columns: list[str], times: np.ndarray | None = None) -> pd.DataFrame:
        """A whole table, or its rows at `times`."""
        pieces = [p if times is None else p.loc[np.isin(p["t"], times)] for p in self.pieces(name, columns)]
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame({column: [] for column in columns})

    def pieces(self, name: str, columns: list[str]) -> Iterator[pd.DataFrame]:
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
