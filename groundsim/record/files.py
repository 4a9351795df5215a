"""A run folder's files: where they lie, and writing each so that a crash leaves it whole or absent."""

import contextlib
import errno
import json
import math
import os
from pathlib import Path
from typing import Any

RUN_FORMAT = 1
TABLES = ("states", "reference", "obstacles", "links", "events", "telemetry", "series", "digests")


def write_whole(path: Path, content: bytes, scratch: Path | None = None) -> None:
    """Replace a file in one step. Until then it has a hidden name, beside it or in the folder `scratch`."""
    partial = (scratch or path.parent) / f".{path.name}.partial"
    try:
        partial.write_bytes(content)
        sync(partial)  # or a power cut could leave the name with nothing behind it
        os.replace(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shared folders cannot
            raise
    finally:
        os.close(descriptor)


def part_path(table: Path, number: int) -> Path:
    return table / f"part-{number:07d}.parquet"


def parts_of(run_folder: Path, table: str) -> list[Path]:
    """In order. A crash between the two renames that end a merge leaves the table under its hidden name."""
    folder = run_folder / table
    return sorted((folder if folder.exists() else merged_folder(folder)).glob("part-*.parquet"))


def merged_folder(table: Path) -> Path:
    return table.with_name(f".{table.name}.merged")


def as_json(content: Any) -> Any:
    """With None for infinities and NaN, which JSON lacks, and `?` for a character that UTF-8 lacks."""
    if isinstance(content, dict):
        return {as_json(key): as_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [as_json(value) for value in content]
    if isinstance(content, str):
        return content.encode(errors="replace").decode()
    return None if isinstance(content, float) and not math.isfinite(content) else content


def write_json(path: Path, content: Any) -> None:
    write_whole(path, json.dumps(as_json(content), indent=1).encode())


def mark_failed_in_place(folder: Path) -> None:
    """A full disk has no room for a new summary, but one word of the old one can still be overwritten."""
    with contextlib.suppress(OSError, ValueError), (folder / "summary.json").open("r+b") as summary:
        summary.seek(summary.read().index(b'"status": "running"'))
        summary.write(b'"status":  "failed"')
