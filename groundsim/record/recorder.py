"""Writes a run's tables as folders of Parquet parts, each whole or absent."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...protocol.contract.scorer import Truth
from ..radio.traffic import LINK_COLUMNS
from ..world import World
from .files import part_path, write_whole
from .merging import merge_parts, text_columns

_MOTION = ("x", "y", "z", "vx", "vy", "vz")
_FORCE = ("fx", "fy", "fz")
_ATTITUDE = ("qx", "qy", "qz", "qw", "wx", "wy", "wz", "tx", "ty", "tz")
_COLUMNS = {
    "states": ("t", "craft", *_MOTION, *_FORCE, "alive"),
    "reference": ("t", *_MOTION),
    "obstacles": ("t", "obstacle", *_MOTION, "hx", "hy", "hz"),
    "links": LINK_COLUMNS,
    "events": ("t", "craft", "kind", "detail"),
    "telemetry": ("t", "craft", "name", "value"),
    "series": ("t", "name", "value", "low", "high"),
    "digests": ("t", "digest"),
}
_TYPES = {
    **dict.fromkeys(("craft", "obstacle", "src", "dst"), pa.int32()),
    **dict.fromkeys(LINK_COLUMNS[4:], pa.int64()),
    **dict.fromkeys(("topic", "kind", "detail", "name", "digest"), pa.string()),
    "alive": pa.bool_(),
}
DIGEST_PREFIX_CHARS = 16

# Buffers are written when they hold this many rows, so memory follows neither duration nor speed.
_FULL_ROWS = 20_000


class Recorder:
    def __init__(self, folder: Path, world: World) -> None:
        self._folder = folder
        self._obstacles = world.resolved.obstacles
        self._count = world.resolved.swarm.count
        columns = dict(_COLUMNS)
        if any(world.resolved.swarm.inertia):
            columns["states"] += _ATTITUDE
        self._has_mass = world.thrusters.tanks.is_spent
        if self._has_mass:
            columns["states"] += ("mass",)
        # The rtn axes roll with it, and a reader could not work it out without the full model.
        self._acceleration = world.reference_acceleration_eci if world.resolved.swarm.reference.earth_forces else None
        if self._acceleration:
            columns["reference"] += ("ax", "ay", "az")
        self._schemas = {
            table: pa.schema([(name, _TYPES.get(name, pa.float64())) for name in names])
            for table, names in columns.items()
        }
        self._rows: defaultdict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self._truths: list[Truth] = []
        self._parts = dict.fromkeys(_COLUMNS, 0)
        self._newly_logged = world.newly_logged
        for table, schema in self._schemas.items():
            (folder / table).mkdir(exist_ok=True)
            # An empty first part gives a table its columns before it has any rows.
            self._write(table, [[] for _ in schema])

    def is_full(self) -> bool:
        return len(self._truths) * self._count + sum(map(len, self._rows.values())) >= _FULL_ROWS

    def add_tick(self, truth: Truth, digest: str) -> None:
        self._rows["digests"].append((truth.t, digest[:DIGEST_PREFIX_CHARS]))
        for craft, kind, detail in truth.events:
            self._rows["events"].append((truth.t, craft, kind, detail))

    def add_links(self, rows: list[tuple[Any, ...]]) -> None:
        self._rows["links"] += rows

    def add_sample(self, truth: Truth, series: list[tuple[str, float | None, float, float]]) -> None:
        t, rows = truth.t, self._rows
        self._truths.append(truth)
        rows["reference"].append(
            (t, *truth.reference_eci.tolist(), *(self._acceleration() if self._acceleration else ()))
        )
        rows["series"] += [(t, *row) for row in series]
        if self._obstacles.count:
            states = self._obstacles.rows_at(t).tolist()
            rows["obstacles"] += [(t, obstacle, *state) for obstacle, state in enumerate(states)]
        for craft, logged in enumerate(truth.telemetry):
            for name, value in logged.items():
                if (craft, name) in self._newly_logged:
                    self._add_telemetry(t, craft, name, value)
        self._newly_logged.clear()

    def flush(self) -> None:
        truths, self._truths = self._truths, []
        rows, self._rows = self._rows, defaultdict(list)
        if truths:
            self._write("states", self._state_columns(truths))
        for table, table_rows in rows.items():
            if table_rows:
                self._write(table, list(zip(*table_rows, strict=True)))

    def merge_parts(self) -> None:
        """Call once, after the last flush. A table that cannot be merged, as on a full disk, is whole as it is."""
        for table, schema in self._schemas.items():
            with contextlib.suppress(OSError, pa.ArrowException):
                merge_parts(self._folder / table, schema)

    def _add_telemetry(self, t: float, craft: int, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            self._rows["telemetry"] += [(t, craft, f"{name}[{i}]", number) for i, number in enumerate(value.tolist())]
        else:
            self._rows["telemetry"].append((t, craft, name, value))

    def _state_columns(self, truths: list[Truth]) -> list[Any]:
        def columns(*fields: str) -> list[Any]:
            return [c for field in fields for c in np.concatenate([getattr(x, field) for x in truths]).T]

        return [
            np.repeat([truth.t for truth in truths], self._count),
            np.tile(np.arange(self._count, dtype=np.int32), len(truths)),
            *columns("position", "velocity", "force"),
            np.concatenate([truth.alive for truth in truths]),
            *(columns("attitude", "angular_velocity", "torque") if truths[0].attitude is not None else ()),
            *([np.concatenate([truth.mass for truth in truths])] if self._has_mass else ()),
        ]

    def _write(self, table: str, columns: Sequence[Any]) -> None:
        schema = self._schemas[table]
        arrays = [pa.array(column, field.type) for column, field in zip(columns, schema, strict=True)]
        sink = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_arrays(arrays, schema=schema), sink, use_dictionary=text_columns(schema))  # type: ignore[arg-type]
        # Written outside the table's folder, in which some readers take every file for a part.
        write_whole(part_path(self._folder / table, self._parts[table]), sink.getvalue().to_pybytes(), self._folder)
        self._parts[table] += 1
