"""Validating a table, and saying what is wrong with it in the terms of the user's file."""

import traceback
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...agent.core.craft import LAW_ERRORS
from ..errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MOST_PROBLEMS_SHOWN = 8


def describe_exception(error: BaseException) -> str:
    text = f"{type(error).__name__}: {error}"
    package = str(Path(__file__).parents[2])
    frames = [f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(("<", package))]
    if frames and not isinstance(error, SyntaxError) and "importlib" not in frames[-1].filename:
        text += f" ({frames[-1].filename}, line {frames[-1].lineno})"
    return text


def validate(model: type[Model], tables: Any, *prefix: str) -> Model:
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors(include_url=False):
            key, cause = _describe_problem(problem, tables, prefix)
            # A key that takes several types fails once for each; the first says enough.
            problems.setdefault(key, f"{key}: {cause}" if key else cause)
        raise InputError("\n  ".join(list(problems.values())[:_MOST_PROBLEMS_SHOWN])) from None
    except LAW_ERRORS as error:
        # pydantic passes on whatever a validator raises that is not a ValueError, and a law's may raise anything.
        raise InputError(": ".join([*prefix, f"checking it raised {describe_exception(error)}"])) from None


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
