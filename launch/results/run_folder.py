"""Reading a run folder."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...groundsim.record.files import RUN_FORMAT, TABLES, parts_of
from ...protocol.contract.names import printable
from ...protocol.contract.settings import suggest
from ..errors import InputError
from ..scenario.toml_input import read_tables

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa


class Run:
    """A run folder. Reading one never runs its law. Each table is read afresh, as a pandas DataFrame."""

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path = path
        self.summary = summary

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.status}, t = {self.summary['t']:g} s>"

    @property
    def status(self) -> str:
        """One of running, complete, interrupted or failed."""
        return self.summary["status"]

    @property
    def digest(self) -> str:
        return self.summary["digest"]

    @property
    def metrics(self) -> dict[str, float | None]:
        return self.summary["metrics"]

    @property
    def incomplete(self) -> str | None:
        """Why the record does not cover the whole scenario, or None if it does."""
        empty = [part for table in TABLES for part in parts_of(self.path, table) if not _holds_anything(part)]
        lost = (
            f"{empty[0].relative_to(self.path)} is empty, as after a power cut, and its rows are missing"
            if empty
            else ""
        )
        if self.status == "complete":
            return f"this run is incomplete: {lost}" if lost else None
        why = {
            "running": "it is still flying, or its groundsim was killed",
            "interrupted": "it was interrupted",
        }.get(self.status, "it failed")
        reach_s = self.summary.get("recorded_until", self.summary["t"])
        return f"this run is incomplete: {why}. Its record reaches t = {reach_s:g} s" + (lost and f"; {lost}")

    @property
    def scenario(self) -> dict[str, Any]:
        """The tables of scenario.toml. `load_scenario(run.path)` gives it ready to fly."""
        try:
            return read_tables(self.path / "scenario.toml")
        except InputError as error:
            raise InputError(f"{self.path / 'scenario.toml'}: {error}") from None

    def table(self, name: str, columns: list[str] | None = None) -> "pd.DataFrame":
        """Any table: states, reference, obstacles, links, events, telemetry, series or digests."""
        import pyarrow as pa

        tables = [table for table in TABLES if parts_of(self.path, table)]
        if name not in tables:
            raise InputError(f"{self.path} has no table '{name}'; {suggest(name, tables)}")
        if not (pieces := list(self.pieces(name, columns))):
            raise InputError(f"{self.path / name} is damaged: none of its parts holds anything")
        return pa.concat_tables(pieces).to_pandas()

    def pieces(self, name: str, columns: list[str] | None) -> Iterator["pa.Table"]:
        """A table's rows in order, some at a time. Nothing if the run died before making the table."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        for path in parts_of(self.path, name):
            try:
                if path.stat().st_size:  # `incomplete` tells of the others
                    with pq.ParquetFile(path) as part:
                        if absent := set(columns or ()) - set(part.schema_arrow.names):
                            known = suggest(min(absent), part.schema_arrow.names)
                            raise InputError(f"the table '{name}' has no column '{min(absent)}'; {known}")
                        for group in range(part.num_row_groups):
                            yield part.read_row_group(group, columns, use_threads=False)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path} is damaged: {error}") from None

    def relative_elements(self, chief: int | str = 0) -> "pd.DataFrame":
        """Each craft's mean relative elements in metres at each recorded time, against a chief's id or name."""
        import numpy as np
        import pandas as pd

        from .orbits import RELATIVE_ELEMENTS, orbit_pieces, relative_elements

        if isinstance(chief, str):
            names = {craft["name"]: i for i, craft in enumerate(self.scenario.get("craft", ())) if "name" in craft}
            if chief not in names:
                raise InputError(f"{self.path} has no craft called '{chief}'; {suggest(chief, names)}")
            chief = names[chief]
        frames = []
        for t, states_eci, _ in orbit_pieces(self):
            count, values = states_eci.shape[1], relative_elements(self, states_eci, chief).reshape(-1, 6)
            keys = {"t": t.repeat(count), "craft": np.tile(np.arange(count, dtype=np.int32), len(t))}
            frames.append(pd.DataFrame(keys | dict(zip(RELATIVE_ELEMENTS, values.T, strict=True))))
        if not frames:
            raise InputError(f"{self.path} has no recorded states")
        return pd.concat(frames, ignore_index=True)

    states = property(lambda self: self.table("states"))
    reference = property(lambda self: self.table("reference"))
    links = property(lambda self: self.table("links"))
    events = property(lambda self: self.table("events"))
    telemetry = property(lambda self: self.table("telemetry"))
    series = property(lambda self: self.table("series"))


def _holds_anything(part: Path) -> bool:
    try:
        return part.stat().st_size > 0
    except FileNotFoundError:  # the run has just ended, and merged it
        return True


class RunFailed(RuntimeError):
    """A run started and could not finish. Exit status 1. `run` holds what was recorded."""

    def __init__(self, message: str, run: Run | None = None) -> None:
        super().__init__(message)
        self.run = run


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, with a warning if the run is incomplete."""
    run = open_run(path)
    if run.incomplete:
        warnings.warn(printable(f"{path}: {run.incomplete}"), stacklevel=2)
    return run


def open_run(path: str | os.PathLike[str]) -> Run:
    folder = Path(path).expanduser()
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
    except OSError as error:
        raise InputError(f"{path} is not a run folder: cannot read its summary.json ({error.strerror})") from None
    except ValueError as error:
        raise InputError(f"{path}: its summary.json is damaged ({error})") from None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise InputError(f"{path}: its summary.json is not an orbitswarm summary")
    if summary["format"] > RUN_FORMAT:
        raise InputError(f"{path} is in run format {summary['format']}, which needs a newer orbitswarm")
    if missing := [key for key in ("status", "digest", "t", "ticks", "metrics") if key not in summary]:
        raise InputError(f"{path}: its summary.json is damaged (it has no `{missing[0]}`)")
    return Run(folder, summary)
