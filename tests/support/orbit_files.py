"""TLEs and CCSDS messages of made-up craft, and astropy as the outside truth for frames and dates."""

import contextlib
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from . import ROOT

MISSIONS = ROOT.parent / "shared/missions"
needs_missions = pytest.mark.skipif(not MISSIONS.is_dir(), reason=f"needs real missions' files in {MISSIONS}")

EPOCH = datetime(2024, 3, 1, 12, tzinfo=UTC)
STATE_KEYS = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
METADATA = {
    "OBJECT_NAME": "PROBE",
    "OBJECT_ID": "2020-001A",
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "GCRF",
    "TIME_SYSTEM": "UTC",
}


def after(seconds):
    return EPOCH + timedelta(seconds=float(seconds))


def date(seconds):
    return f"{after(seconds):%Y-%m-%dT%H:%M:%S.%f}"


def circle(seconds, radius=7e6):
    """A circular orbit round a point mass, in m and m/s."""
    rate = np.sqrt(3.986004415e14 / radius**3)
    first, second = np.array([[2, 1, 2], [1, 2, -2]]) / 3
    cos, sin = np.cos(rate * seconds + 0.3), np.sin(rate * seconds + 0.3)
    return radius * np.concatenate([cos * first + sin * second, rate * (cos * second - sin * first)])


def keywords(values):
    return "".join(f"{key} = {value}\n" for key, value in values.items() if value is not None)


def segment(times, orbit=circle, dated=date, **metadata):
    rows = "".join(f"{dated(t)} {' '.join(map(str, orbit(t) / 1e3))}\n" for t in times)
    return f"META_START\n{keywords(METADATA | metadata)}META_STOP\n\n{rows}"


def oem(*segments):
    return "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2024-01-01T00:00:00\nORIGINATOR = US\n\n" + "\n".join(segments)


def opm(state=None, **values):
    figures = dict(zip(STATE_KEYS, (circle(0) if state is None else state) / 1e3, strict=True))
    return "CCSDS_OPM_VERS = 2.0\n" + keywords(METADATA | {"EPOCH": date(0)} | figures | values)


def tle(number="90001", day=61.25, anomaly=10.0, motion=15.1, drag=" 12345-3", eccentricity="0012345", kind=0):
    lines = [
        f"1 {number}U 20001A   24{day:012.8f}  .00001000  00000+0 {drag} {kind}  999",
        f"2 {number}  63.4000 120.5000 {eccentricity} 270.2500 {anomaly:8.4f} {motion:11.8f} 1234",
    ]
    return "".join(f"{line}{(sum(int(c) for c in line if c.isdigit()) + line.count('-')) % 10}\n" for line in lines)


def miss(state, truth):
    """In position and in velocity."""
    return np.linalg.norm(np.subtract(state, truth).reshape(2, 3), axis=1)


def agrees(state, truth, metres, metres_a_second):
    np.testing.assert_array_less(miss(state, truth), [metres, metres_a_second])


@contextlib.contextmanager
def astropy_offline():
    """astropy would otherwise fetch newer tables, or warn that its own are old."""
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore", iers.IERSStaleWarning)
        yield


def astropy_gcrf(state, frame, utc):
    """`frame` is the name of one of astropy's."""
    from astropy import coordinates, units
    from astropy.time import Time

    with astropy_offline():
        time = Time(utc)
        velocity = coordinates.CartesianDifferential(state[3:] * units.m / units.s)
        given = coordinates.CartesianRepresentation(state[:3] * units.m, differentials=velocity)
        gcrs = getattr(coordinates, frame)(given, obstime=time).transform_to(coordinates.GCRS(obstime=time))
        return np.concatenate([gcrs.cartesian.xyz.to_value("m"), gcrs.velocity.d_xyz.to_value("m/s")])
