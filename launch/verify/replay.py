"""Fly a recorded run again, and find the first tick at which the two part."""

from importlib.metadata import version
from typing import NamedTuple

from ...agent.loader.law_names import BUILT_IN, law_file
from ...groundsim.serve.simulation import library_versions
from ...groundsim.serve.watcher import Watcher
from ...groundsim.world import World
from ..errors import InputError
from ..results.run_folder import Run
from ..scenario.checking import check_scenario
from ..shells.inline import fly_inline
from ..text.phrases import shell_word


class Replayed(NamedTuple):
    digest: str | None  # None if the replay stopped short
    difference: str | None  # None if the runs are identical


def replay_run(recorded: Run, watcher: Watcher) -> Replayed:
    """An incomplete run is replayed as far as its record reaches."""
    if recorded.summary.get("shell") == "realtime":
        raise InputError(
            f"{recorded.path} was flown in real time, which cannot be repeated; "
            f"`orbitswarm run {shell_word(recorded.path)}` flies its scenario in lockstep"
        )
    stored = recorded.scenario
    names = (str(holder.get("law", {}).get("name", "coast")) for holder in (stored, *stored.get("craft", ())))
    for law in dict.fromkeys(name for name in names if name not in BUILT_IN):
        where = recorded.path / law if law_file(law) else law
        watcher.note(f"replay runs the Python code of this run's law, {where}; replay only runs that you trust")
    if recorded.incomplete:
        watcher.note(f"{recorded.incomplete}; the replay goes as far as its last digest")
    changed = _changed_versions(recorded)
    if changed:
        watcher.warn(f"the run was recorded with other versions, so its bits may differ: {changed}")

    last_tick = recorded.summary["ticks"]
    pieces = recorded.pieces("digests", ["t", "digest"])
    rows = (row for piece in pieces for row in zip(piece["t"].to_pylist(), piece["digest"].to_pylist(), strict=True))
    next_row, parted_at = next(rows, None), []

    def should_stop(world: World) -> bool:
        nonlocal next_row
        # Matched by time, because a crash can take a part from the middle.
        if next_row and next_row[0] <= world.t:
            if not world.digest.startswith(next_row[1]):
                parted_at.append(world.t)
            next_row = next(rows, None)
        return bool(parted_at) or world.tick >= last_tick

    try:
        summary = fly_inline(check_scenario(recorded.path / "scenario.toml"), None, watcher, should_stop)
    finally:
        watcher.release_terminal()
    reached_end = summary["ticks"] >= last_tick
    if reached_end and summary["digest"] == recorded.digest:
        return Replayed(summary["digest"], None)
    if summary["status"] == "interrupted" and not parted_at and not reached_end:
        raise KeyboardInterrupt
    difference = f"the replay parts from the recorded run at t = {summary['t']:g} s"
    if summary["error"]:
        difference += f", where it fails: {summary['error']}"
    if (release := recorded.summary.get("versions", {}).get("orbitswarm")) not in (None, version("orbitswarm")):
        difference += f"; orbitswarm {release} flew it, and this release may have corrected a result that it holds"
    if changed:
        difference += f"; these versions have changed: {changed}"
    elif not summary["error"]:
        difference += "; was the folder edited, or does the law use a clock or a random stream other than self.rng?"
    return Replayed(summary["digest"] if reached_end else None, difference)


def _changed_versions(recorded: Run) -> str:
    then, now = recorded.summary.get("versions", {}), library_versions()
    return ", ".join(
        f"{name} {then[name]} is now {now[name]}" for name in now if then.get(name, now[name]) != now[name]
    )
