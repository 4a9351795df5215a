"""Loading brahe, the extra `earth`, with the data in its wheel; and what is assumed where those data end."""

import os
from datetime import UTC, date, datetime, timedelta
from functools import cache
from importlib.util import find_spec
from typing import Any

from ..config.top_level import SettingsError

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def is_installed() -> bool:
    return all(find_spec(name) for name in ("brahe", "sgp4"))


def require(needed_by: str) -> None:
    """`needed_by` starts the refusal, so it starts with the key."""
    if not is_installed():
        raise SettingsError(
            f'{needed_by} needs the extra orbitswarm[earth]; in this environment, run `pip install "orbitswarm[earth]"`'
        )


@cache
def load_brahe() -> Any:
    require('environment.gravity: "earth"')
    os.environ["BRAHE_NETWORK_MODE"] = "offline"
    import brahe

    # `initialize_eop` and `initialize_sw` would download. With no provider at all, brahe panics.
    brahe.set_global_eop_provider(brahe.FileEOPProvider.from_default_standard(True, "Hold"))
    brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())
    return brahe


def as_utc(epoch: datetime) -> datetime:
    return epoch.astimezone(UTC) if epoch.tzinfo else epoch.replace(tzinfo=UTC)


def data_warnings(epoch: datetime, duration_s: float, atmosphere: bool) -> list[str]:
    """What a run assumes where brahe has no measurements. Beyond either end of a table, brahe holds that end's row."""
    brahe = load_brahe()
    first_mjd = (as_utc(epoch) - _MJD_ZERO) / timedelta(days=1)
    last_mjd = first_mjd + duration_s / 86400

    def outside(table: str, starts: float, measured: float, ends: float, held: str, effect: str) -> list[str]:
        found = []
        if first_mjd < starts:
            found.append(f"starts on {_day(starts)}; before that, its first {held} held")
        if last_mjd > ends:
            forecast = f", and is a forecast after {_day(measured)}" if first_mjd < ends else ""
            found.append(f"ends on {_day(ends)}{forecast}; beyond its end, its last {held} held")
        elif last_mjd > measured:
            found.append(f"is measured up to {_day(measured)}; after that, its forecast is used")
        return [f"epoch: the table of {table} in brahe {brahe.__version__} {text}. {effect}" for text in found]

    # The length of day is given only for days that were measured.
    warnings = outside(
        "the Earth's orientation",
        brahe.get_global_eop_mjd_min(),
        brahe.get_global_eop_mjd_last_lod(),
        brahe.get_global_eop_mjd_max(),
        "pole and UT1 - UTC are",
        "Only leap seconds that brahe knows are counted, and each 0.1 s of error in UT1 turns the Earth by 47 m",
    )
    if atmosphere:
        warnings += outside(
            "space weather",
            brahe.get_global_sw_mjd_min(),
            brahe.get_global_sw_mjd_last_observed(),
            brahe.get_global_sw_mjd_max(),
            "solar flux and geomagnetic index are",
            "The real drag may be several times more or less",
        )
    return warnings


def _day(mjd: float) -> date:
    return (_MJD_ZERO + timedelta(days=mjd)).date()
