"""Reading a run folder."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...groundsim.record.files import RUN_FORMAT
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
        """Why the run does not reach its scenario's end, or None if it does."""
        if self.status == "complete":
            return None
        why = {
            "running": "it is still flying, or its groundsim was killed",
            "interrupted": "it was interrupted",
        }.get(self.status, "it failed")
        reach_s = self.summary.get("recorded_until", self.summary["t"])
        return f"this run is incomplete: {why}. Its record reaches t = {reach_s:g} s"

    @property
    def scenario(self) -> dict[str, Any]:
        """The tables of scenario.toml. `load_scenario(run.path)` gives it ready to fly."""
        try:
            return read_tables(self.path / "scenario.toml")
        except InputError as error:
            raise InputError(f"{self.path / 'scenario.toml'}: {error}") from None

    def table(self, name: str, columns: list[str] | None = None) -> "pd.DataFrame":
        """Any table: states, reference, obstacles, links, events, telemetry, series or digests."""
        import pandas as pd

        tables = sorted({part.parent.name for part in self.path.glob("*/part-0000000.parquet")})
        if name not in tables:
            raise InputError(f"{self.path} has no table '{name}'; {suggest(name, tables)}")
        return pd.read_parquet(self.path / name, columns=columns)

    def parts(self, name: str, columns: list[str]) -> Iterator["pa.Table"]:
        """A table's rows in order, a part at a time. Nothing if the run died before making the table."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        for path in sorted((self.path / name).glob("part-*.parquet")):
            try:
                with pq.ParquetFile(path) as part:
                    yield part.read(columns, use_threads=False)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path} is damaged: {error}") from None

    states = property(lambda self: self.table("states"))
    reference = property(lambda self: self.table("reference"))
    links = property(lambda self: self.table("links"))
    events = property(lambda self: self.table("events"))
    telemetry = property(lambda self: self.table("telemetry"))
    series = property(lambda self: self.table("series"))


class RunFailed(RuntimeError):
    """A run started and could not finish. Exit status 1. `run` holds what was recorded."""

    def __init__(self, message: str, run: Run | None = None) -> None:
        super().__init__(message)
        self.run = run


def load_run(path: str | os.PathLike[str]) -> Run:
    """Open a run folder, with a warning if the run is incomplete."""
    run = open_run(path)
    if run.incomplete:
        warnings.warn(f"{path}: {run.incomplete}", stacklevel=2)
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
