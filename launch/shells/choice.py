"""Which shell flies a run."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ..errors import InputError
from ..scenario.checking import Checked, check_tables

# A row of `links/` is written only when its window ends, and a crash may lose at most a few seconds.
_LONGEST_REALTIME_WINDOW_WALL_S = 2.0
_WATCHED_RUN_WALL_S, _MOST_WATCHED_TICKS_A_SECOND = 100.0, 250


@dataclass(frozen=True)
class ShellChoice:
    kind: Literal["inline", "processes", "realtime", "direct"] = "processes"
    speed: float | None = None  # simulated seconds in a second of wall time, for the last two
    pace: float | None = None  # the most of those that the first two may fly

    @classmethod
    def from_options(
        cls, inline: bool = False, realtime: float | None = None, direct: bool = False, pace: float | None = None
    ) -> "ShellChoice":
        for option, speed in (("--realtime", realtime), ("--pace", pace)):
            if speed is not None and not (speed > 0 and math.isfinite(speed)):
                raise InputError(f"{option} takes a speed above 0, where 1 is real time (got {speed:g})")
        if realtime is None:
            if direct:
                raise InputError("--direct needs --realtime SPEED: in lockstep, packets go through the groundsim")
            return cls("inline" if inline else "processes", pace=pace)
        if pace:
            raise InputError("--pace and --realtime cannot go together: a paced run waits for its agents, and repeats")
        if inline:
            raise InputError("--inline and --realtime cannot go together: real time needs a process for each craft")
        return cls("direct" if direct else "realtime", realtime)

    @property
    def name(self) -> str:
        """As a run's summary gives it."""
        return "realtime" if self.speed else self.kind

    def watched(self, checked: Checked) -> "ShellChoice":
        """At a pace that a person can follow, unless it has a speed already."""
        if self.speed or self.pace:
            return self
        scenario = checked.scenario
        pace = min(scenario.duration / _WATCHED_RUN_WALL_S, _MOST_WATCHED_TICKS_A_SECOND * scenario.tick)
        return replace(self, pace=max(1.0, float(f"{pace:.2g}")))

    def adapt(self, checked: Checked) -> Checked:
        """The scenario with the defaults that depend on the shell."""
        scenario = checked.scenario
        if self.speed and scenario.record.link_window is None:
            window_s = min(60.0, _LONGEST_REALTIME_WINDOW_WALL_S * self.speed)
            if window_s < 10 * scenario.tick:
                adapted = check_tables(scenario.tables(), {"record.link_window": window_s}, Path(), checked.codes)
                return replace(adapted, warnings=checked.warnings)
        return checked
