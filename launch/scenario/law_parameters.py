"""A law's parameters, validated once from what the user wrote.

A validator may change its value, as from degrees to radians. So what is stored and sent is never taken on trust
from the validated model: it is input that gives that same model, and each craft validates that input for itself.
"""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import msgpack
import tomli_w
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from ..errors import InputError
from .dotted_keys import value_at
from .problems import validate
from .toml_input import set_value


def validate_parameters(
    model: type[BaseModel], written: dict[str, Any], prefix: str
) -> tuple[BaseModel, dict[str, Any]]:
    """The validated parameters, and the table to store: with defaults filled in, where that changes nothing."""
    if "name" in {field.alias or name for name, field in model.model_fields.items()}:
        raise InputError(f"{prefix}: a law cannot have a parameter called `name`, the key that names the law")
    table = {}
    for key, value in written.items():
        try:
            table |= storable({key: value})
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{prefix}.{key}: a scenario cannot hold the value {value!r:.60} ({error})") from None
    params = validate(model, copy.deepcopy(table), prefix)
    for filled_in in _with_defaults(params, table):
        # A law's model may raise anything here, and may hold values that cannot be compared.
        with contextlib.suppress(Exception):
            stored = storable(filled_in)
            again = model.model_validate(copy.deepcopy(stored))
            if _contents(again) == _contents(params):
                return params, stored
    return params, table


def default_as_input(model: type[BaseModel], written: dict[str, Any], key: str) -> Any:
    """What could be written at a key that is left out, and change nothing. None if we cannot tell."""
    params = validate(model, copy.deepcopy(written), "law")
    declared = {field.alias or name: field.default for name, field in model.model_fields.items()}
    for defaults in (*_with_defaults(params, {}), declared):
        with contextlib.suppress(Exception):
            default, table = storable({key: value_at(defaults, key)})[key], copy.deepcopy(written)
            set_value(table, key, copy.deepcopy(default))
            if _contents(model.model_validate(table)) == _contents(params):
                return default
    return None


def _with_defaults(params: BaseModel, table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    with contextlib.suppress(Exception):
        dumped = params.model_dump(by_alias=True, warnings=False)
        yield from (dumped, dumped | table)


def _contents(value: Any) -> Any:
    """For comparing two models by their values and types, whichever keys each was given."""
    if isinstance(value, BaseModel):
        return type(value), _contents([vars(value), value.model_extra, value.__pydantic_private__])
    if isinstance(value, dict):
        return {key: _contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    # A default of 5 for a float comes back as 5.0, and means the same.
    return value if isinstance(value, int | float) else (type(value), value)


def storable(table: dict[str, Any]) -> dict[str, Any]:
    """As it will be read back from TOML and from the wire. Raises if either cannot hold it."""
    plain = to_jsonable_python(_in_order(table), inf_nan_mode="constants")
    tomli_w.dumps(plain).encode()
    msgpack.packb(plain)
    return plain


def _in_order(value: Any) -> Any:
    """With sets sorted, since their order differs between processes, and without the keys that are None."""
    if isinstance(value, dict):
        return {key: _in_order(item) for key, item in value.items() if item is not None}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_in_order(item) for item in value] if isinstance(value, list | tuple) else value
