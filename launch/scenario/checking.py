"""From a file or a shipped name to a scenario that is known to be fit to fly."""

import contextlib
import copy
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ...agent.api.law import Law
from ...agent.core.craft import LAW_ERRORS
from ...agent.loader.law_code import LawCode, read_law
from ...agent.loader.law_copy import LawCopy
from ...agent.loader.law_names import BUILT_IN, LawNotFound, law_file
from ...agent.safety.promise import safety_warnings
from ...groundsim.config.top_level import SettingsError
from ...groundsim.physics.translation import Translation
from ...groundsim.radio.review import idle_key_warnings
from ...groundsim.scoring.scoreboard import Scoreboard
from ...groundsim.setup.resolved import ResolvedScenario
from ...groundsim.setup.setup_warnings import scenario_warnings
from ...protocol.contract.settings import suggest
from ...protocol.wire.frames import SENSORS
from ..errors import InputError
from .dispersions import draw_dispersions
from .law_parameters import storable, validate_parameters
from .model import SCENARIO_FORMAT, Draw, LawSettings, Scenario
from .problems import describe_exception, validate
from .toml_input import key_parts, read_tables, set_value

ScenarioSource = str | os.PathLike[str] | Scenario

SHIPPED_FOLDER = Path(__file__).parent / "shipped"


@dataclass(frozen=True)
class Checked:
    """A scenario with all that checking it produced."""

    scenario: Scenario
    law: type[Law]
    law_copy: LawCopy  # the ground's own, inside which the law's scorer runs
    resolved: ResolvedScenario
    warnings: list[str]
    nominal: Scenario  # before any draw, and with the law's parameters as they were written
    drawn: dict[str, float]  # by `disperse`

    @property
    def code(self) -> LawCode:
        return self.law_copy.code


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
            return _check_loaded(source, overrides or {})
        assert path
        name = path.resolve().parent.name if path.name == "scenario.toml" else path.stem
        misgivings: list[str] = []
        tables = {"name": name.encode(errors="replace").decode()} | read_tables(path, misgivings.append)
        is_a_runs = (path.parent / "summary.json").exists() and path.name == "scenario.toml"
        checked = check_tables(tables, overrides or {}, path.parent, as_written=not is_a_runs)
        checked.warnings.extend(misgivings)
        return checked
    except InputError as error:
        label = source.name if isinstance(source, Scenario) else source
        raise InputError(f"{label}: {error}") from None


def _check_loaded(scenario: Scenario, overrides: Mapping[str, Any]) -> Checked:
    """It keeps what was drawn for it, unless it is given a seed or dispersions. Those start from nominal values."""
    if not scenario.draw or any(key_parts(key)[0] in ("seed", "disperse") for key in overrides):
        return check_tables(scenario.undrawn_tables(), overrides, Path.cwd())
    checked = check_tables(scenario.tables(), overrides, Path.cwd())
    checked.scenario.remember(scenario.draw)
    return checked


def check_tables(
    tables: dict[str, Any],
    overrides: Mapping[str, Any],
    folder: Path,
    code: LawCode | None = None,
    as_written: bool = False,
) -> Checked:
    """`folder` is where a law's file is looked for, unless its `code` has been read already.

    Tables that are not `as_written` by a user may be those of a run that was shortened earlier.
    """
    overridden = _override(tables, overrides)
    shortened = _keep_expectations_of_whole_run(overridden, tables.get("duration"), overrides)
    scenario = validate(Scenario, overridden)
    law_name = _absolute_law_name(scenario.law.name, folder, typed="law.name" in overrides)
    law_copy, law = _load(law_name, code)
    nominal, drawn = scenario, dict[str, float]()
    try:
        with law_copy:
            params, table = validate_parameters(law.Params, scenario.law.params)
            nominal = _with_law(scenario, law_name, storable(scenario.law.params))
            if nominal.disperse:
                drawn_tables, drawn = draw_dispersions(nominal, law.Params)
                scenario = validate(Scenario, drawn_tables)
                params, table = validate_parameters(law.Params, scenario.law.params)
            scenario = _with_law(scenario, law_name, table)
            # What `check` or one scorer does to its parameters must not reach the next.
            scorer_class = law.Scorer
            make_scorer = scorer_class and (lambda setup: scorer_class(params.model_copy(deep=True), setup))
            resolved = ResolvedScenario(scenario, _sensors(law, params), table, make_scorer)
            Translation(scenario.environment, resolved.swarm, scenario.tick)  # refuses a start inside the Earth
            warnings = list(scenario_warnings(resolved, may_be_shortened=shortened or not as_written))
            warnings += idle_key_warnings(scenario)
            if resolved.safety:
                warnings += safety_warnings(resolved.safety, resolved.setup, resolved.obstacles.rows_at(0.0))
            warnings += _replaced_by_a_draw(nominal, overrides, drawn)
            # `check` judges the design, which knows only nominal craft. The scorer is given the true ones.
            as_briefed = replace(resolved.setup_copy(), craft=resolved.swarm.briefed)
            laws_own = law.check(params.model_copy(deep=True), as_briefed) or ()
            warnings += [f"law: {warning}" for warning in ([laws_own] if isinstance(laws_own, str) else laws_own)]
            warnings += Scoreboard(resolved).warnings  # builds the scorer, and holds the expectations to its metrics
    except (SettingsError, InputError) as error:
        raise InputError(f"{error}{_after_drawing(nominal, drawn)}") from None
    except ValueError as error:
        raise InputError(f"law: {error}{_after_drawing(nominal, drawn)}") from None
    except LAW_ERRORS as error:
        raise InputError(f"law: checking it raised {describe_exception(error)}") from None
    if nominal.disperse:
        scenario.remember(Draw(nominal.tables(), scenario.tables()))
    return Checked(scenario, law, law_copy, resolved, warnings, nominal, drawn)


def _with_law(scenario: Scenario, name: str, parameters: dict[str, Any]) -> Scenario:
    return scenario.model_copy(update={"law": LawSettings.model_construct(name=name, **parameters)})


def _after_drawing(nominal: Scenario, drawn: dict[str, float]) -> str:
    keys = ", ".join(dispersion.key for dispersion in nominal.disperse)
    return f"\n  (after seed {nominal.seed} drew {keys})" if drawn else ""


def _replaced_by_a_draw(nominal: Scenario, overrides: Mapping[str, Any], drawn: dict[str, float]) -> list[str]:
    ranged = [".".join(key_parts(dispersion.key)) for dispersion in nominal.disperse if dispersion.range]
    keys = (".".join(key_parts(key)) for key in overrides)
    return [
        f"{key}: the value given is only nominal, because [[disperse]] draws the one flown from a range"
        for key in keys
        if key in drawn and any(fnmatchcase(key, pattern) for pattern in ranged)
    ]


def _override(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        set_value(tables, key, value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value))
    if tables.get("format", SCENARIO_FORMAT) not in (SCENARIO_FORMAT, str(SCENARIO_FORMAT)):
        raise InputError(
            f"format: this orbitswarm reads format {SCENARIO_FORMAT}, not {tables['format']!r:.40}; "
            "a later format needs a newer orbitswarm"
        )
    return tables


def _keep_expectations_of_whole_run(tables: dict[str, Any], written_s: Any, overrides: Mapping[str, Any]) -> bool:
    """A file's expectations speak of its own duration, so a run cut shorter cannot measure them. True if it is."""
    with contextlib.suppress(TypeError, ValueError, KeyError, AttributeError, OverflowError):  # for validation to name
        if float(tables["duration"]) < float(written_s) and "expect" not in overrides:
            for expectation in tables.get("expect", ()):
                expectation.setdefault("until", max(float(written_s), float(expectation.get("after") or 0)))
            return True
    return False


def _absolute_law_name(name: str, folder: Path, typed: bool) -> str:
    if name.lower().replace("_", "-") in BUILT_IN:
        return name.lower().replace("_", "-")
    if not (file := law_file(name.replace("\\", "/"))):
        return name
    path, class_name = file[0].expanduser(), file[1]
    # A name typed on the command line may be relative to where the user stands.
    base = Path.cwd() if typed and not os.path.exists(folder / path) else folder
    return f"{os.path.abspath(base / path)}:{class_name}"


def _load(law_name: str, code: LawCode | None) -> tuple[LawCopy, type[Law]]:
    try:
        with LawCopy(code or _beside_its_original(read_law(law_name))) as law_copy:
            law = law_copy.load()
    except LawNotFound as error:
        raise InputError(f"law.name: {error}") from None
    except LAW_ERRORS as error:
        raise InputError(f"law.name: {law_name} cannot be imported: {describe_exception(error)}") from None
    if not (isinstance(law.Params, type) and issubclass(law.Params, BaseModel)):
        raise InputError(f"law.name: {law.__name__}.Params must be a subclass of orbitswarm.agent.Params")
    return law_copy, law


def _beside_its_original(code: LawCode) -> LawCode:
    """A run's stored law looks for its data files where it first stood, unless some have been put in with it."""
    stored = Path(code.folder)
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if stored.name == "law" and all(path.suffix in (".py", ".pyc") or path.is_dir() for path in stored.rglob("*")):
            original = json.loads((stored.parent / "summary.json").read_bytes())["law_folder"]
            if os.path.isdir(original):
                return replace(code, folder=original)
    return code


def _sensors(law: type[Law], params: Any) -> list[str]:
    sensors = law.sensors_for(params)
    if isinstance(sensors, str):
        raise InputError(f'law: `sensors` must be a tuple; write ("{sensors}",) with its comma')
    for sensor in sensors:
        if sensor not in SENSORS:
            raise InputError(f"law: there is no sensor {sensor!r}; {suggest(str(sensor), SENSORS)}")
    return list(sensors)
