"""What the benchmarks share: each contender runs in a fresh process, and costs are in µs per craft-step."""

import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orbitswarm.launch import Run, load_run, load_scenario

ORBITSWARM = [sys.executable, "-P", "-m", "orbitswarm.launch"]


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def run_script(name: str, *arguments: object) -> dict[str, Any]:
    """The JSON that a script in this folder prints last."""
    command = [sys.executable, str(Path(__file__).with_name(name)), *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def floor_cost(count: int, ticks: int) -> float:
    return 1e6 * run_script("transport_floor.py", count, ticks)["wall_seconds"] / (count * ticks)


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{','.join(map(_as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def set_options(overrides: dict[str, Any]) -> list[str]:
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={_as_toml(value)}")]


def run_command(scenario: str, out: Path, overrides: dict[str, Any], inline: bool = False) -> list[str]:
    shell = ["--inline"] if inline else []
    return [*ORBITSWARM, "run", scenario, "--out", str(out), "--no-report", *set_options(overrides), *shell]


@contextmanager
def flown(scenario: str, overrides: dict[str, Any] | None = None, inline: bool = False) -> Iterator[Run]:
    """A real run, recorded as usual, in a folder that is then removed."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(run_command(scenario, Path(folder), overrides or {}, inline), capture_output=True, check=True)
        yield load_run(folder)


def cost(run: Run) -> float:
    return 1e6 * run.summary["wall_seconds"] / (run.summary["ticks"] * load_scenario(run.path).count)
