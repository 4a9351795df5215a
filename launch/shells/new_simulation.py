"""From a checked scenario to the Simulation that a shell drives."""

from pathlib import Path

from ...groundsim.radio.direct import DirectChannel
from ...groundsim.serve.simulation import Simulation
from ..scenario.checking import Checked
from ..scenario.portable import law_sources, portable_tables
from .choice import ShellChoice


def new_simulation(checked: Checked, shell: ShellChoice, folder: Path | None) -> Simulation:
    """Build it, and fly it, inside `checked.law_copy`. Raises RunError if its folder cannot be written."""
    channel = DirectChannel(checked.scenario) if shell.kind == "direct" else None
    entries = {"shell": shell.name} | ({"law_folder": checked.code.folder} if law_sources(checked) else {})
    return Simulation(checked.resolved, entries, folder, portable_tables(checked.scenario), checked.warnings, channel)
