"""Fly scenarios inline on every core, and say which fail their expectations."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ...groundsim.earth.library import is_installed
from ..errors import InputError
from ..results.run_folder import RunFailed
from ..scenario.checking import check_scenario, load_scenario, shipped_scenarios
from ..scenario.model import Scenario
from ..scenario.toml_input import read_tables
from ..shells.child_processes import child_environment
from ..shells.inline import fly_inline
from ..text import phrases

# Flown only when asked for by name.
_TOO_LONG_FOR_ROUTINE = {"spring-mesh-300"}


def routine_scenarios() -> list[str]:
    return [name for name in shipped_scenarios() if name not in _TOO_LONG_FOR_ROUTINE]


def lacks_the_extra(name: str) -> bool:
    """Whether a shipped scenario needs orbitswarm[earth], and that is not installed."""
    gravity = read_tables(shipped_scenarios()[name]).get("environment", {}).get("gravity")
    return gravity == "earth" and not is_installed()


def fly_all(scenarios: Mapping[str, Scenario]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each name with its summary, as they finish."""
    if len(scenarios) == 1:
        yield from ((name, _fly(scenario)) for name, scenario in scenarios.items())
        return
    os.environ.update(child_environment())
    # The longest first, so that no core is left alone with a long one at the end.
    by_length = sorted(scenarios, key=lambda name: -(scenarios[name].count + 4) * scenarios[name].last_tick)
    workers = min(len(scenarios), os.cpu_count() or 1)
    ignore_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), **ignore_ctrl_c) as pool:
        try:
            names = {pool.submit(_fly, scenarios[name]): name for name in by_length}
            for future in as_completed(names):
                yield names[future], future.result()
        except BrokenProcessPool:
            raise RunFailed("a process that was flying a scenario was killed") from None
        finally:
            for worker in multiprocessing.active_children():
                worker.kill()


def _fly(scenario: Scenario) -> dict[str, Any]:
    return fly_inline(check_scenario(scenario))


def is_shortened(name: str, overrides: Mapping[str, Any], scenario: Scenario) -> bool:
    """Whether an override of `duration` ends the run sooner than its file would."""
    if "duration" not in overrides:
        return False
    try:
        whole = load_scenario(name, {key: value for key, value in overrides.items() if key != "duration"})
    except InputError:
        return False  # the file has no duration that could be flown
    return scenario.duration < whole.duration


def failures(summary: dict[str, Any], shortened: bool) -> list[str]:
    """Why a run fails. What it could not measure counts, unless the user cut it short."""
    if summary["status"] != "complete":
        return ["the run did not complete"]
    return [
        f"{phrases.expectation_name(e)}: {phrases.expectation_verdict(e).lower()}"
        for e in summary["expectations"]
        if e["met"] is False or (e["met"] is None and not shortened)
    ]
