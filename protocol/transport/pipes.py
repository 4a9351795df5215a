"""Lines of text over a pipe that an event loop watches."""

import os


class LineReader:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.closed = False
        self._unfinished = b""

    def read(self) -> list[bytes]:
        """The lines that have come whole. On a blocking pipe, call only when it is readable."""
        try:
            data = os.read(self.descriptor, 1 << 16)
        except BlockingIOError:
            return []
        self.closed = not data
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        return lines
