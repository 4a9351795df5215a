"""How a run tells its caller what is going on."""

import warnings
from pathlib import Path

from ...protocol.contract.names import printable


class Watcher:
    """Quiet but for warnings, as a script wants. The command line shows the rest."""

    def warn(self, text: str) -> None:
        warnings.warn(printable(text), stacklevel=4)

    def started(self, folder: Path) -> None:
        """The run folder exists, and nothing flies yet."""

    def progress(self, tick: int, last_tick: int) -> None:
        """Called a few times a second."""

    def note(self, text: str) -> None:
        """Something that a person watching would want to know, such as a death."""

    def release_terminal(self) -> None:
        """Stop drawing: the run is over, or a debugger needs the screen."""
