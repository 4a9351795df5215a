"""Fly scenarios and read their results. Works from a script or a notebook."""

from .errors import InputError
from .live.injection import inject
from .results.run_folder import Run, RunFailed, load_run
from .scenario.checking import load_scenario
from .scenario.model import Scenario
from .shells.running import run
from .study.answers import find, stress
from .study.questions.question import Answer
from .study.sweep import sweep

__all__ = [
    "Answer",
    "InputError",
    "Run",
    "RunFailed",
    "Scenario",
    "find",
    "inject",
    "load_run",
    "load_scenario",
    "run",
    "stress",
    "sweep",
]
