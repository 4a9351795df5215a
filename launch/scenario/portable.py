"""A scenario and its law as they are stored or sent to another host, with no path of this one."""

import ast
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...agent.loader.law_names import law_file, modules_from
from .model import Scenario


def law_sources(scenario: Scenario) -> dict[str, bytes]:
    """A file law's source, then that of the modules beside it that it imports, by relative path.

    Empty for an installed law. The scenario must have been loaded in this process.
    """
    if not (file := law_file(scenario.law.name)):
        return {}
    folder = file[0].parent
    sources = {file[0].name: file[0].read_bytes()}
    sources |= {relative: (folder / relative).read_bytes() for relative in modules_from(folder).values()}
    # An import inside a method has not run yet, so it shows only in the source.
    unread = list(sources)
    while unread:
        importer = unread.pop()
        for stem in _imported_paths(sources[importer], Path(importer).parent):
            for relative in (f"{stem}.py", f"{stem}/__init__.py"):
                if relative not in sources and (folder / relative).is_file():
                    sources[relative] = (folder / relative).read_bytes()
                    unread.append(relative)
    return sources


def _imported_paths(source: bytes, package: Path) -> Iterator[Path]:
    """Each module that `source` may import, and each package above it, as a relative path with no suffix."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):
        return  # the import itself will report it, if it ever runs
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            above: list[str] = []
            if isinstance(node, ast.ImportFrom):
                above += package.parts[: len(package.parts) + 1 - node.level] if node.level else ()
                above += node.module.split(".") if node.module else ()
            for alias in node.names:
                path = Path(*above, *alias.name.split("."))
                yield from (path, *path.parents[:-1])


def write_law_sources(sources: dict[str, bytes], folder: Path) -> None:
    for relative, content in sources.items():
        (folder / relative).parent.mkdir(parents=True, exist_ok=True)
        (folder / relative).write_bytes(content)


def portable_tables(scenario: Scenario) -> dict[str, Any]:
    """The scenario's tables, with a file law named as `law/FILE.py:Class` in place of its own path."""
    tables = scenario.tables()
    if file := law_file(scenario.law.name):
        tables["law"]["name"] = f"law/{file[0].name}:{file[1]}"
    return tables


def fingerprint(scenario: Scenario) -> str:
    """Equal on two hosts if they would fly the same run. Names, timeouts and expectations play no part."""
    ignored = ("name", "description", "epoch", "agents", "record", "expect")
    tables = {key: value for key, value in portable_tables(scenario).items() if key not in ignored}
    source = b"".join(content for _, content in sorted(law_sources(scenario).items())).replace(b"\r\n", b"\n")
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode() + source).hexdigest()[:16]
