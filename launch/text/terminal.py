"""What the commands print. Users' text is never read as markup, and never reaches the terminal as codes."""

import os
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text

from ...groundsim.serve.watcher import Watcher
from ...protocol.contract.names import printable
from . import phrases

_LOG_LINE_EVERY_S = 5.0
_VERDICT_STYLES = {"met": "green", "MISSED": "bold red", "not measured": "yellow"}


def plain(text: object, style: str = "", keep_lines: bool = False) -> Text:
    return Text(printable(text, keep_lines), style)


def _console(stream: Any) -> Console:
    # A log has no width, so its tables are not squeezed into 80 columns.
    return Console(file=stream, highlight=False, width=None if stream.isatty() else 160)


def say(text: object = "", style: str = "") -> None:
    _console(sys.stdout).print(plain(text, style), soft_wrap=True)


def say_warning(text: str) -> None:
    _console(sys.stderr).print(plain("warning: ", "yellow") + plain(text), soft_wrap=True)


def say_error(text: str) -> None:
    _console(sys.stderr).print(plain("error: ", "bold red") + plain(text, keep_lines=True), soft_wrap=True)


def say_table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> None:
    table = Table(box=box.SIMPLE_HEAD if headings else None, show_header=bool(headings), show_edge=False)
    for heading in headings:
        table.add_column(plain(heading), overflow="fold")
    for row in rows:
        table.add_row(*(plain(cell, _VERDICT_STYLES.get(str(cell), "")) for cell in row))
    _console(sys.stdout).print(table)


def shown_path(path: Path) -> str:
    """Relative to where the user stands, if it is below there."""
    relative = os.path.relpath(path)
    return str(path) if relative.startswith("..") else relative


def say_expectations(expectations: list[dict[str, Any]]) -> None:
    columns = phrases.expectation_columns(expectations)
    say_table(zip(*columns.values(), strict=True), list(columns))


def say_summary(summary: dict[str, Any]) -> None:
    flown = f"{summary['t']:g} s flown in {summary['wall_seconds']:.1f} s"
    say(f"{summary['status']}: {flown}, digest {summary['digest'][:16]}", "bold")
    for alarm in phrases.alarms(summary):
        say(alarm, "bold red")
    say_table(phrases.headline_figures(summary))
    for note in summary.get("notes", ()):
        say(note)
    for story in summary.get("faults", ()):
        say(phrases.fault_story(story, summary["formed_within"]))
    if summary.get("expectations"):
        say()
        say_expectations(summary["expectations"])


class ProgressDisplay:
    """A bar with the time left on a terminal, and a plain line now and then in a log."""

    def __init__(self, label: str, unit: str, quiet: bool = False) -> None:
        self._label, self._unit = label, unit
        # Bound now, because an inline run lends sys.stdout to the laws.
        self._console = _console(sys.stdout)
        self._console.quiet = quiet
        self._on_terminal = self._console.is_terminal
        self._bar: Progress | None = None
        self._logged_at = time.monotonic()
        self._first: tuple[float, float] | None = None
        self._done = 0.0
        self._ends_at: float | None = None

    def _time_left(self, done: float, total: float) -> str:
        """From the mean pace so far. Rich's estimate looks back 30 s, which one run of a sweep can outlast."""
        now = time.monotonic()
        began_at, done_before = self._first = self._first or (now, done)
        if done > max(done_before, self._done):
            self._done, self._ends_at = done, now + (now - began_at) * (total - done) / (done - done_before)
        return "" if self._ends_at is None else f", {timedelta(seconds=max(0, round(self._ends_at - now)))} left"

    def update(self, done: float, total: float) -> None:
        left = self._time_left(done, total)
        count = f"{done:g} of {total:g} {self._unit}"
        if not self._on_terminal:
            if time.monotonic() - self._logged_at > _LOG_LINE_EVERY_S:
                self._logged_at = time.monotonic()
                self.say(f"{self._label}: {count} ({done / total:.0%}){left}")
            return
        if self._bar is None:
            self._bar = Progress(
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
                TextColumn("{task.fields[count]}"),
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(plain(self._label).plain, total=total, count=count)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, count=count + left, refresh=True)

    def say(self, text: str) -> None:
        self._console.print(plain(text), soft_wrap=True)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar, self._on_terminal = None, False


class TerminalWatcher(Watcher):
    def __init__(self, name: str, tick_s: float) -> None:
        self._display = ProgressDisplay(name, "s")
        self._tick_s = tick_s
        self.warned: set[str] = set()

    def warn(self, text: str) -> None:
        self.warned.add(text)
        say_warning(text)

    def started(self, folder: Path) -> None:
        self._display.say(f"recording in {shown_path(folder)}")

    def progress(self, tick: int, last_tick: int) -> None:
        self._display.update(tick * self._tick_s, last_tick * self._tick_s)

    def note(self, text: str) -> None:
        self._display.say(text)

    def release_terminal(self) -> None:
        self._display.close()
