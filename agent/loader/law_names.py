"""Find a law class from its name. The name always comes from a local file, never from the network."""

import importlib
import os
import sys
import types
from pathlib import Path

from ...protocol.contract.settings import suggest
from ..api.law import Law

BUILT_IN = {
    "coast": "coast:Coast",
    "spring-mesh": "spring_mesh:SpringMesh",
    "virtual-structure": "virtual_structure:VirtualStructure",
    "bifurcation": "bifurcation:Bifurcation",
    "connectivity": "connectivity:Connectivity",
    "rotational": "rotational:Rotational",
}
ENTRY_POINT_GROUP = "orbitswarm.laws"

_folders_added: list[Path] = []  # to sys.path, for the law that was loaded last


class LawNotFound(Exception):
    """The name leads to no law class."""


def law_file(name: str) -> tuple[Path, str] | None:
    """The file and class of a name of the form `path/to/file.py:Class`."""
    location, _, class_name = name.rpartition(":")
    return (Path(location), class_name) if location.endswith(".py") else None


def load_law(name: str) -> type[Law]:
    """A built-in name, `path/to/file.py:Class`, `module:Class` or an entry point.

    A file is run afresh at each call, so craft that share a process still share none of its globals.
    """
    if name in BUILT_IN:
        module_name, class_name = BUILT_IN[name].split(":")
        return _law_in(importlib.import_module(f"..laws.{module_name}", __package__), class_name)
    if file := law_file(name):
        return _law_in(_run_file(file[0]), file[1])
    if name.endswith(".py"):
        raise LawNotFound(f"name the class too, as in '{Path(name).name}:MyLaw'")
    if ":" not in name:
        name = _entry_point(name)
    module_name, _, class_name = name.partition(":")
    return _law_in(importlib.import_module(module_name), class_name)


def _entry_point(name: str) -> str:
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    installed = {entry.name: f"{entry.module}:{entry.attr}" for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        hint = suggest(name, [*BUILT_IN, *installed])
        raise LawNotFound(f"no law is called '{name}'; {hint}. Your own is named as 'file.py:Class'")
    return installed[name]


def _run_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise LawNotFound(f"there is no file {path}")
    module = types.ModuleType("_orbitswarm_law")
    module.__file__ = str(path)
    # Dataclasses and pydantic look a class's module up by name.
    sys.modules[module.__name__] = module
    _import_from(path.parent)
    exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
    return module


def _import_from(folder: Path) -> None:
    """Let a law import the modules beside it afresh, and never those beside a law that was loaded before."""
    while _folders_added:
        earlier = _folders_added.pop()
        sys.path[:] = [entry for entry in sys.path if entry != str(earlier)]
        for name in modules_from(earlier):
            del sys.modules[name]
    if str(folder) not in sys.path:
        # Last on the path, so that it cannot shadow a library.
        sys.path.append(str(folder))
        _folders_added.append(folder)


def import_path() -> list[str]:
    """Where another process should look for modules, to find the installed laws that this one can."""
    return [os.path.abspath(entry) for entry in sys.path if Path(entry) not in _folders_added]


def modules_from(folder: Path) -> dict[str, str]:
    """The relative path of each loaded module that was imported from `folder`, by name."""
    found = {}
    for name, module in list(sys.modules.items()):
        stem = name.replace(".", "/")
        for relative in (f"{stem}.py", f"{stem}/__init__.py"):
            if getattr(module, "__dict__", {}).get("__file__") == f"{folder}/{relative}":
                found[name] = relative
    return found


def _law_in(module: types.ModuleType, class_name: str) -> type[Law]:
    laws = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Law) and value is not Law
    }
    if class_name not in laws:
        where = getattr(module, "__file__", None) or module.__name__
        hint = f"; {suggest(class_name, laws)}" if laws else ""
        raise LawNotFound(f"{where} has no subclass of Law called '{class_name}'{hint}")
    return laws[class_name]
