"""A state from a TLE or an OMM, by SGP4 with the WGS-72 constants that they are fitted with."""

import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ....groundsim.earth.instants import Instant, instant_of
from ....groundsim.earth.library import load_brahe
from ....protocol.maths.arrays import Floats
from ...errors import InputError
from .entry import Entry, datetime_of, shown

STALE_DAYS = 3.0
_DAY_ZERO, _DAY_ZERO_JD = datetime(1949, 12, 31, tzinfo=UTC), 2433281.5  # SGP4's


class ElementSets:
    """Those of one object."""

    def __init__(self, entries: list[Entry]) -> None:
        self._satellites = [_satellite(entry) for entry in entries]

    def first_instant(self) -> Instant:
        return instant_of(_epoch_of(self._satellites[0]))

    def state_gcrf(self, epoch: datetime, warn: Callable[[str], None]) -> Floats:
        from sgp4.api import SGP4_ERRORS

        # Of two sets with one epoch, the later in the file is the correction.
        satellite = min(reversed(self._satellites), key=lambda satellite: abs(epoch - _epoch_of(satellite)))
        # SGP4 counts days of UTC, and no leap seconds.
        days = (epoch - _epoch_of(satellite)) / timedelta(days=1)
        dated = (
            f"its elements are for {shown(instant_of(_epoch_of(satellite)))}, "
            f"{abs(days):,.1f} days {'before' if days >= 0 else 'after'} the epoch"
        )
        # Long after a decay SGP4 gives an orbit again, and no error; so the times on the way are tried too.
        on_the_way = [satellite.sgp4_tsince(minutes) for minutes in days * 1440 * np.geomspace(1e-4, 1.0, 200)]
        if error := next((error for error, _, _ in on_the_way if error), 0):
            raise InputError(f"{dated}, and SGP4 cannot bring them there: {SGP4_ERRORS[error]}")
        if abs(days) > STALE_DAYS:
            warn(f"{dated}, so they are stale: their error grows by kilometres a day. Use elements nearer to the epoch")
        return load_brahe().state_teme_to_gcrf(instant_of(epoch), 1e3 * np.ravel(on_the_way[-1][1:]))


def _epoch_of(satellite: Any) -> datetime:
    return _DAY_ZERO + timedelta(days=satellite.jdsatepoch - _DAY_ZERO_JD) + timedelta(days=satellite.jdsatepochF)


def _satellite(entry: Entry) -> Any:
    from sgp4.api import WGS72, Satrec

    if entry.values.get("EPHEMERIS_TYPE") == "4":
        raise InputError("its ephemeris type is 4, which means SGP4-XP; only elements for SGP4 can be used")
    if entry.kind == "TLE":
        return Satrec.twoline2rv(entry.values["TLE_LINE1"], entry.values["TLE_LINE2"], WGS72)
    entry.one_of("CENTER_NAME", ("EARTH",))
    entry.one_of("MEAN_ELEMENT_THEORY", ("SGP4", "SGP/SGP4", "SDP4"))
    entry.one_of("REF_FRAME", ("TEME",))
    turns_a_day, eccentricity = entry.number("MEAN_MOTION", "rev/day"), entry.number("ECCENTRICITY")
    if not (0 < turns_a_day < 20 and 0 <= eccentricity < 1):
        raise InputError(f"no orbit has a MEAN_MOTION of {turns_a_day:g} and an ECCENTRICITY of {eccentricity:g}")
    perigee, inclination, anomaly, node = (
        math.radians(entry.number(key, "deg"))
        for key in ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    )
    epoch = datetime_of(entry.instant(entry.text("EPOCH")))
    satellite, days = Satrec(), (epoch - _DAY_ZERO) / timedelta(days=1)
    # sgp4's own reader of OMMs needs optional keys, and numbers that fit a TLE. SGP4 uses neither those nor the
    # derivatives of the mean motion.
    elements = (eccentricity, perigee, inclination, anomaly, turns_a_day * math.tau / 1440, node)
    satellite.sgp4init(WGS72, "i", 0, days, entry.number("BSTAR", "1/er"), 0.0, 0.0, *elements)
    return satellite
