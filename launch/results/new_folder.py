"""Making a run's folder, so that no run overwrites another."""

import contextlib
import itertools
import os
import re
from datetime import datetime
from pathlib import Path

from ..errors import InputError


def new_run_folder(name: str, out: str | os.PathLike[str] | None, parent: Path = Path("runs")) -> Path:
    """`out`, which must be new or empty, or else a fresh folder under `parent`."""
    try:
        if out is not None:
            return _claim(Path(out).expanduser())
        stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:60] or "run"
        stem += datetime.now().strftime("-%Y%m%d-%H%M%S")
        parent.mkdir(parents=True, exist_ok=True)
        folder, attempts = parent / stem, itertools.count(2)
        while True:
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return _claim(folder)
            folder = parent / f"{stem}-{next(attempts)}"
    except OSError as error:
        raise InputError(f"cannot make the run folder {out or parent}: {error.strerror}") from None


def _claim(folder: Path) -> Path:
    used = InputError(f"{folder} is already in use, and a run never overwrites anything; choose another --out")
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise used
    folder.mkdir(parents=True, exist_ok=True)
    try:
        # Making a folder is atomic, so of two runs aimed at one place exactly one gets it.
        (folder / "logs").mkdir()
    except FileExistsError:
        raise used from None
    return folder.absolute()
