"""`run`: from a scenario to a finished run folder."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...groundsim.serve.watcher import Watcher
from ..errors import InputError
from ..report import write_report
from ..results.new_folder import new_run_folder
from ..results.run_folder import Run, RunFailed
from ..scenario.checking import Checked, ScenarioSource, check_scenario
from ..scenario.portable import law_sources, write_law_sources
from .child_processes import check_processes_fit
from .choice import ShellChoice
from .local import fly_in_processes


def run(
    scenario: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    inline: bool = False,
    realtime: float | None = None,
    direct: bool = False,
    report: bool = True,
    pace: float | None = None,
) -> Run:
    """Fly a scenario file, a shipped name or a loaded Scenario, with a process for each craft.

    `overrides` maps dotted keys to values. `out` is the run folder; by default a new one under `runs/`.
    `pace` holds a lockstep run back to that many times the wall clock.
    Raises InputError before anything starts, and RunFailed if the run cannot finish. On Ctrl-C the
    record is closed before KeyboardInterrupt goes on.
    """
    shell = ShellChoice.from_options(inline, realtime, direct, pace)
    flown = fly(check_scenario(scenario, overrides), shell, Watcher(), out)
    if flown.status == "interrupted":
        raise KeyboardInterrupt
    if report:
        add_report(flown, Watcher())
    if flown.status != "complete":
        raise RunFailed(flown.summary["error"], flown)
    return flown


def fly(
    checked: Checked,
    shell: ShellChoice,
    watcher: Watcher,
    out: str | os.PathLike[str] | None,
    on_folder: Callable[[Path], None] | None = None,
) -> Run:
    """The run, whatever its status. `on_folder` is called when its folder has been made."""
    if shell.kind != "inline":
        check_processes_fit(checked)
    checked = shell.adapt(checked)
    folder = prepare_folder(checked, watcher, out)
    try:
        if on_folder:
            on_folder(folder)
        if shell.kind != "inline":
            return Run(folder, fly_in_processes(checked, shell, folder, watcher))
        # Imported here because it brings in pyarrow, which the launcher of a process run need not wait for.
        from .inline import fly_inline

        return Run(folder, fly_inline(checked, folder, watcher, pace=shell.pace))
    except OSError as error:
        raise RunFailed(f"cannot start the run in {folder}: {error}") from None
    finally:
        watcher.release_terminal()


def prepare_folder(checked: Checked, watcher: Watcher, out: str | os.PathLike[str] | None) -> Path:
    for warning in checked.warnings:
        watcher.warn(warning)
    folder = new_run_folder(checked.scenario.name, out)
    try:
        write_law_sources(law_sources(checked), folder)
    except OSError as error:
        raise InputError(f"cannot write to the run folder {folder}: {error.strerror}") from None
    watcher.started(folder)
    return folder


def add_report(flown: Run, watcher: Watcher) -> Path | None:
    """A report that cannot be written is only a warning: the run itself is safe."""
    try:
        return write_report(flown)
    except (OSError, InputError) as error:
        watcher.warn(f"the report was not written: {error}")
        return None
