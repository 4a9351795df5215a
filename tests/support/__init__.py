"""Helpers that several test files share."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from orbitswarm.groundsim.earth.library import is_installed
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.shells.inline import fly_inline
from orbitswarm.launch.verify.verification import lacks_the_extra

ROOT = Path(__file__).parents[2]
ORBITSWARM = [sys.executable, "-P", "-m", "orbitswarm.launch"]


def fly(scenario, overrides=None):
    """The summary of an inline run that writes no folder. The run must complete."""
    summary = fly_inline(check_scenario(scenario, overrides))
    assert summary["status"] == "complete", summary["error"]
    return summary


def missed(summary):
    """The expectations that a run did not meet, or could not measure."""
    return [(e["metric"], e["measured"], e["min"], e["max"]) for e in summary["expectations"] if not e["met"]]


def cli(*arguments, cwd=None, **options):
    """Run the real command, and capture what it prints."""
    command = [*ORBITSWARM, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600, **options)


def write_scenario(folder, tables, law=None, **beside):
    """A scenario from TOML text. `law` is the body of a file whose class `Mine` flies; `beside` are its modules."""
    folder.mkdir(parents=True, exist_ok=True)
    if law:
        header = "import math\nimport numpy as np\nfrom orbitswarm.agent import *\n"
        (folder / "mine.py").write_text(header + textwrap.dedent(law))
        tables = f'law.name = "mine.py:Mine"\n{tables}'
    for name, source in beside.items():
        (folder / f"{name}.py").write_text(source)
    (folder / "mine.toml").write_text(textwrap.dedent(tables))
    return folder / "mine.toml"


def warnings_of(scenario, overrides=None):
    return check_scenario(scenario, overrides).warnings


needs_earth = pytest.mark.skipif(not is_installed(), reason="orbitswarm[earth] is not installed")


def shipped_or_skip(name):
    if lacks_the_extra(name):
        pytest.skip("orbitswarm[earth] is not installed")
    return name
