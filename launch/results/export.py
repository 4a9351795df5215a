"""A run's states as CCSDS Orbit Ephemeris Messages (version 1.0, key-value form), one for each craft."""

import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from ...protocol.maths import earth
from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import RtnAxes
from ..errors import InputError
from .run_folder import Run, RunFailed

_MOTION = ["x", "y", "z", "vx", "vy", "vz"]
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
    times, states_eci = _states_eci(run, scenario["environment"])
    try:
        epoch = datetime.fromisoformat(scenario["epoch"])
        dates = [_date(epoch + timedelta(seconds=t)) for t in times.tolist()]
    except OverflowError:
        raise InputError(f"epoch = {scenario['epoch']} puts the end of the run after the year 9999") from None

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
                file.write(_heading(run, scenario["name"], craft, dates))
                rows = (states_eci[:, craft] / 1e3).tolist()
                file.writelines(_STATE_LINE % (date, *row) for date, row in zip(dates, rows, strict=True))
    except BaseException as error:
        for path in written:
            path.unlink()
        if isinstance(error, OSError):
            raise RunFailed(f"cannot write to {target}: {error.strerror}", run) from None
        raise
    return paths


def _states_eci(run: Run, environment: dict[str, str]) -> tuple[Floats, Floats]:
    """Times in whole microseconds, and the (time, craft, 6) Earth-centred inertial states at them."""
    states, reference = run.table("states", ["t", *_MOTION]), run.reference
    # A crash can leave either table without times that the other has.
    times = np.intersect1d(states["t"], reference["t"])
    if not len(times):
        raise InputError(f"{run.path} has no recorded states to export")
    relative = states.loc[np.isin(states["t"], times), _MOTION].to_numpy().reshape(len(times), -1, 6)
    origins = reference.loc[np.isin(reference["t"], times), _MOTION].to_numpy()
    gravity = earth.gravity_eci(origins[:, :3], environment["gravity"] == "j2")
    if environment["frame"] == "rtn":
        moments = zip(origins, gravity, relative, strict=True)
        relative = np.array([RtnAxes(origin, pull).to_inertial(swarm) for origin, pull, swarm in moments])
    states_eci = relative + origins[:, None]
    # Readers keep dates to a microsecond, and half of one is 4 mm in low orbit. So states move with their dates.
    rounded = times.round(6)
    rates = np.concatenate([states_eci[..., 3:], np.broadcast_to(gravity[:, None], relative[..., 3:].shape)], axis=2)
    return rounded, states_eci + (rounded - times)[:, None, None] * rates


def _heading(run: Run, scenario_name: str, craft: int, dates: list[str]) -> str:
    name = re.sub(r"[^\w.-]+", "-", scenario_name, flags=re.ASCII).strip("-")[:60] or "run"
    lines = [
        # GMAT reads only this version, needs the interpolation, and takes comments only here in the header.
        "CCSDS_OEM_VERS = 1.0",
        f"COMMENT Simulated by orbitswarm. Run digest {run.digest[:16]}.",
        *([f"COMMENT Warning: {run.incomplete}."] if run.incomplete else []),
        "COMMENT The simulation's inertial axes are labelled EME2000. Their z axis is the Earth's pole,",
        "COMMENT held fixed: there is no precession or nutation. Dates count no leap seconds after the start.",
        f"CREATION_DATE = {_date(datetime.now(UTC))}",
        "ORIGINATOR = ORBITSWARM",
        "",
        "META_START",
        f"OBJECT_NAME = {name}-craft-{craft}",
        f"OBJECT_ID = CRAFT-{craft}",
        "CENTER_NAME = EARTH",
        "REF_FRAME = EME2000",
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
