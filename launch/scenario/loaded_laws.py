"""The laws that a scenario names, loaded on the ground: that of `[law]`, and each craft's own."""

import contextlib
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel

from ...agent.api.law import Law
from ...agent.core.craft import LAW_ERRORS
from ...agent.loader.law_code import LawCode, LawCodes, read_law
from ...agent.loader.law_copy import LawCopy
from ...agent.loader.law_names import BUILT_IN, LawNotFound, law_file
from ...groundsim.config.top_level import SettingsError
from ...protocol.contract.scorer import Setup
from ...protocol.contract.settings import suggest
from ...protocol.wire.frames import SENSORS
from ..errors import InputError
from .model import Scenario, law_key
from .problems import describe_exception
from .toml_input import key_parts


@dataclass(frozen=True)
class LoadedLaw:
    key: str  # of its table, as errors name it
    name: str  # with a file's whole path
    copy: LawCopy  # the ground's own
    law_class: type[Law]

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """For any of the law's own code. What it raises comes out as an InputError."""
        try:
            with self.copy:
                yield
        except (SettingsError, InputError) as error:
            raise InputError(str(error)) from None
        except ValueError as error:
            raise InputError(f"{self.key}: {error}") from None
        except LAW_ERRORS as error:
            raise InputError(f"{self.key}: checking it raised {describe_exception(error)}") from None

    def sensors(self, params: BaseModel) -> list[str]:
        sensors = self.law_class.sensors_for(params)
        if isinstance(sensors, str):
            raise InputError(f'{self.key}: `sensors` must be a tuple; write ("{sensors}",) with its comma')
        for sensor in sensors:
            if sensor not in SENSORS:
                raise InputError(f"{self.key}: there is no sensor {sensor!r}; {suggest(str(sensor), SENSORS)}")
        return list(sensors)

    def warnings(self, params: BaseModel, setup: Setup) -> list[str]:
        # What `check` does to its parameters must not reach the scorer.
        found = self.law_class.check(params.model_copy(deep=True), setup) or ()
        return [f"{self.key}: {warning}" for warning in ([found] if isinstance(found, str) else found)]


def load_laws(scenario: Scenario, locate: Callable[[str, Path], Path], codes: LawCodes) -> dict[int, LoadedLaw]:
    """By craft. `locate` finds a file from its key and the path as written, unless `codes` has it already."""
    laws: dict[int, LoadedLaw] = {}
    by_name: dict[str, LoadedLaw] = {}
    for craft, table in scenario.laws().items():
        key, name = law_key(craft), table.name
        if name.lower().replace("_", "-") in BUILT_IN:
            name = name.lower().replace("_", "-")
        elif file := law_file(name.replace("\\", "/")):
            name = f"{locate('.'.join([*key_parts(key), 'name']), file[0])}:{file[1]}"
        if name not in by_name:
            by_name[name] = _load(key, name, codes.get(craft))
        laws[craft] = replace(by_name[name], key=key)
    return laws


def _load(key: str, name: str, code: LawCode | None) -> LoadedLaw:
    try:
        with LawCopy(code or _beside_its_original(read_law(name))) as law_copy:
            law = law_copy.load()
    except LawNotFound as error:
        raise InputError(f"{key}.name: {error}") from None
    except LAW_ERRORS as error:
        raise InputError(f"{key}.name: {name} cannot be imported: {describe_exception(error)}") from None
    if not (isinstance(law.Params, type) and issubclass(law.Params, BaseModel)):
        raise InputError(f"{key}.name: {law.__name__}.Params must be a subclass of orbitswarm.agent.Params")
    return LoadedLaw(key, name, law_copy, law)


def _beside_its_original(code: LawCode) -> LawCode:
    """A run's stored law looks for its data files where it first stood, unless some have been put in with it."""
    stored = Path(code.folder)
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        is_stored = re.fullmatch(r"law(-\d+)?", stored.name)
        if is_stored and all(path.suffix in (".py", ".pyc") or path.is_dir() for path in stored.rglob("*")):
            original = json.loads((stored.parent / "summary.json").read_bytes())[f"{stored.name}_folder"]
            if os.path.isdir(original):
                return replace(code, folder=original)
    return code
