"""From a file or a shipped name to a scenario that is known to be fit to fly."""

import copy
import os
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...agent.api.law import Law
from ...agent.loader.law_names import BUILT_IN, LawNotFound, law_file, load_law
from ...groundsim.config.top_level import SettingsError
from ...groundsim.physics.translation import Translation
from ...groundsim.scoring.scoreboard import Scoreboard
from ...groundsim.setup.resolved import ResolvedScenario
from ...protocol.contract.settings import suggest
from ...protocol.wire.frames import SENSORS
from ..errors import InputError
from .model import SCENARIO_FORMAT, LawSettings, Scenario
from .toml_input import read_tables, set_value

ScenarioSource = str | os.PathLike[str] | Scenario
Model = TypeVar("Model", bound=BaseModel)

SHIPPED_FOLDER = Path(__file__).parent / "shipped"
_MOST_PROBLEMS_SHOWN = 8


@dataclass(frozen=True)
class Checked:
    """A scenario with all that checking it produced."""

    scenario: Scenario
    law: type[Law]
    resolved: ResolvedScenario
    warnings: list[str]


def shipped_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in SHIPPED_FOLDER.glob("*.toml")))


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """A file, a folder that holds a scenario.toml, or a shipped name, in that order."""
    path, shipped = Path(source).expanduser(), shipped_scenarios()
    for candidate in (path, path / "scenario.toml"):
        if os.path.exists(candidate) and not os.path.isdir(candidate):
            return candidate
    if str(source) in shipped:
        return shipped[str(source)]
    if path.suffix or len(path.parts) != 1:
        raise InputError(f"{source}: there is no such scenario file")
    raise InputError(f"{source}: there is no such file or shipped scenario; {suggest(str(source), shipped)}")


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario. `overrides` maps dotted keys to values, as `--set` does.

    Raises InputError with the file, the key and the cause.
    """
    return check_scenario(source, overrides).scenario


def check_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Checked:
    path = None if isinstance(source, Scenario) else find_scenario(source)
    try:
        if isinstance(source, Scenario):
            return check_tables(source.tables(), overrides or {}, Path.cwd())
        assert path
        name = path.resolve().parent.name if path.name == "scenario.toml" else path.stem
        tables = {"name": name.encode(errors="replace").decode()} | read_tables(path)
        return check_tables(tables, overrides or {}, path.parent)
    except InputError as error:
        label = source.name if isinstance(source, Scenario) else source
        raise InputError(f"{label}: {error}") from None


def check_tables(tables: dict[str, Any], overrides: Mapping[str, Any], folder: Path) -> Checked:
    """`folder` is where a law's file is looked for."""
    scenario = _validate(Scenario, _override(tables, overrides))
    law_name = _absolute_law_name(scenario.law.name, folder, typed="law.name" in overrides)
    law = _load(law_name)
    params = _validate(law.Params, scenario.law.params, "law")
    filled_in = params.model_dump(mode="json", exclude_none=True, by_alias=True)
    if "name" in filled_in:
        raise InputError("law: a law cannot have a parameter called `name`, the key that names the law")
    scenario = scenario.model_copy(update={"law": LawSettings(name=law_name, **filled_in)})
    try:
        make_scorer = law.Scorer and partial(law.Scorer, params)
        resolved = ResolvedScenario(scenario, _sensors(law, params), filled_in, make_scorer)
        Translation(scenario.environment, resolved.swarm, scenario.tick)  # refuses a start inside the Earth
        warnings = resolved.warnings() + [f"law: {warning}" for warning in law.check(params, resolved.setup) or ()]
        Scoreboard(resolved)  # builds the law's scorer, and holds the expectations to its metrics
    except (SettingsError, InputError) as error:
        raise InputError(str(error)) from None
    except ValueError as error:
        raise InputError(f"law: {error}") from None
    except Exception as error:
        raise InputError(f"law: checking it raised {_describe_exception(error)}") from None
    return Checked(scenario, law, resolved, warnings)


def _override(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    written_duration = tables.get("duration")
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        set_value(tables, key, value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value))
    if tables.get("format", SCENARIO_FORMAT) not in (SCENARIO_FORMAT, str(SCENARIO_FORMAT)):
        raise InputError(
            f"format: this orbitswarm reads format {SCENARIO_FORMAT}, not {tables['format']!r:.40}; "
            "a later format needs a newer orbitswarm"
        )
    # The file's expectations speak of the file's duration, so a run cut shorter cannot measure them.
    durations, expectations = (tables.get("duration"), written_duration), tables.get("expect")
    if all(isinstance(d, int | float) for d in durations) and isinstance(expectations, list):
        shortened = durations[0] < durations[1] and "expect" not in overrides  # type: ignore[operator]
        for expectation in expectations:
            if shortened and isinstance(expectation, dict):
                expectation.setdefault("until", written_duration)
    return tables


def _absolute_law_name(name: str, folder: Path, typed: bool) -> str:
    if name.lower().replace("_", "-") in BUILT_IN:
        return name.lower().replace("_", "-")
    if not (file := law_file(name.replace("\\", "/"))):
        return name
    path, class_name = file[0].expanduser(), file[1]
    # A name typed on the command line may be relative to where the user stands.
    base = Path.cwd() if typed and not os.path.exists(folder / path) else folder
    return f"{os.path.abspath(base / path)}:{class_name}"


def _load(law_name: str) -> type[Law]:
    try:
        law = load_law(law_name)
    except LawNotFound as error:
        raise InputError(f"law.name: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"law.name: {law_name} cannot be imported: {_describe_exception(error)}") from None
    if not (isinstance(law.Params, type) and issubclass(law.Params, BaseModel)):
        raise InputError(f"law.name: {law.__name__}.Params must be a subclass of orbitswarm.agent.Params")
    return law


def _sensors(law: type[Law], params: Any) -> list[str]:
    sensors = law.sensors_for(params)
    if isinstance(sensors, str):
        raise InputError(f'law: `sensors` must be a tuple; write ("{sensors}",) with its comma')
    for sensor in sensors:
        if sensor not in SENSORS:
            raise InputError(f"law: there is no sensor {sensor!r}; {suggest(str(sensor), SENSORS)}")
    return list(sensors)


def _describe_exception(error: BaseException) -> str:
    text = f"{type(error).__name__}: {error}"
    package = str(Path(__file__).parents[2])
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(("<", package))]
    if frames and not isinstance(error, SyntaxError) and "importlib" not in frames[-1].filename:
        text += f" ({frames[-1].filename}, line {frames[-1].lineno})"
    return text


def _validate(model: type[Model], tables: Any, *prefix: str) -> Model:
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors(include_url=False):
            key, cause = _describe_problem(problem, tables, prefix)
            # A key that takes several types fails once for each; the first says enough.
            problems.setdefault(key, f"{key}: {cause}" if key else cause)
        raise InputError("\n  ".join(list(problems.values())[:_MOST_PROBLEMS_SHOWN])) from None
    except Exception as error:
        # pydantic passes on whatever a validator raises that is not a ValueError, and a law's may raise anything.
        raise InputError(": ".join([*prefix, f"checking it raised {_describe_exception(error)}"])) from None


def _describe_problem(problem: Any, tables: Any, prefix: tuple[str, ...]) -> tuple[str, str]:
    kind, given = problem["type"], problem["input"]
    path, holder = list(prefix), tables
    for part in problem["loc"]:
        # pydantic also puts the names of a union's members in the location; only real keys are kept.
        if isinstance(holder, dict) and isinstance(part, str) and (part in holder or kind == "missing"):
            holder = holder.get(part)
            path.append(part)
        elif isinstance(holder, list | tuple) and isinstance(part, int) and part < len(holder):
            holder = holder[part]
            path.append(f"[{part}]")
    if kind == "unknown_key":
        path.append(problem["ctx"]["key"])
    key = ".".join(path).replace(".[", "[")
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if kind == "missing":
        cause = "this key is required" if isinstance(given, dict) else f"it has too few values: {given!r:.60}"
    elif kind in ("model_type", "dict_type"):
        cause = f"it must be a table, not {given!r:.60}"
    elif kind == "tuple_type":
        cause = "it must be a list" + (f"; write [[{key}]]" if isinstance(given, dict) else f", not {given!r:.60}")
    elif kind == "too_long":
        cause = f"it has {problem['ctx']['actual_length']} values; the most is {problem['ctx']['max_length']}"
    elif kind != "unknown_key" and not isinstance(given, dict):
        cause += f" (got {given!r:.60})"
    return key, cause
