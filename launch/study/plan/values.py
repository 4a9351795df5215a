"""The values of a varied key, as they are typed and as they are shown."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ...errors import InputError
from ...scenario.toml_input import parse_value

# A quote opens a string only where a TOML value or key can start, so a bare word may hold an apostrophe.
_STRING_OR_PUNCTUATION = re.compile(r"""(?:^|(?<=[,\[{=.]))\s*(?:"(?:\\.|[^"\\])*"|'[^']*')|[,\[\]{}]""")


def parse_vary(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """From the KEY=A,B,C arguments of `--vary`."""
    vary: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--vary {assignment}: write KEY=A,B,C, as in --vary link.loss=0,0.1,0.3")
        if key in vary:
            raise InputError(f"--vary {key}: it is given twice; list all its values at once, with commas")
        pieces = _split_at_outer_commas(text)
        if not all(piece.strip() for piece in pieces):
            raise InputError(f"--vary {assignment}: a value is missing; write them with commas and no spaces")
        try:
            vary[key] = [parse_value(piece) for piece in pieces]
        except InputError as error:
            raise InputError(f"--vary {key}: {error}") from None
    return vary


def _split_at_outer_commas(text: str) -> list[str]:
    pieces, start, depth = [], 0, 0
    for match in _STRING_OR_PUNCTUATION.finditer(text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(match[0], 0)
        if match[0] == "," and depth <= 0:
            pieces.append(text[start : match.start()])
            start = match.end()
    return [*pieces, text[start:]]


def plain_value(value: Any) -> Any:
    """Without numpy's types or tuples."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    return [plain_value(item) for item in value] if isinstance(value, list | tuple) else value


def value_text(value: Any) -> str:
    """What to type after `--set KEY=` to get this value. None, which removes a key, has no such text."""
    if value is None:
        return "(absent)"
    if isinstance(value, str) and re.fullmatch(r"\w[\w./:-]*", value) and parse_value(value) == value:
        return value
    return _inline_toml(value)


def _inline_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if re.fullmatch('[A-Za-z0-9_-]+', str(key)) else _inline_toml(key)}={_inline_toml(item)}"
            for key, item in value.items()
            if item is not None
        )
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_inline_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
