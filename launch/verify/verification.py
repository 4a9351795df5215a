"""Fly scenarios inline on every core, and set their figures beside the published ones."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ..results.run_folder import RunFailed
from ..scenario.checking import check_scenario, shipped_scenarios
from ..scenario.model import Scenario
from ..shells.child_processes import child_environment
from ..shells.inline import fly_inline
from ..text import phrases

# Flown only when asked for by name.
_TOO_LONG_FOR_ROUTINE = {"spring-mesh-300"}

_PAGE_HEAD = """\
# Validation

Each paper's figures beside ours. `make verify` flies the shipped scenarios and writes this page from their
`[[expect]]` tables, so do not edit it by hand. `orbitswarm verify NAME` flies one scenario, and prints its other
expectations too.

*Accepted* is the range that our figure must stay in for the check to pass. It is set round what our
implementation should give, which is not always what the paper printed. The verdict says whether that agrees with
the paper. Each law's page cites its paper and lists our departures from it.

| Law | Scenario | Figure | Published | Ours | Accepted | Verdict |
|---|---|---|---|---|---|---|
"""


def routine_scenarios() -> list[str]:
    return [name for name in shipped_scenarios() if name not in _TOO_LONG_FOR_ROUTINE]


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


def passed(summary: dict[str, Any]) -> bool:
    return summary["status"] == "complete" and all(e["met"] is not False for e in summary["expectations"])


def validation_page(scenarios: Mapping[str, Scenario], summaries: Mapping[str, dict[str, Any]]) -> str:
    rows = []
    for name in sorted(summaries):
        law = scenarios[name].law.name
        for expectation in summaries[name]["expectations"]:
            if expectation["published"] is not None:
                cells = (
                    name,
                    phrases.expectation_name(expectation),
                    phrases.number(expectation["published"], expectation["unit"]),
                    phrases.number(expectation["measured"], expectation["unit"]),
                    phrases.expectation_bounds(expectation),
                )
                link = f"[{law}](laws/{law}.md)" if law.replace("-", "").isalpha() else "own"
                rows.append(f"| {link} | {' | '.join(map(phrases.markdown_text, cells))} | {_verdict(expectation)} |\n")
    return _PAGE_HEAD + "".join(rows)


def _verdict(expectation: dict[str, Any]) -> str:
    if not expectation["met"]:
        verdict = f"**{phrases.expectation_verdict(expectation).capitalize()}.**"
    else:
        verdict = "Agrees." if expectation["reproduced"] else "**Not reproduced.**"
    return f"{verdict} {phrases.markdown_text(expectation['note'] or '')}".rstrip()
