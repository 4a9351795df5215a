"""Turning each `[[craft]] ephemeris` into numbers, so that a stored scenario needs none of the files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...groundsim.config.swarm import CraftSettings
from ...groundsim.config.top_level import WorldSettings
from ...protocol.contract.limits import MAX_NAME_CHARS
from .problems import validate

_START_KEYS = ("ephemeris", "object", "position", "velocity", "relative_elements", "state_eci")


def read_ephemerides(tables: dict[str, Any], locate: Callable[[str, Path], Path]) -> tuple[dict[int, Path], list[str]]:
    """Fills in `state_eci`, and a `name` and the `epoch` where absent. Gives each craft's file, and the warnings.

    `locate` finds a file from its key and the path as written.
    """
    listed = tables.get("craft")
    wanted = {}
    for index, table in enumerate(listed if isinstance(listed, list | tuple) else ()):
        if isinstance(table, dict) and "ephemeris" in table:
            craft = validate(CraftSettings, {key: table[key] for key in _START_KEYS if key in table}, f"craft[{index}]")
            path = Path((craft.ephemeris or "").replace("\\", "/"))
            wanted[index] = locate(f"craft.{index}.ephemeris", path), craft.object
    if not wanted:
        return {}, []
    from .ephemeris import starts_from  # slow to import, and seldom needed

    epoch = None
    if "epoch" in tables:
        epoch = validate(WorldSettings, {"epoch": tables["epoch"], "duration": 1, "swarm": {"count": 1}}).epoch
    starts = starts_from(wanted, epoch)
    tables["epoch"], tables["craft"] = starts.epoch, list(tables["craft"])
    for index, state in starts.states_gcrf.items():
        name = {"name": starts.names[index][:MAX_NAME_CHARS]} if starts.names[index] else {}
        kept = {key: value for key, value in tables["craft"][index].items() if key not in _START_KEYS}
        tables["craft"][index] = name | kept | {"state_eci": list(state)}
    return {index: path for index, (path, _) in wanted.items()}, starts.warnings
