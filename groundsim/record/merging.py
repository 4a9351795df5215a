"""Turning a finished table's many parts into one, so that no moment on the way has a row missing or doubled."""

import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .files import merged_folder, part_path, parts_of, sync

# Parts are read one at a time and written in groups of about this many rows, which bounds the memory.
_GROUP_ROWS = 10_000


def text_columns(schema: pa.Schema) -> list[str]:
    """The columns that gain from a dictionary."""
    return [field.name for field in schema if field.type == pa.string()]


def merge_parts(table: Path, schema: pa.Schema) -> None:
    """The first part is the empty one that gave the table its columns. Raises OSError or pa.ArrowException."""
    first, *parts = parts_of(table.parent, table.name)
    if len(parts) == 1:
        os.replace(parts[0], first)
    if len(parts) <= 1:
        return
    merged, retired = merged_folder(table), table.with_name(f".{table.name}.retired")
    try:
        merged.mkdir()
        _write_as_one(parts, part_path(merged, 0), schema)
        sync(merged)
        # Whole folders change places: with parts replaced one by one, a reader could see a row twice.
        os.rename(table, retired)
    finally:
        if table.exists():
            shutil.rmtree(merged, ignore_errors=True)
        else:
            os.rename(merged, table)
    sync(table.parent)
    shutil.rmtree(retired)


def _write_as_one(parts: list[Path], path: Path, schema: pa.Schema) -> None:
    with pq.ParquetWriter(path, schema, use_dictionary=text_columns(schema)) as writer:  # type: ignore[arg-type]
        group, rows = [], 0
        for part in parts:
            with pq.ParquetFile(part) as file:
                group.append(file.read(use_threads=False))
            rows += len(group[-1])
            if rows >= _GROUP_ROWS or part is parts[-1]:
                writer.write_table(pa.concat_tables(group))
                group, rows = [], 0
    sync(path)
