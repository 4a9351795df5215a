"""The layout: imports run one way, so that a law cannot reach the truth, and a path says what a file may touch."""

import ast
import subprocess
import sys
import tomllib
from collections import Counter
from importlib import import_module
from importlib.util import resolve_name

import pytest
from support import ROOT

from orbitswarm.agent.loader.law_names import BUILT_IN

MAY_IMPORT = {
    "protocol": {"protocol"},
    "agent": {"protocol", "agent"},
    "groundsim": {"protocol", "groundsim"},
    "launch": {"protocol", "agent", "groundsim", "launch"},
}
# Inside each, a folder imports only those before it.
FOLDERS = {
    "protocol": "maths contract wire transport quaternions",
    "agent": "api toolkit onboard laws safety core loader process",
    "groundsim": "config geometry earth setup physics radio world scoring record serve",
    "launch": "errors text scenario authoring results report shells live verify deploy study cli __main__",
}
DOES_IO = ("protocol.transport", "agent.loader", "agent.process", "groundsim.record", "groundsim.serve", "launch")
# Loads brahe and the tables in its wheel. Those are constants, so a folder that imports it still does no I/O.
LOADS_A_LIBRARY = "groundsim.earth.library"
IO_MODULES = (
    "asyncio fcntl importlib io os pathlib pyarrow select shutil signal socket subprocess sys tempfile time uvloop zmq"
)
SOURCES = sorted(path.relative_to(ROOT) for layer in MAY_IMPORT for path in (ROOT / layer).rglob("*.py"))


def nodes_of(path):
    return ast.walk(ast.parse((ROOT / path).read_text()))


def imports_of(path):
    """The full name of everything that a source file imports, inside functions too, from where it is defined."""
    package = ".".join(["orbitswarm", *path.parent.parts])
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                exported = getattr(import_module(module), alias.name) if module == "orbitswarm.agent" else None
                yield f"{getattr(exported, '__module__', module)}.{alias.name}"


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    names = {name for path in SOURCES if path.parts[0] == layer for name in imports_of(path)}
    assert {name.split(".")[1] for name in names if name.startswith("orbitswarm.")} == MAY_IMPORT[layer]


@pytest.mark.parametrize("layer", FOLDERS)
def test_a_folder_imports_only_those_before_it(layer):
    order = FOLDERS[layer].split()
    paths = {path: path.with_suffix("").parts[1] for path in SOURCES if path.parts[0] == layer}
    assert set(paths.values()) == {"__init__", *order}
    assert [
        (str(path), name)
        for path, folder in paths.items()
        for name in imports_of(path)
        if folder != "__init__" and name.startswith(f"orbitswarm.{layer}.")
        if order.index(name.split(".")[2]) > order.index(folder)
    ] == []


def test_a_folder_of_studies_imports_only_those_before_it():
    order = ["plan", "search", "workers", "table", "questions", "pages"]
    paths = [path for path in SOURCES if path.parts[:2] == ("launch", "study") and len(path.parts) > 3]
    assert {path.parts[2] for path in paths} == set(order)
    assert [
        (str(path), name)
        for path in paths
        for name in imports_of(path)
        if name.startswith("orbitswarm.launch.study.")
        and name.split(".")[3] not in order[: order.index(path.parts[2]) + 1]
    ] == []


def test_no_law_imports_another():
    laws = [(path.parts[2], name.split(".")) for path in SOURCES if "laws" in path.parts for name in imports_of(path)]
    assert [(law, name) for law, name in laws if name[1:3] == ["agent", "laws"] and name[3] != law] == []


def test_only_the_folders_that_do_io_touch_sockets_files_or_the_clock():
    def touches_io(path):
        names = [name.removeprefix("orbitswarm.") for name in imports_of(path)]
        opens = any(isinstance(node, ast.Name) and node.id == "open" for node in nodes_of(path))
        return opens or any(name.startswith(DOES_IO) or name.split(".")[0] in IO_MODULES.split() for name in names)

    touching = [".".join(path.parts) for path in SOURCES if touches_io(path)]
    assert "protocol.transport.sockets.py" in touching
    assert [name for name in touching if not name.startswith((*DOES_IO, LOADS_A_LIBRARY))] == []


def test_no_folder_has_more_than_twelve_modules():
    assert Counter(path.parent for path in SOURCES).most_common(1)[0][1] <= 12


def test_modules_share_a_name_only_as_two_ends_of_one_thing_or_as_one_part_of_each_law():
    places = {(path.stem, "laws" if "laws" in path.parts else path.parent) for path in SOURCES}
    shared = {name for name, count in Counter(name for name, _ in places).items() if count > 1}
    assert shared == {"__init__", "__main__", "direct", "quaternions"}


def test_no_code_reaches_into_the_private_members_of_another_object():
    allowed = {"_asdict", "_fields", "_make", "_replace", "_getframe", "_exit"}  # the standard library's, and public
    reaching = {
        (path.name, node.attr)
        for path in SOURCES
        for node in nodes_of(path)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.startswith("__")
        if node.attr not in allowed and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    assert reaching == {("connecting.py", "_ip")}


def test_an_agent_process_loads_neither_the_world_nor_a_heavy_library():
    script = (
        "import sys, orbitswarm.agent.process.__main__\n"
        "from orbitswarm.agent.loader.law_copy import load_law\n"
        f"for name in {list(BUILT_IN)}: load_law(name)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True).stdout
    assert "orbitswarm.agent.laws.spring_mesh" in loaded.split()
    unwanted = {"orbitswarm.groundsim", "orbitswarm.launch", "scipy", "pyarrow", "pandas", "plotly", "dask"}
    assert not unwanted & set(loaded.split())


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(["orbitswarm", *path.parent.parts]) for path in SOURCES}
