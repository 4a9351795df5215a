"""A study: every combination of the varied keys, times seeds, each checked before any is flown."""

import contextlib
import hashlib
import inspect
import io
import itertools
import json
import math
import operator
import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ....agent.loader.law_code import SHARED, LawCodes
from ....agent.loader.law_names import law_file
from ....protocol.maths.ticks import time_of
from ...errors import InputError
from ...scenario.checking import SHIPPED_FOLDER, Checked, ScenarioSource, check_scenario, find_scenario
from ...scenario.model import Scenario
from ...scenario.portable import law_sources, portable_tables
from ...text.phrases import shell_word
from .values import plain_value, value_text

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Combination:
    """One value for each varied key, and all that a worker needs to fly it."""

    values: dict[str, Any]
    tables: dict[str, Any]
    law_codes: LawCodes
    law_hash: str
    drawn: dict[int, dict[str, float]]  # by seed, and then by key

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
    source: str | None  # as a command takes it; None for a loaded Scenario
    question: dict[str, Any] | None = None  # what a search was asked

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

    def run_command(self, number: int) -> str:
        """What flies a run of a sweep again: a command, or Python where no command can."""
        combination, seed = self.run(number)
        fixed = {key: value for key, value in self.overrides.items() if key != "seed"}
        overrides = fixed | combination.values | {"seed": seed}
        if self.source is None or None in overrides.values():
            return f"run({repr(self.source) if self.source else 'scenario'}, {overrides!r})"
        settings = (f"--set {shlex.quote(f'{key}={value_text(value)}')}" for key, value in overrides.items())
        return " ".join(["orbitswarm run", shell_word(self.source), *settings])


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
    checked = None
    for chosen in itertools.product(*listed.values()):
        values = dict(zip(listed, chosen, strict=True))
        combination, checked = check_combination(_checker(source, overrides), values, values, seed_count)
        twin = combinations.setdefault((combination.scenario_hash(), combination.law_hash), combination)
        if twin is not combination:
            raise InputError(f"{twin.label} and {combination.label} give the same scenario; drop one")
        for warning in checked.warnings:
            warned.setdefault(warning, []).append(combination.label)

    assert checked
    warnings = [warning + _where(labels, len(combinations)) for warning, labels in warned.items()]
    study = _study_of(source, overrides, checked.scenario, seed_count)
    return replace(study, vary=listed, combinations=list(combinations.values()), warnings=warnings)


def empty_study(
    source: ScenarioSource, overrides: Mapping[str, Any], values: dict[str, Any], seed_count: int
) -> tuple[Study, Checked]:
    """For a search to add combinations to, and the scenario that it starts from: that with `values`."""
    overrides = dict(plain_value(overrides))
    _, checked = check_combination(_checker(source, overrides), values, values, seed_count)
    return replace(_study_of(source, overrides, checked.scenario, seed_count), warnings=checked.warnings), checked


def check_combination(
    check: Callable[[dict[str, Any]], Checked], values: dict[str, Any], overrides: dict[str, Any], seed_count: int
) -> tuple[Combination, Checked]:
    """Also gives its first seed as checked, with what any seed is warned of."""

    def check_with(more: dict[str, Any]) -> Checked:
        try:
            # What a law prints as it loads would come once for every run.
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
                return check(overrides | more)
        except InputError as error:
            raise InputError(f"{error}{_context(str(error), values | more)}") from None

    first = check_with({})
    seed = first.scenario.seed
    warnings, drawn = list(dict.fromkeys(first.warnings)), {seed: _drawn(first)}
    # Starts, faults and dispersions are drawn from the seed, so each seed can fail a check of its own.
    for later in range(seed + 1, seed + seed_count):
        checked = check_with({"seed": later})
        drawn[later], known = _drawn(checked), set(map(wording, warnings))
        warnings += [warning for warning in checked.warnings if wording(warning) not in known]
    return _combination(values, first, drawn), replace(first, warnings=warnings)


def wording(warning: str) -> str:
    """Warnings that differ only in their figures are one warning."""
    return "".join(filter(str.isalpha, warning))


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


def _checker(source: ScenarioSource, overrides: dict[str, Any]) -> Callable[[dict[str, Any]], Checked]:
    # Naming the seed takes a loaded scenario back to its nominal values, for every seed to draw from.
    seed = {"seed": source.seed} if isinstance(source, Scenario) else {}
    return lambda more: check_scenario(source, seed | overrides | more)


def _context(error: str, values: dict[str, Any]) -> str:
    context = f"\n  (with {describe(values)})" if values else ""
    if "law.name" in values and re.search(r"law\.(?!name)", error):
        context += (
            "\n  Each law has its own parameters, so vary the whole [law] table, as in\n"
            """  --vary 'law={name="coast"},{name="spring-mesh",layout="ring",spacing=120}'"""
        )
    return context


def _study_of(source: ScenarioSource, overrides: dict[str, Any], scenario: Scenario, seed_count: int) -> Study:
    path = None if isinstance(source, Scenario) else find_scenario(source)
    is_shipped = path is not None and path.parent == SHIPPED_FOLDER
    typed = path and (path.stem if is_shipped else os.path.abspath(path))
    seeds = range(scenario.seed, scenario.seed + seed_count)
    return Study(scenario.name, scenario.description, {}, overrides, seeds, [], [], is_shipped, typed)


def _drawn(checked: Checked) -> dict[str, float]:
    drawn = dict(checked.drawn)
    for index, fault in enumerate(checked.resolved.faults):
        victim = fault.settings.craft
        is_drawn = victim == "random" or (victim == "previous" and f"fault.{index - 1}.craft" in drawn)
        if is_drawn or isinstance(fault.settings.at, tuple):
            if victim is not None:
                drawn[f"fault.{index}.craft"] = fault.craft
            drawn.setdefault(f"fault.{index}.at", time_of(fault.tick, checked.scenario.tick))
    return drawn


def _combination(values: dict[str, Any], checked: Checked, drawn: dict[int, dict[str, float]]) -> Combination:
    checked.refuse_laws_in_main("a worker cannot import a class from your script or notebook; put it in a file")
    sources = {path.removeprefix("law/"): source for path, source in law_sources(checked).items()}
    for craft, law in {law.name: (craft, law) for craft, law in reversed(checked.laws.items())}.values():
        if not law_file(law.name):
            with law.copy:
                installed = _installed_sources(law.law_class)
            sources |= (
                installed if craft == SHARED else {f"{law.name}/{name}": text for name, text in installed.items()}
            )
    law_hash = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    # Where there are dispersions, the worker draws them for its seed.
    tables = portable_tables(checked.nominal if checked.nominal.disperse else checked.scenario)
    return Combination(values, tables, checked.codes, law_hash, drawn)


def _installed_sources(law: type) -> dict[str, bytes]:
    """The law's module and, in a package, those beside it: enough to notice that someone has edited the law."""
    path = Path(inspect.getfile(law))
    files = path.parent.glob("*.py") if (path.parent / "__init__.py").exists() else [path]
    return {file.name: file.read_bytes() for file in files if file.is_file()}


def _where(labels: list[str], combination_count: int) -> str:
    if len(labels) == combination_count:
        return ""
    return f" (with {labels[0]}" + (f", and {len(labels) - 1} more)" if len(labels) > 1 else ")")
