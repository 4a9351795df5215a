"""A study: every combination of the varied keys, times seeds, each checked before any is flown."""

import contextlib
import hashlib
import inspect
import io
import itertools
import json
import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agent.loader.law_code import LawCode
from ..errors import InputError
from ..scenario.checking import SHIPPED_FOLDER, Checked, ScenarioSource, check_scenario, find_scenario
from ..scenario.model import Scenario
from ..scenario.portable import law_sources, portable_tables
from .values import plain_value, value_text

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Combination:
    """One value for each varied key, and all that a worker needs to fly it."""

    values: dict[str, Any]
    tables: dict[str, Any]
    law_code: LawCode
    law_hash: str

    @property
    def label(self) -> str:
        return describe(self.values)

    def scenario_hash(self) -> str:
        """Of all that can change a row but the seed and the law's code."""
        flown = {key: value for key, value in self.tables.items() if key not in ("name", "description", "seed")}
        return hashlib.sha256(json.dumps(flown, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Study:
    """Runs are numbered through the combinations, with the seed changing fastest."""

    name: str
    description: str
    vary: dict[str, list[Any]]
    overrides: dict[str, Any]
    seeds: range
    combinations: list[Combination]
    warnings: list[str]
    is_shipped: bool

    @property
    def run_count(self) -> int:
        return len(self.combinations) * len(self.seeds)

    def run(self, number: int) -> tuple[Combination, int]:
        """A run's combination and seed."""
        combination, seed = divmod(number, len(self.seeds))
        return self.combinations[combination], self.seeds[seed]

    def run_label(self, number: int) -> str:
        combination, seed = self.run(number)
        return describe(combination.values | {"seed": seed})


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())


def check_study(
    source: ScenarioSource, vary: Mapping[str, Iterable[Any]], overrides: Mapping[str, Any], seed_count: int
) -> Study:
    overrides = dict(plain_value(overrides))
    if not isinstance(vary, Mapping):
        raise InputError("vary: it must map keys to lists of values, as in {'link.loss': [0, 0.1]}")
    listed = {key: _listed_values(key, values, overrides) for key, values in vary.items()}
    seed_count = positive_count("seeds", seed_count)
    if (run_count := math.prod(map(len, listed.values())) * seed_count) > MAX_RUNS:
        raise InputError(f"the study has {run_count:,} runs; the limit is {MAX_RUNS:,}, so split it")

    combinations: dict[tuple[str, str], Combination] = {}
    warned: dict[str, list[str]] = {}
    scenario = None
    for chosen in itertools.product(*listed.values()):
        values = dict(zip(listed, chosen, strict=True))
        # What a law prints as it loads would come once for every run.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            checked = _check(source, overrides, values)
            combination = _combination(values, checked)
            scenario, warnings = checked.scenario, list(checked.warnings)
            # Starts and faults are drawn from the seed, so each seed can fail a check of its own.
            for seed in range(scenario.seed + 1, scenario.seed + seed_count):
                warnings += _check(source, overrides, values | {"seed": seed}).warnings
        twin = combinations.setdefault((combination.scenario_hash(), combination.law_hash), combination)
        if twin is not combination:
            raise InputError(f"{twin.label} and {combination.label} give the same scenario; drop one")
        for warning in dict.fromkeys(warnings):
            warned.setdefault(warning, []).append(combination.label)

    assert scenario
    return Study(
        scenario.name,
        scenario.description,
        listed,
        overrides,
        range(scenario.seed, scenario.seed + seed_count),
        list(combinations.values()),
        [warning + _where(labels, len(combinations)) for warning, labels in warned.items()],
        not isinstance(source, Scenario) and find_scenario(source).parent == SHIPPED_FOLDER,
    )


def positive_count(name: str, count: Any) -> int:
    with contextlib.suppress(TypeError):
        if operator.index(count) >= 1:
            return operator.index(count)
    raise InputError(f"{name}: it must be a whole number, 1 or more (got {count!r:.60})")


def _listed_values(key: str, values: Any, overrides: Mapping[str, Any]) -> list[Any]:
    if key == "seed":
        raise InputError("seed: it is not varied like a key; --seeds N flies N seeds, counting from --set seed=")
    if key in overrides:
        raise InputError(f"{key}: it is both varied and set; drop one")
    if isinstance(values, str | bytes | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise InputError(f"{key}: give a list of values to vary it over, not {values!r:.60}")
    if not (listed := [plain_value(value) for value in itertools.islice(values, MAX_RUNS + 1)]):
        raise InputError(f"{key}: there are no values to vary it over")
    return listed


def _check(source: ScenarioSource, overrides: dict[str, Any], values: dict[str, Any]) -> Checked:
    try:
        return check_scenario(source, overrides | values)
    except InputError as error:
        raise InputError(f"{error}\n  (with {describe(values)})" if values else str(error)) from None


def _combination(values: dict[str, Any], checked: Checked) -> Combination:
    if checked.law.__module__ == "__main__":
        raise InputError("law.name: a worker cannot import a class from your script or notebook; put it in a file")
    with checked.law_copy:
        sources = law_sources(checked) or _installed_sources(checked.law)
    law_hash = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    return Combination(values, portable_tables(checked.scenario), checked.code, law_hash)


def _installed_sources(law: type) -> dict[str, bytes]:
    """The law's module and, in a package, those beside it: enough to notice that someone has edited the law."""
    path = Path(inspect.getfile(law))
    files = path.parent.glob("*.py") if (path.parent / "__init__.py").exists() else [path]
    return {file.name: file.read_bytes() for file in files if file.is_file()}


def _where(labels: list[str], combination_count: int) -> str:
    if len(labels) == combination_count:
        return ""
    return f" (with {labels[0]}" + (f", and {len(labels) - 1} more)" if len(labels) > 1 else ")")
