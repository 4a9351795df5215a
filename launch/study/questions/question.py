"""What `find` and `stress` share: a study that grows by a round of runs at a time."""

import contextlib
import copy
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from ....groundsim.record.files import write_whole
from ...errors import InputError
from ...results.run_folder import RunFailed
from ...scenario.checking import Checked, check_tables
from ...scenario.model import Scenario
from ...scenario.time_units import orbit_period_s, seconds
from ...scenario.toml_input import set_value
from ..plan.grid import Combination, Study, check_combination

if TYPE_CHECKING:
    import pandas as pd

    from ..table.results_table import Results

Probe = tuple[dict[str, Any], dict[str, Any]]
"""The values that name a combination in the table, and the overrides that fly it."""


@dataclass(frozen=True)
class Finding:
    value: float | None
    sentence: str
    details: dict[str, Any]  # the rest of answer.json
    overrides: dict[str, Any] | None  # that fly the value


@dataclass(frozen=True)
class Answer:
    """What `find` and `stress` give."""

    value: float | None
    """The key's value, or the worst metric. None if there is no answer, and then `sentence` says why."""
    sentence: str
    faults: list[dict[str, Any]]
    """Those that `stress` added, as [[fault]] tables."""
    folder: Path
    details: dict[str, Any] = field(repr=False)
    """All of answer.json."""
    rows: "pd.DataFrame" = field(repr=False, compare=False)


class Question(ABC):
    """Each round depends only on the results before it, so resuming is asking again with those already saved."""

    def __init__(self, study: Study, base: Checked, tables: dict[str, Any]) -> None:
        self.study = study
        self.finding: Finding | None = None
        self._base, self._tables = base, tables
        self._add_round()

    def advance(self, results: "Results") -> None:
        """Given every run so far, add a round to `study`, or set `finding`."""
        self._tell(results)
        if not self._probes():
            self.finding = self._conclude(results)
            return
        try:
            self._add_round()
        except InputError as error:
            raise RunFailed(f"the search came to a value that the scenario refuses: {error}") from None

    def write_answer(self, folder: Path) -> None:
        assert self.finding
        if self.finding.overrides is None:
            (folder / "answer.toml").unlink(missing_ok=True)
        else:
            write_whole(folder / "answer.toml", tomli_w.dumps(self._answer_tables(self.finding.overrides)).encode())
        write_whole(folder / "answer.json", (json.dumps(self.answer_document(), indent=1) + "\n").encode())

    def answer_document(self) -> dict[str, Any]:
        assert self.finding
        return {"value": self.finding.value, "sentence": self.finding.sentence} | self.finding.details

    @abstractmethod
    def expected_runs(self) -> int:
        """In the whole study, as far as can be told now."""

    @abstractmethod
    def round_text(self) -> str:
        """What the latest round tries."""

    @abstractmethod
    def _probes(self) -> list[Probe]: ...

    @abstractmethod
    def _tell(self, results: "Results") -> None: ...

    @abstractmethod
    def _conclude(self, results: "Results") -> Finding: ...

    def _check(self, overrides: Mapping[str, Any]) -> Checked:
        # From what was read at the start, so that a file edited meanwhile changes nothing.
        return check_tables(self._tables, overrides, Path(), self._base.codes)

    def _combination(self, values: dict[str, Any], overrides: dict[str, Any]) -> Combination:
        return check_combination(self._check, values, overrides, len(self.study.seeds))[0]

    def _add_round(self) -> None:
        combinations = self.study.combinations + [self._combination(*probe) for probe in self._probes()]
        vary = {key: [each.values.get(key) for each in combinations] for key in self.study.vary}
        self.study = replace(self.study, vary=vary, combinations=combinations)

    def _answer_tables(self, overrides: dict[str, Any]) -> dict[str, Any]:
        tables = copy.deepcopy(self._tables)
        for key, value in overrides.items():
            set_value(tables, key, value)
        return tables


def number_pair(name: str, pair: Any, scenario: Callable[[], Scenario]) -> tuple[float, float]:
    """A finite low and high, from two numbers or from the text LOW:HIGH. Times may have units."""
    ends = seconds(
        name, pair.split(":") if isinstance(pair, str) else pair, lambda: orbit_period_s(scenario().tables())
    )
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        low, high = map(float, ends)
        if 0 <= high - low < math.inf:
            return low, high
    raise InputError(f"{name}: give two finite numbers, the lower first, as in 10:500 (got {pair!r:.60})")
