"""Fly scenarios and read their results. Works from a script or a notebook."""

from .errors import InputError
from .results.run_folder import Run, RunFailed, load_run
from .scenario.checking import load_scenario
from .scenario.model import Scenario
from .shells.running import run
from .study.sweep import sweep

__all__ = ["InputError", "Run", "RunFailed", "Scenario", "load_run", "load_scenario", "run", "sweep"]
