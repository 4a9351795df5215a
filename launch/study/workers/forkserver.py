"""The process that flies a worker's runs, each in a fresh fork of itself.

A fork costs milliseconds where a new interpreter costs a second. It gives each run clean globals, so that no
row depends on the runs before it, and a law that crashes takes only its own run with it.
"""

import contextlib
import gc
import importlib
import multiprocessing
import os
import signal
import sys
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from ....agent.core.craft import LAW_ERRORS
from ....agent.loader.law_code import LawCodes
from ...errors import InputError
from ...scenario.checking import check_tables
from ...shells.inline import fly_inline
from ...text.phrases import expectation_name
from .run_result import RunResult, never_flown

# On someone else's cluster, a client that was killed cannot dismiss us.
_MOST_IDLE_S = 60.0
_WORTH_PRELOADING = ("numpy.", "scipy.", "orbitswarm.")


def serve(worker: Connection) -> None:
    """Answer each request with a RunResult, or with the exit code of a run that died, until the worker goes."""
    check_tables({"duration": 1, "swarm": {"count": 1}}, {}, Path())  # builds pydantic's validators, once for all
    while worker.poll(_MOST_IDLE_S):
        request = worker.recv()
        gc.freeze()  # or the fork's collector would touch, and so copy, every page
        reader, writer = multiprocessing.Pipe(duplex=False)
        run = multiprocessing.get_context("fork").Process(target=_fly_and_answer, args=(request, writer, worker))
        run.start()
        writer.close()
        while not (ready := wait([reader, worker], timeout=1.0)) and run.is_alive():
            pass
        if worker in ready:
            return
        result, imported = None, []
        with reader, contextlib.suppress(EOFError):
            if reader.poll():
                result, imported = reader.recv()
        run.join()
        worker.send(result or run.exitcode)
        for name in imported:
            with contextlib.suppress(ImportError):
                importlib.import_module(name)


def _fly_and_answer(request: tuple[Any, ...], answers: Connection, worker: Connection) -> None:
    worker.close()
    known = set(sys.modules)
    result = _fly(*request)
    if result["status"] == "interrupted":
        os._exit(128 + signal.SIGINT)
    answers.send((result, [name for name in sys.modules if name not in known and name.startswith(_WORTH_PRELOADING)]))
    os._exit(0)  # without waiting for any thread that the law started


def _fly(tables: dict[str, Any], seed: int, codes: LawCodes | None, import_path: list[str]) -> RunResult:
    sys.path += [folder for folder in import_path if folder not in sys.path]

    def portable(error: str) -> str:
        for folder in sorted({code.folder for code in (codes or {}).values() if code.folder}, reverse=True):
            error = error.replace(f"{folder}{os.sep}", "")
        return error

    try:
        summary = fly_inline(check_tables(tables, {"seed": seed}, Path(), codes))
    except InputError as error:
        return never_flown(f"the worker could not load the scenario: {portable(str(error))}")
    except LAW_ERRORS as error:
        return never_flown(portable(f"{type(error).__name__}: {error}"), lost=False)
    # A failed run's figures speak of only a part of it, and would pass unseen into a mean.
    complete = summary["status"] == "complete"
    metrics, units = (summary["metrics"], summary["units"]) if complete else ({}, {})
    expectations = summary["expectations"] if complete else []
    return RunResult(
        status=summary["status"],
        error=summary["error"] and portable(summary["error"]),
        digest=summary["digest"],
        metrics=metrics,
        units={name: units[name] for name in metrics if units.get(name)},
        headline=summary.get("headline", []),
        expectations=[
            {"name": expectation_name(e), **{key: e[key] for key in ("statistic", "unit", "measured", "met")}}
            for e in expectations
        ],
        warnings=summary["warnings"],
        versions=summary["versions"],
    )


if __name__ == "__main__":
    try:
        serve(Connection(int(sys.argv[1])))
    finally:
        # We lead a process group, which holds the run in flight and anything that its law started.
        os.killpg(os.getpid(), signal.SIGKILL)
