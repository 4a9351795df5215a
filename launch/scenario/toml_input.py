"""TOML as people really save and type it: scenario files, and KEY=VALUE overrides."""

import codecs
import contextlib
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...protocol.contract.limits import MAX_NESTING, MAX_SCENARIO_BYTES
from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# tomllib takes quadratic time over a dotted key, so a very long one is refused before it is parsed.
_DEEP_KEY = re.compile(rf"""(?:^|[{{,])[ \t\[]*+(?:["']?+[\w-]*+["']?+[ \t]*+\.[ \t]*+){{{4 * MAX_NESTING}}}""", re.M)
# Text copied from a web page or a paper has spaces that look plain, and that TOML allows only inside quotes.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
# What Japanese, Chinese, Korean, Cyrillic or Greek text, or damaged UTF-8, looks like when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[\ufffdƒ‚†‡ˆ‰‹›˜¢¤¥¦¨¬¯´¶¸¹]|[^\x00-\x7f]{4}|\b[À-ÿ]{2,}\b|Ã[^\x00-\x7fÀ-ÿ]|â€")
_SAVE_AS_UTF8 = "save the file with the encoding UTF-8"
_TOO_DEEP = f"tables and lists are nested deeper than the limit of {MAX_NESTING}"


def read_tables(path: Path, warn: Callable[[str], None] = lambda _: None) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SCENARIO_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_SCENARIO_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_SCENARIO_BYTES:,} bytes")
    return parse_file(content, warn)


def parse_file(content: bytes, warn: Callable[[str], None] = lambda _: None) -> dict[str, Any]:
    try:
        text = _decode(content)
    except UnicodeDecodeError:
        return _parse_code_page(content, warn)
    if "\x1b$" in text:
        raise InputError(f"it is in an ISO-2022 encoding, such as JIS; {_SAVE_AS_UTF8}")
    return parse_tables(text)


def _parse_code_page(content: bytes, warn: Callable[[str], None]) -> dict[str, Any]:
    """Such a file does not say which code page it is in. Only Windows-1252 is read, and never without a word."""
    text = _plain_lines(content.decode("cp1252", errors="replace"))
    lines = dict(enumerate(text.split("\n"), 1))
    foreign = [
        number for number, line in enumerate(content.splitlines(), 1) if "\ufffd" in line.decode(errors="replace")
    ]
    first = next((number for number in foreign if not lines[number].partition("#")[0].isascii()), foreign[0])
    refusal = InputError(
        f"line {first} is not UTF-8, and seems to be in an encoding such as Shift-JIS, GBK, Big5 or Windows-1251; "
        + _SAVE_AS_UTF8
    )
    # In Shift-JIS, GBK and Big5 the second byte of a character can be a backslash, which TOML takes for an escape.
    has_false_escape = re.search(rb"[\x80-\xff]\\", content)
    try:
        tables = parse_tables(text)
    except InputError as error:
        if has_false_escape or any(f"at line {number}," in str(error) for number in foreign):
            raise refusal from None
        raise
    with contextlib.suppress(InputError):
        if repr(tables) == repr(parse_tables(text.encode("ascii", "ignore").decode())):
            return tables  # only comments depend on the code page
    if _NOT_WESTERN.search(repr(tables)) or has_false_escape:
        raise refusal
    warn(f"line {first} is not UTF-8, and was read as Windows-1252: {lines[first].strip()[:120]!r}; {_SAVE_AS_UTF8}")
    return tables


def _decode(content: bytes) -> str:
    """Raises UnicodeDecodeError for text in a code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return _plain_lines(content.decode(encoding))
    except UnicodeDecodeError:
        if encoding != "utf-8" or content.startswith(codecs.BOM_UTF8):
            raise InputError(f"it starts as {encoding.upper()} text, but is not; {_SAVE_AS_UTF8}") from None
        raise


def _plain_lines(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_tables(text: str) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        if _ODD_SPACE.search(text):
            return parse_tables(_ODD_SPACE.sub(" ", text))
        line = re.search(r"at line (\d+)", str(error))
        quoted = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:120]!r}" if line else ""
        raise InputError(f"it is not valid TOML: {error}{quoted}") from None
    level: list[Any] = [tables]
    for _ in range(MAX_NESTING + 1):
        nested = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for children in nested for child in children if isinstance(child, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return tables


def parse_value(text: str) -> Any:
    """A TOML value, or failing that a bare word as a string."""
    text = text.strip()
    try:
        tables = parse_tables(f"value = {text}")
    except InputError as error:
        if text[:1] in ("", "[", "{", '"', "'"):
            raise InputError(f"cannot read the value {text[:120]!r}: {error}") from None
        return text
    return tables["value"] if len(tables) == 1 else text


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """From the KEY=VALUE arguments of `--set`."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set link.loss=0.3")
        try:
            # Removed first, so that a repeated key takes effect in its last place.
            overrides.pop(key.strip(), None)
            overrides[key.strip()] = parse_value(text)
        except InputError as error:
            raise InputError(f"--set {key}: {error}") from None
    return overrides


def key_parts(dotted_key: str) -> list[str]:
    parts = re.sub(r"\[(\d+|\*)\]", r".\1", dotted_key).split(".")
    if not all(parts) or len(parts) > MAX_NESTING:
        raise InputError(f"{dotted_key}: this is not a dotted key such as link.loss")
    return parts


def set_value(tables: dict[str, Any], dotted_key: str, value: Any) -> None:
    """Set `link.loss`, `craft.0.mass` or `fault[0].at`, making tables on the way. None removes the key."""
    parts = key_parts(dotted_key)
    holder: Any = tables
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth])
        key: Any = part
        if isinstance(holder, list):
            if not part.isdecimal() or int(part) >= len(holder):
                raise InputError(
                    f"{dotted_key}: {above} is a list of {len(holder)}; pick an entry by its place, from 0"
                )
            key = int(part)
        elif not isinstance(holder, dict):
            raise InputError(f"{dotted_key}: {above} is a value, not a table")
        elif part.isdecimal():
            raise InputError(f"{dotted_key}: the scenario lists no {above or part}")
        if depth < len(parts) - 1:
            holder = holder[key] if isinstance(holder, list) else holder.setdefault(key, {})
        elif value is None and isinstance(holder, dict):
            holder.pop(key, None)
        else:
            holder[key] = value
