"""A run's states as CCSDS Orbit Ephemeris Messages (version 1.0, key-value form), one for each craft."""

import os
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...groundsim.config.top_level import SettingsError
from ...groundsim.earth import library
from ...groundsim.earth.instants import instant_of, utc_text
from ...protocol.maths.arrays import Floats
from ..errors import InputError
from .orbits import orbit_pieces
from .run_folder import Run, RunFailed

# In km and km/s. A micrometre fits the standard's 16 digits out to the farthest orbit allowed.
_STATE_LINE = "%s" + " %.9f" * 3 + " %.12f" * 3 + "\n"
_LAGRANGE_DEGREE = 7  # it takes one state more than this


def export_oem(run: Run, folder: str | os.PathLike[str]) -> list[Path]:
    """Write `folder`/craft-N.oem for each craft: all of them or none, and never over an existing file."""
    scenario = run.scenario
    if scenario["environment"]["gravity"] == "none":
        raise InputError(
            f'{run.path} was flown in free space (gravity = "none"), so it has no orbit to export; '
            "its states table holds the positions and velocities"
        )
    times, states_eci = _states_eci(run)
    frame, counts_leaps, comments = _frame_and_dates(run)
    dates = _dates(scenario["epoch"], times.tolist(), counts_leaps)

    target = Path(folder).expanduser()
    paths = [target / f"craft-{craft}.oem" for craft in range(states_eci.shape[1])]
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} already exists, and an export never overwrites anything; choose another folder")
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {target}: {error.strerror}") from None
    written = []
    try:
        for craft, path in enumerate(paths):
            with path.open("x", encoding="ascii") as file:
                written.append(path)
                file.write(_heading(run, _object_name(scenario, craft), craft, frame, comments, dates))
                rows = (states_eci[:, craft] / 1e3).tolist()
                file.writelines(_STATE_LINE % (date, *row) for date, row in zip(dates, rows, strict=True))
    except BaseException as error:
        for path in written:
            path.unlink()
        if isinstance(error, OSError):
            raise RunFailed(f"cannot write to {target}: {error.strerror}", run) from None
        raise
    return paths


def _states_eci(run: Run) -> tuple[Floats, Floats]:
    """Times in whole microseconds, and the (time, craft, 6) Earth-centred inertial states at them."""
    if not (pieces := list(orbit_pieces(run))):
        raise InputError(f"{run.path} has no recorded states to export")
    times, states_eci, gravity = map(np.concatenate, zip(*pieces, strict=True))
    # Readers keep dates to a microsecond, and half of one is 4 mm in low orbit. So states move with their dates.
    rounded = times.round(6)
    rates = np.concatenate([states_eci[..., 3:], np.broadcast_to(gravity[:, None], states_eci[..., 3:].shape)], axis=2)
    return rounded, states_eci + (rounded - times)[:, None, None] * rates


def _frame_and_dates(run: Run) -> tuple[str, bool, list[str]]:
    """The frame's name, whether dates count leap seconds, and comments that say how true the two are."""
    scenario = run.scenario
    if (gravity := scenario["environment"]["gravity"]) == "earth":
        try:
            library.require(f'{run.path} was flown with gravity = "earth", so its export')
        except SettingsError as error:
            raise InputError(str(error)) from None
        return "GCRF", True, ["Flown in GCRF under the full model of the Earth. Dates count leap seconds."]
    if any("state_eci" in craft for craft in scenario.get("craft", ())):
        counts_leaps = library.is_installed()
        forces = "a point mass with J2 about the z axis, not the true pole" if gravity == "j2" else "a point mass"
        comments = [
            f"Started from states in GCRF, but the Earth's gravity was only {forces}.",
            f"Dates count {'' if counts_leaps else 'no '}leap seconds after the start.",
        ]
        return "GCRF", counts_leaps, comments
    comments = [
        "The simulation's inertial axes are labelled EME2000. Their z axis is the Earth's pole,",
        "held fixed: there is no precession or nutation. Dates count no leap seconds after the start.",
    ]
    return "EME2000", False, comments


def _dates(epoch: str, times: list[float], counts_leaps: bool) -> list[str]:
    start = datetime.fromisoformat(epoch)
    if times[-1] > (datetime.max.replace(tzinfo=UTC) - start).total_seconds():
        raise InputError(f"epoch = {epoch} puts the end of the run after the year 9999")
    if counts_leaps:
        instant = instant_of(start)
        return [utc_text(instant + t) for t in times]
    return [_date(start + timedelta(seconds=t)) for t in times]


def _object_name(scenario: dict[str, Any], craft: int) -> str:
    """In ASCII, and with nothing that a reader could take for a keyword or a unit."""
    given = scenario["craft"][craft].get("name", "") if scenario.get("craft") else ""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", given) if not unicodedata.combining(c))
    own = re.sub(r"[^\w .()/+-]+", "-", " ".join(unaccented.split()), flags=re.ASCII).strip("- ")[:64]
    run_name = re.sub(r"[^\w.-]+", "-", scenario["name"], flags=re.ASCII).strip("-")[:60] or "run"
    return own or f"{run_name}-craft-{craft}"


def _heading(run: Run, name: str, craft: int, frame: str, comments: list[str], dates: list[str]) -> str:
    lines = [
        # GMAT reads only this version, needs the interpolation, and takes comments only here in the header.
        "CCSDS_OEM_VERS = 1.0",
        f"COMMENT Simulated by orbitswarm. Run digest {run.digest[:16]}.",
        *([f"COMMENT Warning: {run.incomplete}."] if run.incomplete else []),
        *(f"COMMENT {comment}" for comment in comments),
        f"CREATION_DATE = {_date(datetime.now(UTC))}",
        "ORIGINATOR = ORBITSWARM",
        "",
        "META_START",
        f"OBJECT_NAME = {name}",
        f"OBJECT_ID = CRAFT-{craft}",
        "CENTER_NAME = EARTH",
        f"REF_FRAME = {frame}",
        "TIME_SYSTEM = UTC",
        f"START_TIME = {dates[0]}",
        f"STOP_TIME = {dates[-1]}",
        "INTERPOLATION = LAGRANGE",
        f"INTERPOLATION_DEGREE = {min(_LAGRANGE_DEGREE, len(dates) - 1)}",
        "META_STOP",
    ]
    return "\n".join(lines) + "\n\n"


def _date(moment: datetime) -> str:
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds")
