"""OEMs and OPMs: frames and dates against astropy and SOFA, and interpolation against exact orbits."""

import re
from datetime import UTC, datetime

import erfa
import numpy as np
import pytest
from support import needs_earth
from support.orbit_files import (
    EPOCH,
    METADATA,
    STATE_KEYS,
    after,
    agrees,
    astropy_gcrf,
    astropy_offline,
    circle,
    date,
    miss,
    oem,
    opm,
    segment,
)

from orbitswarm.launch.errors import InputError

pytestmark = needs_earth
MINUTES = range(-600, 601, 60)


def higher(seconds):
    return circle(seconds, 7.1e6)


def manoeuvre(seconds, duration=0):
    return f"MAN_EPOCH_IGNITION = {date(seconds)}\nMAN_DURATION = {duration} [s]\nMAN_DV_1 = 0.001\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "utc", ["2024-03-01T12:00:00", "2016-12-31T23:59:59", "2016-12-31T09:00:00", "2017-01-01T00:00:00"]
)
@pytest.mark.parametrize(("ours", "theirs"), [("ITRF2014", "ITRS"), ("TEME", "TEME"), ("TOD", "TETE")])
def test_a_frame_agrees_with_astropy_also_round_a_leap_second(start, ours, theirs, utc):
    starts = start(opm(REF_FRAME=ours, EPOCH=utc), None)
    agrees(starts.states_gcrf[0], astropy_gcrf(circle(0), theirs, utc), 0.05, 2e-4)


@pytest.mark.parametrize(
    ("frame", "frame_epoch", "from_gcrf"),
    [
        ("ICRF", None, np.eye(3)),
        ("EME2000", None, erfa.bp06(2451545.0, 0)[0]),
        ("j2000", None, erfa.bp06(2451545.0, 0)[0]),
        ("MOD", None, erfa.pmat06(2460371.0, 0)),
        ("TOD", None, erfa.pnm06a(2460371.0, 0)),
        ("TOD", "2000-01-01T12:00:00", erfa.pnm06a(2451545.0, 0)),
        ("ITRF-93", "2000-01-01T12:00:00", None),
    ],
)
def test_a_frame_agrees_with_sofa(start, frame, frame_epoch, from_gcrf):
    if from_gcrf is None:  # with IERS Bulletin B's UT1 - UTC and pole for the day
        from_gcrf = erfa.c2t06a(2460371.0, 0, 2460371.0, -0.0034 / 86400, *(np.array([0.0050, 0.2711]) * erfa.DAS2R))
    position = start(opm(REF_FRAME=frame, REF_FRAME_EPOCH=frame_epoch), EPOCH).states_gcrf[0][:3]
    assert np.linalg.norm(position - circle(0)[:3] @ from_gcrf) < 0.1


@pytest.mark.parametrize("system", ["UTC", "GPS", "TAI", "TT", pytest.param("TDB", marks=pytest.mark.slow)])
def test_dates_in_each_time_system_agree_with_astropy_across_a_leap_second(start, system):
    from astropy.time import Time, TimeDelta

    def dated(seconds):
        time = Time("2016-12-31T23:59:60", precision=9) + TimeDelta(seconds - 19 * (system == "GPS"), format="sec")
        return getattr(time, system.lower().replace("gps", "tai")).isot

    with astropy_offline():
        content = oem(segment(range(-120, 121, 30), dated=dated, TIME_SYSTEM=system))
    starts = start(content, datetime(2017, 1, 1, 0, 0, 10))
    agrees(starts.states_gcrf[0], circle(11), *((0.5, 5e-4) if system == "TDB" else (1e-4, 1e-7)))
    assert abs(start(content, None).epoch - datetime(2016, 12, 31, 23, 58, tzinfo=UTC)).total_seconds() < 1e-4


@pytest.mark.parametrize("seconds", [-600, -599.5, -25, 0, 1e-6, 30, 599])
@pytest.mark.parametrize("step", [1, 60, 120])
def test_a_table_is_interpolated_to_a_millimetre_up_to_its_ends(start, step, seconds):
    starts = start(oem(segment(range(-600, 601, step))), after(seconds))
    agrees(starts.states_gcrf[0], circle(seconds), 1e-3, 1e-6)
    assert starts.warnings == []


def test_a_coarse_table_that_our_forces_do_not_explain_is_warned_of_with_a_fair_figure(start):
    content = oem(segment(range(-1800, 1801, 1200)))
    starts = start(content, EPOCH)
    said_m = float(re.search(r"too coarse .* about ([\d,]+) m out", starts.warnings[0])[1].replace(",", ""))
    assert said_m / 10 < miss(starts.states_gcrf[0], circle(0))[0] < said_m
    assert start(content, after(600)).warnings == []


def test_a_burn_between_two_states_is_warned_of(start):
    def burning(seconds):
        return circle(seconds) + (seconds > -20) * 0.1 * np.array([seconds + 20, 0, 0, 1, 0, 0])

    assert "too coarse" in start(oem(segment(range(-330, 331, 60), burning)), EPOCH).warnings[0]


def test_segments_and_objects_are_kept_apart_and_a_shared_time_is_the_later_ones(start):
    covariance = f"COVARIANCE_START\nEPOCH = {date(0)}\n1e-3\n1e-4 1e-3\nCOVARIANCE_STOP\n"
    first, second = segment(range(-600, 1, 60)), segment(range(0, 601, 60), higher)
    content = oem(first + covariance, second, segment(MINUTES, OBJECT_NAME="Other  one", OBJECT_ID="2020-001B"))
    for seconds, orbit in ((-10, circle), (0, higher), (10, higher)):
        starts = start(content, after(seconds), "probe", "2020-001B")
        agrees(starts.states_gcrf[0], orbit(seconds), 1e-3, 1e-6)
        agrees(starts.states_gcrf[1], circle(seconds), 1e-3, 1e-6)
    assert starts.names == {0: "PROBE", 1: "Other one"}


def test_with_no_epoch_the_first_usable_state_gives_it(start):
    assert start(oem(segment(MINUTES, USEABLE_START_TIME=date(-480))), None).epoch == after(-480)


def test_units_in_brackets_and_in_xml_are_honoured(start):
    units = ["m", "km", "M", "m/s", "km/s", "m×s⁻¹"]
    figures = circle(0) / [1, 1e3, 1, 1, 1e3, 1]
    rows = list(zip(STATE_KEYS, figures, units, strict=True))
    vector = f"<EPOCH>{date(0)}</EPOCH>" + "".join(f'<{k} units="{u}">{x}</{k}>' for k, x, u in rows)
    metadata = "".join(f"<{key}>{value}</{key}>" for key, value in METADATA.items())
    body = f"<segment><metadata>{metadata}</metadata><data><stateVector>{vector}</stateVector></data></segment>"
    for content in (opm(**{k: f"{x} [{u}]" for k, x, u in rows}), f"<opm>{body}</opm>", f"<oem>{body}</oem>"):
        starts = start(content, EPOCH)
        agrees(starts.states_gcrf[0], circle(0), 1e-8, 1e-11)
        assert starts.warnings == []


@pytest.mark.parametrize("seconds", [-300, 300])
def test_one_state_is_flown_to_the_epoch_with_the_drag_that_the_file_gives(start, seconds):
    low = circle(0, 6.678e6)
    bare = start(opm(low), after(seconds))
    assert 100 < miss(bare.states_gcrf[0], circle(seconds, 6.678e6))[0] < 1000  # J2 is about 0.013 m/s^2
    assert "without drag or sunlight" in bare.warnings[0]
    dragged = start(opm(low, MASS=10, DRAG_AREA="0.5 [m**2]", DRAG_COEFF=2), after(seconds))
    assert "with drag from" in dragged.warnings[0]
    gained = np.subtract(dragged.states_gcrf[0], bare.states_gcrf[0])[3:] @ low[3:]
    assert 1e-11 < -2 * gained / (0.1 * seconds * np.linalg.norm(low[3:]) ** 3) < 1e-10  # kg/m^3 at 300 km


def test_a_manoeuvre_that_is_not_on_the_way_is_warned_of(start):
    assert "manoeuvres are not flown; it has 2" in start(opm() + manoeuvre(-50) + manoeuvre(50), after(10)).warnings[0]


def test_earth_fixed_states_beyond_the_tables_are_warned_of(start):
    assert "Earth-fixed, and the table" in start(opm(REF_FRAME="ITRF", EPOCH="2090-001T00:00:00"), None).warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (oem(segment([60, 120])), "outside its usable states; it holds 2024-03-01T12:01:00Z to 2024-03-01T12:02:00Z"),
        (oem(segment([-120, -60]), segment([60, 120])), "outside its usable states"),
        (oem(segment(MINUTES, USEABLE_STOP_TIME=date(-1))), "outside its usable states"),
        (oem(segment([-420, -360, -300, 300, 360])), "in a gap: it has no state between 2024-03-01T11:55:00Z and"),
        (oem(segment([-60, 60, 30, 90])), "dates must increase"),
        (oem(segment([60, -60])), "run backwards"),
        (oem(segment(MINUTES, lambda t: 1e3 * circle(t))), "7e.06 km from the Earth's centre .* not in orbit"),
        (oem(segment(MINUTES, CENTER_NAME="Moon")), 'CENTER_NAME is "Moon"'),
        (oem(segment(MINUTES))[:-60], "line 33 is neither"),
        (oem(segment([])), "holds no states"),
        (opm(REF_FRAME="ECI"), 'REF_FRAME is "ECI"; only GCRF'),
        (opm(TIME_SYSTEM="MET"), 'TIME_SYSTEM is "MET"'),
        (opm(TIME_SYSTEM=None), "has no TIME_SYSTEM"),
        (opm(X="4000 [mi]"), 'X is in "mi"'),
        (opm(X="nan"), "not a number"),
        (opm(X="4,5"), "not a number"),
        (opm() + "X = 1\n", 'gives "X" twice'),
        (opm(EPOCH="2024-02-30T00:00:00"), "not a date"),
        (opm(EPOCH="2023-366T00:00:00"), "not a date"),
        (opm(EPOCH="2024-02-29T23:59:60"), "not a date"),
        (opm(EPOCH=date(8 * 86400)), "more than 7 days from the epoch"),
        (opm(EPOCH=date(-100)) + manoeuvre(-50), "manoeuvre at 2024-03-01T11:59:10Z lies between"),
        (opm(EPOCH=date(100)) + manoeuvre(-50, 60), "manoeuvre at .* lies between"),
        (opm(circle(0) * [1, 1, 1, 0, 0, 0], EPOCH=date(-600)), "enters the atmosphere"),
        (opm(EPOCH=date(1), MASS=0, DRAG_AREA=1, DRAG_COEFF=2), "no craft has a MASS of 0"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_the_key_the_file_and_the_cause(start, content, cause):
    with pytest.raises(InputError, match=rf"^craft\[0\]\.ephemeris: .*orbit\.txt.*{cause}"):
        start(content, EPOCH)
