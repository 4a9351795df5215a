"""From a file or a shipped name to a scenario that is known to be fit to fly."""

import contextlib
import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ...agent.api.law import Law
from ...agent.loader.law_code import SHARED, LawCodes
from ...agent.loader.law_copy import LawCopy
from ...agent.safety.promise import safety_warnings
from ...groundsim.config.swarm import LawSettings
from ...groundsim.physics.translation import Translation
from ...groundsim.radio.review import idle_key_warnings
from ...groundsim.scoring.scoreboard import Scoreboard
from ...groundsim.setup.orbit_warnings import orbit_warnings
from ...groundsim.setup.resolved import LawNeeds, ResolvedScenario
from ...groundsim.setup.setup_warnings import scenario_warnings
from ...protocol.contract.settings import suggest
from ..errors import InputError
from .craft_ephemerides import read_ephemerides
from .dispersions import draw_dispersions
from .law_parameters import storable, validate_parameters
from .loaded_laws import LoadedLaw, load_laws
from .model import SCENARIO_FORMAT, Draw, Scenario
from .problems import validate
from .time_units import in_seconds, orbit_period_s, seconds
from .toml_input import key_parts, read_tables, set_value

ScenarioSource = str | os.PathLike[str] | Scenario

SHIPPED_FOLDER = Path(__file__).parent / "shipped"


@dataclass(frozen=True)
class Checked:
    """A scenario with all that checking it produced."""

    scenario: Scenario
    laws: dict[int, LoadedLaw]  # by craft, and that of [law] under SHARED
    resolved: ResolvedScenario
    warnings: list[str]
    nominal: Scenario  # before any draw, and with the law's parameters as they were written
    drawn: dict[str, float]  # by `disperse`
    ephemerides: dict[int, Path]  # the file that each craft's start was read from

    @property
    def law(self) -> type[Law]:
        return self.laws[SHARED].law_class

    @property
    def law_copy(self) -> LawCopy:
        """The scorer runs inside it."""
        return self.laws[SHARED].copy

    @property
    def codes(self) -> LawCodes:
        return {craft: law.copy.code for craft, law in self.laws.items()}

    def refuse_laws_in_main(self, why: str) -> None:
        for law in self.laws.values():
            if law.law_class.__module__ == "__main__":
                raise InputError(f"{law.key}.name: {why}")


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
    codes: LawCodes | None = None,
    as_written: bool = False,
) -> Checked:
    """`folder` is where an ephemeris is looked for, and a law's file unless `codes` has it already.

    Tables that are not `as_written` by a user may be those of a run that was shortened earlier.
    """
    locate = partial(_locate, folder=folder, overrides=overrides)
    overridden = _override(tables, overrides)
    warnings = _stale_start_warnings(overridden, overrides)
    ephemerides, found = read_ephemerides(overridden, locate)
    warnings += found
    period = cache(partial(orbit_period_s, overridden))
    overridden = in_seconds(Scenario, overridden, period)
    written_s = seconds("duration", tables.get("duration"), period) if "duration" in overrides else None
    shortened = _keep_expectations_of_whole_run(overridden, written_s, overrides)
    scenario = validate(Scenario, overridden)
    if scenario.environment.full_model and "epoch" not in overridden:
        raise InputError('epoch: gravity = "earth" needs the date, as in epoch = 2026-06-18T00:00:00Z, or an ephemeris')

    laws = load_laws(scenario, locate, codes or {})
    written = {}
    for craft, table in scenario.laws().items():
        written[craft] = in_seconds(laws[craft].law_class.Params, table.params, period, f"{laws[craft].key}.")
    params, stored = _validate_parameters(laws, written)
    nominal, drawn = _with_laws(scenario, laws, {craft: storable(table) for craft, table in written.items()}), {}
    try:
        if nominal.disperse:
            drawn_tables, drawn = draw_dispersions(nominal, laws)
            scenario = validate(Scenario, drawn_tables)
            params, stored = _validate_parameters(laws, {craft: law.params for craft, law in scenario.laws().items()})
        scenario = _with_laws(scenario, laws, stored)
        resolved, found = _resolve(scenario, laws, params, may_be_shortened=shortened or not as_written)
    except InputError as error:
        raise InputError(f"{error}{_after_drawing(nominal, drawn)}") from None
    if nominal.disperse:
        scenario.remember(Draw(nominal.tables(), scenario.tables()))
    warnings += _replaced_by_a_draw(nominal, overrides, drawn) + found
    return Checked(scenario, laws, resolved, warnings, nominal, drawn, ephemerides)


def _validate_parameters(
    laws: dict[int, LoadedLaw], written: dict[int, dict[str, Any]]
) -> tuple[dict[int, BaseModel], dict[int, dict[str, Any]]]:
    params, stored = {}, {}
    for craft, law in laws.items():
        with law.running():
            params[craft], stored[craft] = validate_parameters(law.law_class.Params, written[craft], law.key)
    return params, stored


def _with_laws(scenario: Scenario, laws: dict[int, LoadedLaw], parameters: dict[int, dict[str, Any]]) -> Scenario:
    tables = {craft: LawSettings.model_construct(name=law.name, **parameters[craft]) for craft, law in laws.items()}
    listed = [own.model_copy(update={"law": tables[i]}) if own.law else own for i, own in enumerate(scenario.craft)]
    return scenario.model_copy(update={"law": tables[SHARED], "craft": tuple(listed)})


def _resolve(
    scenario: Scenario, laws: dict[int, LoadedLaw], params: dict[int, BaseModel], may_be_shortened: bool
) -> tuple[ResolvedScenario, list[str]]:
    """With the warnings of the world, of each law and of the scorer."""
    needs, shared = {}, laws[SHARED]
    for craft, table in scenario.laws().items():
        with laws[craft].running():
            needs[craft] = LawNeeds(laws[craft].sensors(params[craft]), table.params)
    with shared.running():
        # What one scorer does to its parameters must not reach the next.
        scorer_class = shared.law_class.Scorer
        make_scorer = scorer_class and (lambda setup: scorer_class(params[SHARED].model_copy(deep=True), setup))
        resolved = ResolvedScenario(scenario, needs[SHARED], needs, make_scorer)
        translation = Translation(scenario.environment, resolved.swarm)  # refuses a start inside the Earth
        warnings = [*scenario_warnings(resolved, may_be_shortened), *orbit_warnings(resolved, translation.drag)]
        warnings += idle_key_warnings(scenario)
        if resolved.safety:
            warnings += safety_warnings(resolved.safety, resolved.setup, resolved.obstacles.rows_at(0.0))
    # Once for each law and its parameters, under the key of the first craft that flies them.
    distinct = {(law.name, repr(needs[craft].params)): craft for craft, law in reversed(laws.items())}
    for craft in sorted(distinct.values()):
        with laws[craft].running():
            # `check` judges the design, which knows only nominal craft. The scorer is given the true ones.
            warnings += laws[craft].warnings(
                params[craft], replace(resolved.setup_copy(), craft=resolved.swarm.briefed)
            )
    with shared.running():
        warnings += Scoreboard(resolved).warnings  # builds the scorer, and holds the expectations to its metrics
    return resolved, warnings


def _stale_start_warnings(tables: dict[str, Any], overrides: Mapping[str, Any]) -> list[str]:
    if "epoch" in overrides:
        listed = tables.get("craft")
        if isinstance(listed, list) and any(isinstance(craft, dict) and "state_eci" in craft for craft in listed):
            return ["epoch: a start given as `state_eci` stays as it is; only an `ephemeris` is brought to a new epoch"]
    return []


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


def _locate(key: str, path: Path, folder: Path, overrides: Mapping[str, Any]) -> Path:
    """A file that a key names. One typed on the command line may be relative to where the user stands."""
    path, typed = path.expanduser(), key in (".".join(key_parts(given)) for given in overrides)
    return Path(os.path.abspath((Path.cwd() if typed and not os.path.exists(folder / path) else folder) / path))
