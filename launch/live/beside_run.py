"""The live page of `run --watch`. It is served by a process of its own, which the run never waits for."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path

from ..shells.child_processes import child_environment
from .injection import open_when_started
from .listening import Listener

_ENDING_PATIENCE_S = 12.0


class PageProcess:
    """Call `close` when the run has ended. If the launcher is killed, the closing of its pipe does as well."""

    def __init__(self, listener: Listener, folder: Path) -> None:
        descriptor = listener.socket.fileno()
        with (folder / "logs" / "watch.log").open("ab") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(descriptor), str(folder)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[descriptor],
                env=child_environment(),
                start_new_session=True,  # Ctrl-C must not end it before it has told the pages
            )
        # Not on the command line, which other users can read.
        assert self._process.stdin
        self._process.stdin.write(f"{listener.token}\n".encode())

    def close(self) -> None:
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=_ENDING_PATIENCE_S)
        finally:
            self._process.kill()
            self._process.wait()


if __name__ == "__main__":
    from .web import serve_page

    inherited = Listener(socket.socket(fileno=int(sys.argv[1])), token=sys.stdin.readline().strip())
    serve_page(open_when_started(sys.argv[2]), inherited, until_closed=sys.stdin.fileno())
