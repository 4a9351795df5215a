"""How other processes reach a flying run: hidden files in its folder, which are gone when it ends.

So there is no port, a container's volume carries them, and the folder's permissions say who may ask.
"""

import contextlib
import fcntl
import json
import os
import secrets
import socket
import time
from pathlib import Path
from typing import Any

import msgpack

_FLYING = ".flying"  # locked by the groundsim for as long as it lives
_SNAPSHOT, _SNAPSHOT_WANTED = ".snapshot", ".snapshot-wanted"
_REQUEST, _ANSWER = ".inject-", ".answer-"
_MOST_REQUEST_BYTES = 1 << 20
# Where a lock cannot be seen, a run has died if its summary, which is written every 2 s, is this old.
_STALE_SUMMARY_S = 30.0


class RequestFiles:
    """The groundsim's end. Only making it raises OSError: a request that goes wrong must not end the run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = (folder / _FLYING).open("wb", buffering=0)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX)
            kernel = _kernel_id()
        except OSError:  # some shared folders have no locks
            kernel = None
        self._lock.write(json.dumps({"host": socket.gethostname(), "kernel": kernel}).encode())

    def waiting(self) -> tuple[list[str], bool]:
        """The requests' names, oldest first, and whether a snapshot is wanted."""
        try:
            names = os.listdir(self._folder)
        except OSError:
            return [], False
        return sorted(name for name in names if name.startswith(_REQUEST)), _SNAPSHOT_WANTED in names

    def read(self, request: str) -> bytes | None:
        """None if it has been withdrawn."""
        try:
            with open(os.open(self._folder / request, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as file:
                return file.read(_MOST_REQUEST_BYTES)
        except OSError:
            return None

    def answer(self, request: str, **answer: Any) -> None:
        with contextlib.suppress(OSError):
            _put(_answer_path(self._folder / request), json.dumps(answer).encode())

    def remove(self, name: str) -> bool:
        """False if it had gone, or cannot go."""
        with contextlib.suppress(OSError):
            (self._folder / name).unlink()
            return True
        return False

    def write_snapshot(self, snapshot: dict[str, Any]) -> None:
        self.remove(_SNAPSHOT_WANTED)
        with contextlib.suppress(OSError):
            _put(self._folder / _SNAPSHOT, msgpack.packb(snapshot, unicode_errors="replace") or b"")

    def close(self) -> None:
        for name in (_SNAPSHOT, _SNAPSHOT_WANTED, _FLYING):
            self.remove(name)
        self._lock.close()


def flying_host(folder: Path) -> str | None:
    """The name of the host whose groundsim is flying this run, or None if none is."""
    try:
        with (folder / _FLYING).open("rb") as file:
            owner = json.load(file)
            # A lock does not reach out of a virtual machine, such as Docker Desktop's.
            if owner["kernel"] != _kernel_id():
                age_s = time.time() - (folder / "summary.json").stat().st_mtime
                return owner["host"] if age_s < _STALE_SUMMARY_S else None
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return owner["host"]
    except (OSError, ValueError):
        pass
    return None


def send_request(folder: Path, fault: dict[str, Any]) -> Path:
    """Raises OSError. Deleting the file that this returns withdraws the request, unless it has been taken."""
    request = folder / f"{_REQUEST}{time.time_ns()}-{secrets.token_hex(4)}"
    _put(request, json.dumps(fault).encode())
    return request


def take_answer(request: Path) -> dict[str, Any] | None:
    try:
        answer = json.loads(_answer_path(request).read_bytes())
    except FileNotFoundError:
        return None
    with contextlib.suppress(OSError):
        _answer_path(request).unlink()
    return answer


def want_snapshot(folder: Path, wanted: bool = True) -> None:
    """The groundsim writes one for each asking, so a watcher that has gone costs it nothing. Raises OSError."""
    if wanted:
        os.close(os.open(folder / _SNAPSHOT_WANTED, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644))
    else:
        (folder / _SNAPSHOT_WANTED).unlink(missing_ok=True)


def read_snapshot(folder: Path) -> dict[str, Any] | None:
    try:
        return msgpack.unpackb((folder / _SNAPSHOT).read_bytes())
    except OSError:
        return None


def _answer_path(request: Path) -> Path:
    return request.with_name(_ANSWER + request.name.removeprefix(_REQUEST))


def _put(path: Path, content: bytes) -> None:
    """Whole or absent, with no wait for the disk. The other end may be another user, whatever our umask."""
    partial = path.with_name(f".partial-{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as file:
            with contextlib.suppress(OSError):
                os.fchmod(file.fileno(), 0o644)
            file.write(content)
        os.replace(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def _kernel_id() -> str:
    """The same in every container of one Linux machine."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()
