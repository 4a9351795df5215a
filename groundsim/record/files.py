"""Writing a file so that a crash leaves it whole or absent."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

RUN_FORMAT = 1


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step. Parquet readers skip the hidden name that it has until then."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def write_json(path: Path, content: Any) -> None:
    write_whole(path, json.dumps(content, indent=1).encode())


def mark_failed_in_place(folder: Path) -> None:
    """A full disk has no room for a new summary, but one word of the old one can still be overwritten."""
    with contextlib.suppress(OSError, ValueError), (folder / "summary.json").open("r+b") as summary:
        summary.seek(summary.read().index(b'"status": "running"'))
        summary.write(b'"status":  "failed"')
