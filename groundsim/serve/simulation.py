"""One run as the tick loop drives it: the world, its scoreboard and its run folder."""

import contextlib
import math
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...protocol.contract.scorer import Truth
from ...protocol.wire.frames import Act, Failure
from ..physics.translation import PhysicsError
from ..radio.channel import Channel
from ..record.files import RUN_FORMAT, as_json, mark_failed_in_place, write_json, write_whole
from ..record.recorder import Recorder
from ..record.request_files import RequestFiles
from ..scoring.law_scorer import ScorerError
from ..scoring.scoreboard import Scoreboard
from ..setup.fault_schedule import Fault
from ..setup.resolved import ResolvedScenario
from ..world import World

_FLUSH_EVERY_S, _WATCHED_FLUSH_EVERY_S = 2.0, 1.0


class RunError(Exception):
    """The run cannot go on. The message is for the user."""


def law_failed(craft: int, t: float, failure: Failure) -> RunError:
    return RunError(f"craft {craft} failed at t = {t:g} s: {failure.cause}\n{failure.traceback}".rstrip())


def library_versions() -> dict[str, str]:
    """What the digest can depend on."""
    libraries = {name: version(name) for name in ("orbitswarm", "numpy", "scipy", "msgpack")}
    return libraries | {"python": platform.python_version(), "machine": platform.machine()}


class Simulation:
    """Without a `folder` nothing is written, and `finish` still gives the summary.

    `document` is the scenario as plain tables, for the folder's scenario.toml. `entries` go into the summary.
    """

    def __init__(
        self,
        resolved: ResolvedScenario,
        entries: dict[str, Any],
        folder: Path | None,
        document: dict[str, Any],
        warnings: Iterable[str] = (),
        channel: Channel | None = None,
    ) -> None:
        self.world = World(resolved, channel)
        self.warnings = list(warnings)
        # What only a shell can know, such as missed deadlines: more metrics, and more of the summary.
        self.shell_metrics: dict[str, float] = {}
        self.shell_entries = entries
        self._folder = folder
        self._document = document
        self._scoreboard = Scoreboard(resolved)
        self._versions = library_versions()
        self._sample_ticks = max(1, resolved.settings.tick_at(resolved.settings.record.every))
        self.unplanned_faults: list[Fault] = []
        self._observed_tick = -1
        self._sampled_until_s = self._recorded_until_s = 0.0
        self._began_at: float | None = None
        self._flushed_at = time.monotonic()
        self._recorder = self.request_files = None
        if folder:
            with self._writing():
                self.request_files = RequestFiles(folder)
                self._write_scenario()
                self._recorder = Recorder(folder, self.world)
                self.write_json("summary.json", self._summary("running"))

    def start_clock(self) -> None:
        self._began_at = time.perf_counter()

    def unplanned(self, fault: Fault) -> None:
        """A death, a rejoin or an injected fault. It goes into scenario.toml at once, for replay."""
        self.world.unplanned(fault)
        self.unplanned_faults.append(fault)
        with self._writing():
            self._write_scenario()

    def write_json(self, name: str, content: Any) -> None:
        if self._folder:
            with self._writing():
                write_json(self._folder / name, content)

    def advance(self, acts: Iterable[tuple[int, Act]]) -> None:
        """Apply this tick's answers, score and record it, and fly to the next."""
        world = self.world
        try:
            # What overflows is reported in words, by the physics or in the summary.
            with np.errstate(over="ignore", invalid="ignore"):
                self._observe(world.apply(acts), sample=world.tick % self._sample_ticks == 0)
                world.advance()
        except (PhysicsError, ScorerError) as error:
            raise RunError(f"after t = {world.t:g} s, {error}") from None
        self.flush_if_due()

    def flush_if_due(self, watched: bool = False) -> None:
        """A shell also calls this while it waits, so that a crash never loses more than a few seconds."""
        recorder, every_s = self._recorder, _WATCHED_FLUSH_EVERY_S if watched else _FLUSH_EVERY_S
        if recorder and (time.monotonic() - self._flushed_at > every_s or recorder.is_full()):
            self._flushed_at = time.monotonic()
            with self._writing():
                self._flush()
                self.write_json("summary.json", self._summary("running"))

    @np.errstate(over="ignore", invalid="ignore")
    def finish(self, status: str, error: str | None = None) -> dict[str, Any]:
        """Close the record at the current tick and give the summary. A problem on the way fails the run."""
        summary = self._summary(status)

        def attempt(step: Callable[[], Any]) -> bool:
            try:
                with self._writing():
                    step()
            except (RunError, ScorerError) as problem:
                summary.update(status="failed", error=summary["error"] or str(problem))
                return False
            return True

        world, summary["error"] = self.world, error
        truth = world.close()
        if self._observed_tick < world.tick:
            attempt(lambda: self._observe(truth, sample=True))
        self._scoreboard.take_ranges()
        # A scorer that fails is dropped, so the second try gives every figure but the law's own.
        for _ in range(2):
            if attempt(lambda: summary.update(self._scoreboard.results(world, truth))):
                break
        summary["metrics"] |= self.shell_metrics
        summary["warnings"] = self.warnings + world.channel.traffic.warnings(world.t)
        if beyond := [name for name, value in summary["metrics"].items() if not math.isfinite(value or 0)]:
            summary["warnings"].append(f"too large for a float, and so left out: {', '.join(beyond)}")
        summary = as_json(summary)
        if self._recorder:
            self._recorder.add_links(world.channel.traffic.rows)
            attempt(self._flush)
            summary["recorded_until"] = self._recorded_until_s
        if not attempt(lambda: self.write_json("summary.json", summary)) and self._folder:
            mark_failed_in_place(self._folder)
        if self._recorder:
            self._recorder.merge_parts()
        if self.request_files:
            self.request_files.close()
        return summary

    def _flush(self) -> None:
        # A recorder that fails is dropped: a later part that did fit would leave a gap in its table.
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.flush()
            self._recorder, self._recorded_until_s = recorder, self._sampled_until_s

    def _observe(self, truth: Truth, sample: bool) -> None:
        world, recorder = self.world, self._recorder
        self._observed_tick = world.tick
        self._scoreboard.observe(world, truth)
        link_rows, world.channel.traffic.rows = world.channel.traffic.rows, []
        if recorder:
            recorder.add_tick(truth, world.digest)
            recorder.add_links(link_rows)
            if sample:
                recorder.add_sample(truth, self._scoreboard.take_ranges())
                self._sampled_until_s = truth.t

    def _summary(self, status: str) -> dict[str, Any]:
        return {
            "format": RUN_FORMAT,
            "status": status,
            "error": None,
            "digest": self.world.digest,
            "ticks": self.world.tick,
            "t": self.world.t,
            **({"recorded_until": self._recorded_until_s} if self._folder else {}),
            "wall_seconds": 0.0 if self._began_at is None else time.perf_counter() - self._began_at,
            "link_window": self.world.channel.traffic.window_s,
            "versions": self._versions,
            "warnings": self.warnings,
            "metrics": {},
            "units": self._scoreboard.series_units,
            **self.shell_entries,
        }

    def _write_scenario(self) -> None:
        if self._folder:
            faults = [*self._document.get("fault", ()), *(fault.table() for fault in self.unplanned_faults)]
            document = self._document | ({"fault": faults} if faults else {})
            write_whole(self._folder / "scenario.toml", tomli_w.dumps(document).encode())

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write to the run folder {self._folder}: {error.strerror or error}. "
                "The parts already written are whole."
            ) from None
