"""Instants, which unlike `datetime` count leap seconds."""

import math
from datetime import datetime
from typing import Any

from .library import as_utc, load_brahe

Instant = Any
"""brahe's `Epoch`. Sums and differences are in SI seconds."""


def instant_of(epoch: datetime) -> Instant:
    brahe, utc = load_brahe(), as_utc(epoch)
    seconds, nanoseconds = float(utc.second), 1e3 * utc.microsecond
    return brahe.Epoch.from_datetime(*utc.timetuple()[:5], seconds, nanoseconds, brahe.TimeSystem.UTC)


def utc_text(instant: Instant) -> str:
    """ISO 8601 to the nearest microsecond. A leap second is 23:59:60."""
    year, month, day, hour, minute, second, ns = (instant + 5e-7).to_datetime_as_time_system(
        load_brahe().TimeSystem.UTC
    )
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{int(second):02}.{int(ns // 1000):06}"


def for_earth_rotation(instant: Instant) -> Instant:
    """The instant to give brahe for Earth-fixed axes.

    It interpolates UT1 - UTC across a leap second's jump, so through the day before one it turns the Earth up to a
    second, 465 m, too far.
    """
    brahe = load_brahe()
    # A second earlier, because brahe dates the leap second itself in the next day.
    day_share, day = math.modf((instant - 1.0).mjd_as_time_system(brahe.TimeSystem.UTC))
    leap_s = round(brahe.get_global_ut1_utc(day + 1) - brahe.get_global_ut1_utc(day))
    return instant - leap_s * day_share if leap_s else instant
