"""What a law's name leads to. The name always comes from a local file, never from the network."""

from pathlib import Path

from ...protocol.contract.settings import suggest

BUILT_IN = {
    "coast": "coast:Coast",
    "spring-mesh": "spring_mesh:SpringMesh",
    "virtual-structure": "virtual_structure:VirtualStructure",
    "bifurcation": "bifurcation:Bifurcation",
    "connectivity": "connectivity:Connectivity",
    "rotational": "rotational:Rotational",
}
BUILT_IN_PACKAGE = "orbitswarm.agent.laws."
ENTRY_POINT_GROUP = "orbitswarm.laws"


class LawNotFound(Exception):
    """The name leads to no law class."""


def law_file(name: str) -> tuple[Path, str] | None:
    """The file and class of a name of the form `path/to/file.py:Class`."""
    location, _, class_name = name.rpartition(":")
    return (Path(location), class_name) if location.endswith(".py") else None


def law_module(name: str) -> tuple[str, str]:
    """The module and class of a built-in name, an entry point or `module:Class`."""
    if name in BUILT_IN:
        name = BUILT_IN_PACKAGE + BUILT_IN[name]
    elif name.endswith(".py"):
        raise LawNotFound(f"name the class too, as in '{Path(name).name}:MyLaw'")
    elif ":" not in name:
        name = _entry_point(name)
    module, _, class_name = name.partition(":")
    return module, class_name


def _entry_point(name: str) -> str:
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    installed = {entry.name: f"{entry.module}:{entry.attr}" for entry in entry_points(group=ENTRY_POINT_GROUP)}
    if name not in installed:
        hint = suggest(name, [*BUILT_IN, *installed])
        raise LawNotFound(f"no law is called '{name}'; {hint}. Your own is named as 'file.py:Class'")
    return installed[name]
