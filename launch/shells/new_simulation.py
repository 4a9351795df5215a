"""From a checked scenario to the Simulation that a shell drives."""

from pathlib import Path

from ...groundsim.radio.direct import DirectChannel
from ...groundsim.serve.simulation import Simulation
from ..scenario.checking import Checked
from ..scenario.portable import file_laws, portable_tables
from .choice import ShellChoice


def new_simulation(checked: Checked, shell: ShellChoice, folder: Path | None) -> Simulation:
    """Build it, and fly it, inside `checked.law_copy`. Raises RunError if its folder cannot be written."""
    channel = DirectChannel(checked.scenario) if shell.kind == "direct" else None
    entries: dict[str, object] = {
        "shell": shell.name,
        **{f"{stored}_folder": code.folder for stored, code in file_laws(checked)},
    }
    if (reference := checked.resolved.swarm.reference).earth_forces:
        entries["true_equator_to_gcrf"] = reference.equator_to_inertial.tolist()
    if shell.pace:
        entries["pace"] = shell.pace
    return Simulation(checked.resolved, entries, folder, portable_tables(checked.scenario), checked.warnings, channel)
