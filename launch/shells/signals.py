"""Ctrl-C and SIGTERM as a request to stop, so that a run can close its record first."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def on_interrupt(handler: Callable[[], None]) -> Iterator[None]:
    """Does nothing outside the main thread, which is the only one that signals reach."""
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda *_: handler())
                restore.callback(signal.signal, number, signal.SIG_DFL if before is None else before)
        yield
