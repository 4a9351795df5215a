"""Dotted keys: what they name in a scenario's tables, and which numbers they take."""

from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from ...agent.loader.law_code import SHARED
from ...protocol.contract.settings import suggest
from ..errors import InputError
from .loaded_laws import LoadedLaw
from .model import Scenario
from .toml_input import key_parts


def value_at(tables: Any, key: str) -> Any:
    """None if the tables have no such key."""
    for part in key_parts(key):
        if isinstance(tables, list | tuple) and part.isdecimal() and int(part) < len(tables):
            tables = tables[int(part)]
        else:
            tables = tables.get(part) if isinstance(tables, dict) else None
    return tables


def matching_keys(tables: dict[str, Any], pattern: str) -> list[str]:
    """With each `*` replaced by every place in its list."""
    parts = key_parts(pattern)
    if "*" not in parts:
        return [".".join(str(int(part)) if part.isdecimal() else part for part in parts)]
    star = parts.index("*")
    above = ".".join(parts[:star])
    listed = value_at(tables, above) if above else None
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError(f"* stands for each entry of a list, and the scenario lists no {above or 'such thing'}")
    entries = (".".join([above, str(place), *parts[star + 1 :]]) for place in range(len(listed)))
    return [key for entry in entries for key in matching_keys(tables, entry)]


def law_parameter(key: str, laws: Mapping[int, LoadedLaw]) -> tuple[int, list[str]] | None:
    """If a key lies in a law's parameters: whose law it is, and the key's parts within it."""
    match key_parts(key):
        case ["law", *inside] if inside != ["name"]:
            return SHARED, inside
        case ["craft", craft, "law", *inside] if craft.isdecimal() and inside != ["name"]:
            if int(craft) not in laws:
                raise InputError(f"craft {craft} has no law of its own")
            return int(craft), inside
    return None


def number_step(key: str, tick_s: float, laws: Mapping[int, LoadedLaw]) -> float | None:
    """What a key's values must be multiples of: 1 for an integer, and None for any number. Refuses other keys."""
    parts = key_parts(key)
    if parts[0] in ("seed", "format"):
        raise InputError(f"{key} is not a quantity")
    within = law_parameter(key, laws)
    types = set(_types_at(laws[within[0]].law_class.Params, within[1]) if within else _types_at(Scenario, parts))
    if not types & {int, float, Any}:
        raise InputError(f"{key} does not take a number")
    if parts[0] in ("swarm", "craft") and parts[-1] == "period" and not within:
        return tick_s
    return None if types & {float, Any} else 1


def _types_at(annotation: Any, parts: list[str]) -> Iterator[Any]:
    """The plain types that an annotation allows at a path inside it, or in the elements of a list there."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from () if parts else map(type, arguments)
    elif origin in (Annotated, Union, UnionType):
        for option in arguments[:1] if origin is Annotated else arguments:
            yield from _types_at(option, parts)
    elif origin is tuple and ... not in arguments and parts and parts[0].isdecimal():
        yield from _types_at(arguments[min(int(parts[0]), len(arguments) - 1)], parts[1:])
    elif arguments:
        for item in arguments[1:] if origin is dict else arguments:
            yield from _types_at(item, parts[1:])
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel) and parts:
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        if parts[0] not in fields and annotation.model_config.get("extra") != "allow":
            raise InputError(f"there is no key '{parts[0]}'; {suggest(parts[0], fields)}")
        yield from _types_at(fields.get(parts[0], Any), parts[1:])
    elif annotation in (Any, list, tuple, dict):
        yield Any
    elif not parts:
        yield annotation
