"""What every format is read into: one element set, state or table of states, under the CCSDS keywords."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ....groundsim.earth.instants import Instant, utc_text
from ....groundsim.earth.library import load_brahe
from ...errors import InputError

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_TIME_SYSTEMS = ("UTC", "GPS", "TAI", "TT", "TDB")
_DATE = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):(\d\d):(\d\d)(\.\d*)?(?:Z|\+00:00)?", re.I | re.A)
# From each unit that is read to the one that the standard assumes where none is given.
_UNITS = {
    "km": {"m": 1e-3},
    "km/s": {"m/s": 1e-3},
    "deg": {"rad": math.degrees(1)},
    "m**2": {"m2": 1.0, "m^2": 1.0},
    "rev/day": {"rev/d": 1.0},
    "1/er": {"1/[earth radii]": 1.0},
}


@dataclass
class Entry:
    kind: str
    """TLE, OMM, OPM, or OEM for one segment of such a message."""
    values: dict[str, str] = field(default_factory=dict)
    """As written, each with any unit after it in brackets."""
    dates: list[str] = field(default_factory=list)
    states_km: list[list[float]] = field(default_factory=list)
    """One for each of `dates`, in REF_FRAME."""
    manoeuvres: list["Entry"] = field(default_factory=list)

    @property
    def name(self) -> str:
        names = (self.values.get(key) for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID"))
        return " ".join(next(filter(None, names), "unnamed").split())

    def text(self, key: str) -> str:
        if not self.values.get(key):
            raise InputError(f"the {self.kind} has no {key}")
        return self.values[key]

    def one_of(self, key: str, known: tuple[str, ...]) -> str:
        if (word := self.text(key).upper()) not in known:
            raise InputError(f"its {key} is {quoted(self.text(key))}; only {', '.join(known)} can be used")
        return word

    def number(self, key: str, unit: str = "") -> float:
        figure, _, given = self.text(key).partition("[")
        given = unicodedata.normalize("NFKC", given).removesuffix("]").strip().lower()
        given = re.sub(r"[×·.* ]s(\*\*|\^)?[-−]1$", "/s", given)
        scale = 1.0 if given in ("", "n/a", unit) else _UNITS.get(unit, {}).get(given)
        if scale is None:
            raise InputError(f"{key} is in {quoted(given)}; it should {f'be in {unit}' if unit else 'have no unit'}")
        return scale * finite_number(figure, key)

    def state_km(self) -> list[float]:
        return [self.number(key, "km/s" if "DOT" in key else "km") for key in STATE_KEYS]

    def instant(self, date: str) -> Instant:
        """Of a date in this entry's TIME_SYSTEM."""
        brahe, system = load_brahe(), self.one_of("TIME_SYSTEM", _TIME_SYSTEMS)
        try:
            if not (match := _DATE.fullmatch(date)):
                raise ValueError
            year, month, day, day_of_year, hour, minute, second = (int(part or 1) for part in match.groups()[:7])
            moment = datetime(year, month, day, hour, minute) + timedelta(days=day_of_year - 1)
            nanoseconds = 1e9 * float("0" + (match[8] or ""))
            parts = (*moment.timetuple()[:5], float(second), nanoseconds)
            instant = brahe.Epoch.from_datetime(*parts, getattr(brahe.TimeSystem, system))
            # brahe would carry an impossible date over into the next minute or year.
            if moment.year != year or (second > 59 and (system, second, int(instant.second())) != ("UTC", 60, 60)):
                raise ValueError
        except (ValueError, OverflowError):
            raise InputError(
                f"{quoted(date)} is not a date in {system}, such as 2026-06-18T12:00:00 or 2026-169T12:00:00"
            ) from None
        return instant


def finite_number(text: str, what: str) -> float:
    try:
        number = float(text.upper().replace("D", "E"))  # Fortran's exponent
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} is {quoted(text)}, which is not a number")
    return number


def quoted(text: str) -> str:
    text = text.strip()
    return f'"{text[:80]}{"..." * (len(text) > 80)}"'


def shown(instant: Instant) -> str:
    """As it can be pasted into `epoch`."""
    return utc_text(instant).removesuffix(".000000") + "Z"


def datetime_of(instant: Instant) -> datetime:
    try:
        return datetime.fromisoformat(shown(instant))
    except ValueError:
        raise InputError(f"{shown(instant)} cannot be an epoch: it is in a leap second, or off the calendar") from None
