"""`inject`: a fault for a run that is flying, handed over through its folder."""

import contextlib
import os
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...groundsim.config.fault import FaultSettings
from ...groundsim.record.request_files import flying_host, send_request, take_answer
from ...groundsim.serve.watcher import Watcher
from ..errors import InputError
from ..results.run_folder import Run, open_run
from ..scenario.problems import validate
from ..scenario.time_units import in_seconds, orbit_period_s
from ..scenario.toml_input import parse_value

_LOOK_EVERY_S = 0.02
# A run's folder is made before its groundsim has started, which then writes the first summary.
_STARTING_PATIENCE_S = 30.0


def inject(run: str | os.PathLike[str], fault: Mapping[str, Any] | str) -> dict[str, Any]:
    """Apply a fault now to the run that is flying in a folder, and return it as stored, once it has taken effect.

    `fault` is a `[[fault]]` table with no `at`, or the TOML text of one. Raises InputError if it is refused.
    """
    answer = request_fault(run, fault)
    if answer["warning"]:
        Watcher().warn(answer["warning"])
    return answer["fault"]


def request_fault(run: str | os.PathLike[str], fault: Any, withdraw: threading.Event | None = None) -> dict[str, Any]:
    """The groundsim's answer: the `fault` as stored, its `headline`, and a `warning` or None."""
    flown = open_when_started(run)
    table = _checked(fault, flown)
    if flown.status != "running" or not flying_host(flown.path):
        raise _not_flying(run)
    try:
        request = send_request(flown.path, table)
    except OSError as error:
        raise InputError(f"{run}: injecting a fault takes the right to write there: {error.strerror}") from None
    try:
        while True:
            # Asked first, because a groundsim answers before it goes.
            flying = flying_host(flown.path)
            if answer := take_answer(request):
                break
            if not flying:
                raise _not_flying(run)
            if withdraw and withdraw.is_set():
                raise InputError("it was withdrawn before the run had answered")
            time.sleep(_LOOK_EVERY_S)
    finally:
        with contextlib.suppress(OSError):
            request.unlink()
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    return answer


def open_when_started(run: str | os.PathLike[str]) -> Run:
    folder = Path(run).expanduser()
    with contextlib.suppress(OSError):
        deadline = (folder / "logs").stat().st_mtime + _STARTING_PATIENCE_S
        while not (folder / "summary.json").exists() and 0 < deadline - time.time() < 2 * _STARTING_PATIENCE_S:
            time.sleep(_LOOK_EVERY_S)
    return open_run(run)


def _checked(fault: Any, flown: Run) -> dict[str, Any]:
    """As far as that can be done without the world. The groundsim does the rest."""
    table = parse_value(fault) if isinstance(fault, str) else fault
    if not isinstance(table, Mapping):
        raise InputError(f"""fault: write a table, such as '{{kind="kill",craft=3}}', not {fault!r:.60}""")
    if "at" in table:
        raise InputError("fault.at: an injected fault happens now, so leave `at` out")
    table = in_seconds(FaultSettings, {**table, "at": 0.0}, lambda: orbit_period_s(flown.scenario), "fault.")
    settings = validate(FaultSettings, table, "fault")
    return settings.model_dump(mode="json", exclude_none=True, exclude={"at"})


def _not_flying(run: str | os.PathLike[str]) -> InputError:
    flown = open_run(run)
    if flown.status == "running":
        return InputError(f"{run} is not flying: its groundsim has died, or is of a release that takes no faults")
    return InputError(f"{run} is not flying: it ended at t = {flown.summary['t']:.10g} s ({flown.status})")
