"""TLEs and OMMs, against Skyfield."""

import json
import re
from datetime import timedelta

import numpy as np
import pytest
from support import needs_earth
from support.orbit_files import EPOCH, METADATA, after, agrees, keywords, tle

from orbitswarm.launch.errors import InputError

pytestmark = needs_earth

# The elements of `tle()`.
ELEMENTS = {
    "EPOCH": "2024-03-01T06:00:00.000000",
    "MEAN_MOTION": 15.1,
    "ECCENTRICITY": 0.0012345,
    "INCLINATION": 63.4,
    "RA_OF_ASC_NODE": 120.5,
    "ARG_OF_PERICENTER": 270.25,
    "MEAN_ANOMALY": 10.0,
    "NORAD_CAT_ID": 270000001,
    "BSTAR": 1.2345e-4,
}
OMM = METADATA | {"REF_FRAME": "TEME", "MEAN_ELEMENT_THEORY": "SGP4"} | ELEMENTS
OTHER = {"OBJECT_NAME": "OTHER", "NORAD_CAT_ID": 7, "MEAN_ANOMALY": 50}
CATALOGUE = "SAT  ONE      \n" + tle() + "0 Sat-Two\n" + tle("A0002", anomaly=50) + tle("00003", anomaly=90)


def kvn(**values):
    return "CCSDS_OMM_VERS = 2.0\nCREATION_DATE =\nORIGINATOR =\n\n" + keywords(OMM | values)


def xml(**values):
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in (OMM | values).items())
    return f'<omm id="CCSDS_OMM_VERS"><body><segment><metadata>{inner}</metadata></segment></body></omm>'


@pytest.mark.parametrize("lines", [tle(), tle(motion=2.006, eccentricity="7000000"), tle(motion=1.0027)])
@pytest.mark.parametrize("days", [-2, 0, 2.3456789])
def test_a_start_agrees_with_skyfield(start, lines, days):
    skyfield, epoch = pytest.importorskip("skyfield.api"), after(days * 86400)
    truth = skyfield.EarthSatellite(*lines.splitlines()).at(skyfield.load.timescale().from_datetime(epoch))
    starts = start(lines, epoch)
    agrees(starts.states_gcrf[0], np.concatenate([truth.position.m, truth.velocity.m_per_s]), 0.5, 1e-3)
    assert starts.warnings == []


@pytest.mark.parametrize(
    "content",
    [
        kvn(**OTHER) + kvn(),
        kvn(EPOCH="2024-061T06:00:00Z", INCLINATION=f"{np.radians(63.4)} [rad]", BSTAR=".12345E-3 [1/ER]").lower(),
        kvn(EPOCH="2024-03-01T06:00:37", TIME_SYSTEM="TAI"),
        f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds">{xml(**OTHER)}{xml()}</ndm>',
        json.dumps([ELEMENTS | OTHER, ELEMENTS | {"OBJECT_ID": None}]),
        f"{','.join(ELEMENTS)}\r\n{','.join(map(str, ELEMENTS.values()))}\r\n",
    ],
)
def test_an_omm_in_any_form_gives_its_tles_start(start, content):
    agrees(start(content, EPOCH, 270000001).states_gcrf[0], start(tle(), EPOCH).states_gcrf[0], 1e-4, 1e-7)


@pytest.mark.parametrize(
    "saved",
    [
        CATALOGUE.encode("utf-16"),
        "\ufeff" + CATALOGUE.replace("\n", " \r\n\r\n"),
        CATALOGUE.lower().replace("\n", "\r"),
        CATALOGUE.replace(" ", "\xa0").rstrip(),
        CATALOGUE.replace("  .00001000  00000+0  12345", " +.00001000 +00000+0 +12345").replace("  63.4", " 063.4"),
    ],
)
def test_a_catalogue_reads_the_same_however_it_was_saved(start, saved):
    wanted = ("sat one", "SAT TWO", 3)
    assert start(saved, EPOCH, *wanted).states_gcrf == start(CATALOGUE, EPOCH, *wanted).states_gcrf


def test_an_object_is_found_by_name_number_or_alpha_5(start):
    starts = start(CATALOGUE, EPOCH, "Sat One", 90001, "sat-two", 100002, "a0002", "00003")
    assert list(starts.names.values()) == ["SAT ONE"] * 2 + ["Sat-Two"] * 3 + ["3"]
    assert starts.states_gcrf[4] == start(tle(anomaly=50), EPOCH).states_gcrf[0]


def test_craft_that_share_a_stand_in_number_are_told_apart_by_name(start):
    starts = start("S-1-11\n" + tle("99999") + "S-11-1\n" + tle("99999", anomaly=50), EPOCH, "s-1-11")
    assert starts.states_gcrf == start(tle(), EPOCH).states_gcrf


def test_of_several_sets_the_nearest_is_used_and_the_first_gives_the_epoch(start):
    sets = [tle(day=59.5, anomaly=1), tle(day=61.75, anomaly=2), tle(day=61.0, anomaly=3)]
    assert start("".join(sets), EPOCH).states_gcrf == start(sets[1], EPOCH).states_gcrf
    assert start("".join(sets), None).epoch == EPOCH - timedelta(days=2)


def test_stale_elements_and_a_formation_within_their_error_are_warned_of(start):
    (stale,) = start(tle(), after(-10.25 * 86400)).warnings
    assert stale.startswith("craft[0].ephemeris: ")
    assert "10.0 days after the epoch, so they are stale" in stale
    lines = tle() + tle("90002", anomaly=10.005) + tle("90003", anomaly=10.05)
    (near,) = start(lines, EPOCH, 90001, 90002, 90003).warnings
    assert re.match(r"craft\[1\]\.ephemeris: it starts 60. m from craft 0", near)  # 0.005 degrees at 6,914 km


def test_elements_are_refused_long_after_their_decay_where_sgp4_reports_no_error(start):
    from sgp4.api import Satrec

    lines = tle(motion=16.0, drag=" 50000-2")
    satellite = Satrec.twoline2rv(*lines.splitlines())
    errors = [satellite.sgp4_tsince((day + 0.25) * 1440)[0] for day in range(200)]
    risen_again = errors.index(0, np.flatnonzero(errors)[0])
    with pytest.raises(InputError, match="SGP4 cannot bring them there"):
        start(lines, after(risen_again * 86400))


@pytest.mark.parametrize(
    ("content", "wanted", "cause"),
    [
        (CATALOGUE, None, r"several objects.*SAT ONE \(90001\), Sat-Two \(100002\), 3$"),
        (CATALOGUE, "sat", r'"sat" matches nothing; it holds SAT ONE'),
        ("".join(f"N{n}\n{tle(f'{n:05}')}" for n in range(1, 99)), "N77X", r"holds .*N77 \(77\).* and 78 more"),
        ("DEB\n" + tle() + "DEB\n" + tle("90002"), "deb", r"matches several.*DEB \(90001\), DEB \(90002\)"),
        (tle().replace("63.4", "63.5"), None, "line 2 has the checksum"),
        (tle().replace("120.5000", "12O.5000"), None, "line 2 should be line 2 of a TLE"),
        (tle().replace("   ", " "), None, "line 1 should be line 1 of a TLE"),
        (tle()[:70], None, "line 2 should be .* missing"),
        (tle()[:70] + tle("90002")[70:], None, "for object 90001, but the line after it for 90002"),
        (tle(kind=4), None, "SGP4-XP"),
        (tle(day=400.0), None, "day 400"),
        (tle(motion=0.0), None, "SGP4 cannot|not in orbit"),
        (kvn(MEAN_ELEMENT_THEORY="DSST"), None, 'MEAN_ELEMENT_THEORY is "DSST"'),
        (kvn(REF_FRAME="EME2000"), None, 'REF_FRAME is "EME2000"'),
        (kvn(CENTER_NAME="MOON"), None, 'CENTER_NAME is "MOON"'),
        (kvn(BSTAR=None), None, "has no BSTAR"),
        (kvn(ECCENTRICITY=1.5), None, "ECCENTRICITY of 1.5"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_the_key_the_file_and_the_cause(start, content, wanted, cause):
    with pytest.raises(InputError, match=rf"^craft\[0\]\.ephemeris: .*orbit\.txt.*({cause})"):
        start(content, EPOCH, wanted)
