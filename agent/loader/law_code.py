"""A law's source, read once. Every process of a run flies this copy, whatever then happens to the files."""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from pathlib import Path

import msgpack

from .law_names import LawNotFound, law_file, law_module

FILE_MODULE = "_orbitswarm_law"
"""The name under which a law's file runs, since its own may be a library's."""


@dataclass(frozen=True)
class LawCode:
    """It has no sources for a built-in law, or for a module that has no file to read, such as `__main__`."""

    module: str
    class_name: str
    folder: str = ""  # where the sources seem to be, so that a law finds the data files beside them
    sources: dict[str, bytes] = field(default_factory=dict)  # by path from that folder
    paths: dict[str, str] = field(default_factory=dict)  # of each of the law's own modules, by its name


SHARED = -1
"""In place of a craft's id, for the law of `[law]`, which flies every craft that has none of its own."""

LawCodes = dict[int, LawCode]
"""The code of all the laws of a scenario, by craft."""


def pack_codes(codes: LawCodes) -> bytes:
    """Each once, however many craft fly it."""
    distinct = {id(code): vars(code) for code in codes.values()}
    return (
        msgpack.packb([distinct, {craft: id(code) for craft, code in codes.items()}], unicode_errors="surrogateescape")
        or b""
    )


def unpack_codes(packed: bytes) -> LawCodes:
    distinct, by_craft = msgpack.unpackb(packed, unicode_errors="surrogateescape", strict_map_key=False)
    codes = {key: LawCode(**fields) for key, fields in distinct.items()}
    return {craft: codes[key] for craft, key in by_craft.items()}


def read_law(name: str) -> LawCode:
    """The law's file or module, and all that it imports from beside it. None of it is run."""
    if file := law_file(name):
        path, class_name = file
        if not path.is_file():
            raise LawNotFound(f"there is no file {path}")
        code = LawCode(FILE_MODULE, class_name, str(path.parent), {path.name: path.read_bytes()})
        code.paths[FILE_MODULE] = path.name
        _add_modules(code, list(_imports(code, path.name)))
        return code
    module, class_name = law_module(name)
    folder = _import_root(module.partition(".")[0])
    if not (folder and _source_of(folder, module)):
        return LawCode(module, class_name)
    code = LawCode(module, class_name, str(folder))
    _add_modules(code, [module])
    return code


def _import_root(package: str) -> Path | None:
    """The folder from which a top-level module or package is imported."""
    if package in ("orbitswarm", "__main__"):
        return None
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # it was made in memory
        return None
    location = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(location).absolute().parent if location else None


def _source_of(folder: Path, module: str) -> str | None:
    stem = module.replace(".", "/")
    return next((path for path in (f"{stem}/__init__.py", f"{stem}.py") if (folder / path).is_file()), None)


def _add_modules(code: LawCode, wanted: list[str]) -> None:
    folder, own_package = Path(code.folder), code.module.partition(".")[0]
    while wanted:
        module = wanted.pop()
        package, parent = module.partition(".")[0], module.rpartition(".")[0]
        if module in code.paths:
            continue
        path = _source_of(folder, module)
        if parent:
            wanted.append(parent)
        if path and (package == own_package or not _is_library(package)):
            code.paths[module] = path
            code.sources[path] = (folder / path).read_bytes()
            wanted += _imports(code, path)


def _is_library(package: str) -> bool:
    """A file beside a law never takes the place of one."""
    if package == "orbitswarm" or package in sys.stdlib_module_names:
        return True
    installations = [folder for folder in sys.path if any(Path(folder).glob("*.dist-info/RECORD"))]
    spec = PathFinder.find_spec(package, installations)
    return bool(spec and spec.origin)


def _imports(code: LawCode, path: str) -> Iterator[str]:
    """Each module that a source may import, inside functions too."""
    source, package = code.sources[path], Path(path).parent.parts
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):
        return  # the import itself will report it, if it ever runs
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join(filter(None, (*above, node.module, alias.name))) for alias in node.names)
    # A name worked out at run time could be that of any module here.
    if b"import_module(" in source or b"__import__(" in source:
        yield from _modules_in(Path(code.folder), package)


def _modules_in(folder: Path, package: tuple[str, ...]) -> Iterator[str]:
    for entry in sorted(folder.joinpath(*package).iterdir()):
        if entry.suffix == ".py" and entry.stem != "__init__":
            yield ".".join((*package, entry.stem))
        elif not entry.is_symlink() and (entry / "__init__.py").is_file():
            yield from _modules_in(folder, (*package, entry.name))
