"""Times written with a unit, such as "90 min" or "2 orbits". They become seconds before anything is validated."""

import math
import re
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from ...groundsim.config.environment import Environment
from ...groundsim.config.swarm import CraftSettings
from ...groundsim.config.top_level import SettingsError
from ...groundsim.setup.reference_point import orbit_through
from ...protocol.contract.settings import annotation_leaves
from ...protocol.maths.earth import Orbit
from ..errors import InputError
from .dotted_keys import value_at
from .problems import validate

TIME_PATTERN = r"^\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*([A-Za-z]+)\s*$"

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
OrbitPeriod = Callable[[], float]


def in_seconds(model: type[BaseModel], table: Any, period: OrbitPeriod, prefix: str = "") -> Any:
    """The table, with every time that `model` or a table within it declares. The rest is left for validation."""
    if isinstance(table, list | tuple):
        return type(table)(in_seconds(model, item, period, f"{prefix[:-1]}[{i}].") for i, item in enumerate(table))
    if not isinstance(table, dict):
        return table
    converted = dict(table)
    for name, field in model.model_fields.items():
        if (key := field.alias or name) not in table:
            continue
        value, leaves, extra = table[key], list(annotation_leaves(field.annotation)), field.json_schema_extra
        unit = extra.get("unit") if isinstance(extra, dict) else None
        if inner := [leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel)]:
            converted[key] = in_seconds(inner[0], value, period, f"{prefix}{key}.")
        elif unit in ("s", "the key's") and str not in leaves:
            converted[key] = seconds(prefix + key, value, period)
        elif unit == "s, m" and isinstance(value, list):
            converted[key] = [
                [*seconds(prefix + key, row[:1], period), *row[1:]] if isinstance(row, list) else row for row in value
            ]
    return converted


def seconds(key: str, value: Any, period: OrbitPeriod) -> Any:
    """A time or a list of them. Anything that has no unit is returned as it is."""
    if isinstance(value, list | tuple):
        return [seconds(key, item, period) for item in value]
    if not (isinstance(value, str) and len(value) < 100 and (match := re.match(TIME_PATTERN, value))):
        return value
    count, unit = float(match[1]), match[2].lower()
    if unit in ("orbit", "orbits"):
        return count * period()
    if unit not in _SECONDS:
        raise InputError(f"{key}: '{match[2]}' is no unit of time here; use s, min, h, d or orbits")
    return count * _SECONDS[unit]


def orbit_period_s(tables: dict[str, Any]) -> float:
    """The reference point's Kepler period: of its semi-major axis as given, or else of craft 0's start."""
    environment = validate(Environment, tables.get("environment", {}), "environment")
    if environment.gravity != "none" and environment.orbit:
        return math.tau / Orbit(environment.orbit.size_m).mean_motion
    start = validate(CraftSettings, {"state_eci": value_at(tables, "craft.0.state_eci")}, "craft[0]").state_eci
    if environment.gravity == "none" or not start:
        raise InputError("environment: a time is given in orbits, and the scenario has no orbit")
    try:
        return math.tau / orbit_through("craft[0].state_eci", start).mean_motion
    except SettingsError as error:
        raise InputError(str(error)) from None
