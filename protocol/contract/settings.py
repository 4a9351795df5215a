"""The base of every table in a scenario file, a law's parameters included."""

import difflib
import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError


def _is_a_rotation(quaternion: tuple[float, ...]) -> tuple[float, ...]:
    if abs((length := math.hypot(*quaternion)) - 1) > 1e-2:
        raise ValueError(f"a quaternion (x, y, z, w) must have length 1, not {length:.4g}")
    return quaternion


UnitQuaternion = Annotated[tuple[float, float, float, float], AfterValidator(_is_a_rotation)]


def setting(default: Any, unit: str, description: str, **bounds: Any) -> Any:
    """A key with its unit and meaning, which the schema and the docs show. `...` as default requires it.

    `bounds` are pydantic's: `gt`, `ge`, `lt`, `le`, `min_length`, `max_length`.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message about an unknown name: the nearest valid one, then all of them."""
    choices = list(choices)
    if not choices:
        return "none is allowed here"
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    allowed = "allowed: " + ", ".join(choices)
    return f"did you mean '{nearest[0]}'? ({allowed})" if nearest else allowed


class Settings(BaseModel):
    """Immutable, finite, and with no unknown keys. Words match in any case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_key(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    context = {"key": str(key), "hint": suggest(str(key), known)}
                    raise PydanticCustomError("unknown_key", "unknown key; {hint}", context)
        return table

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        allowed = list(annotation_leaves(cls.model_fields[info.field_name or ""].annotation))
        if isinstance(value, str):
            words = {word.lower(): word for word in allowed if isinstance(word, str)}
            return words.get(value.lower(), value)
        # Left alone, pydantic would read `loss = true` as 1.0.
        if _holds_bool(value) and not any(leaf is bool or leaf is Any for leaf in allowed):
            raise ValueError("true or false has no meaning here")
        return value


def annotation_leaves(annotation: Any) -> Iterator[Any]:
    """The plain types and literal values that an annotation is made of."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from arguments
    elif not arguments:
        yield annotation
    else:
        for argument in arguments[:1] if get_origin(annotation) is Annotated else arguments:
            yield from annotation_leaves(argument)


def _holds_bool(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list | tuple) and any(map(_holds_bool, value)))
