"""A run folder as the report reads it: long tables in pieces, and whatever a crash left."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ..results.run_folder import Run

# Tables are reduced a piece at a time, so that memory does not grow with a run's length.
_PIECE_ROWS = 500_000


class SourceRun:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.summary = run.summary
        self.scenario = run.scenario
        self.name: str = self.scenario["name"]
        self.count: int = len(self.scenario.get("craft", ())) or self.scenario["swarm"]["count"]
        self.times = np.unique(self.table("reference", ["t"])["t"].to_numpy(float))
        """Of the recorded states."""
        self.end_s = max(float(self.summary["t"]), self.times.max(initial=0.0), self.scenario["tick"])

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
