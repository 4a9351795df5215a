"""Whatever a file holds, it gives a start or a refusal; and the files of real missions give the right ones."""

import gzip
import os
import random
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support import needs_earth
from support.orbit_files import EPOCH, MISSIONS, agrees, needs_missions, oem, opm, segment, tle

from orbitswarm.launch.errors import InputError
from orbitswarm.launch.scenario.ephemeris.epoch_starts import starts_from
from orbitswarm.launch.scenario.ephemeris.file_objects import MAX_BYTES

pytestmark = needs_earth


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (" \n", "it is empty"),
        (gzip.compress(tle().encode(), mtime=0), "not text"),
        ("No GP data\x1b[2J found", r'not a TLE file.*starts "No GP data\?\[2J found"'),
        ("<html><body>Log in</body></html>", 'XML for "HTML"'),
        ("<oem><body>", "not valid XML"),
        ('<!DOCTYPE oem [<!ENTITY a "b">]><oem>&a;</oem>', "XML entities"),
        ("<oem>" * 20_000 + "</oem>" * 20_000, "holds no states"),
        ('[{"a":' * 20_000, "not valid JSON"),
        ("CCSDS_CDM_VERS = 1.0", 'CCSDS "CDM"'),
        ("EPOCH,MEAN_MOTION\n1,2,3", "one value for each heading"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_is_no_ephemeris_is_refused_as_what_it_is(start, content, cause):
    with pytest.raises(InputError, match=cause):
        start(content, EPOCH)


def test_what_is_no_ordinary_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    causes = {
        "pipe": "not a regular file",
        ".": "not a regular file",
        "huge": "larger",
        "x": "no such",
        "\0": "no such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=rf"^craft\[3\]\.ephemeris: .*{cause}"):
            starts_from({3: (tmp_path / name, None)}, None)


def test_without_the_extra_the_refusal_gives_the_command(start, monkeypatch):
    monkeypatch.setitem(sys.modules, "sgp4", None)
    with pytest.raises(InputError, match=r"^craft\[0\]\.ephemeris: .*pip install"):
        start(tle(), None)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_damaged_file_gives_a_finite_start_or_a_refusal_and_prints_nothing(start, capfd):
    draw, started = random.Random(1), 0
    samples = [tle(), opm(REF_FRAME="ITRF"), oem(segment(range(-20, 21, 10), REF_FRAME="TOD", TIME_SYSTEM="GPS"))]
    for _ in range(1000):
        text = draw.choice(samples)
        at = draw.randrange(len(text))
        damage = draw.choice(["", "0", "9", "-", " ", "\n", "=", "[", "e308", "٣", "²", "T"])
        try:
            starts = start(text[:at] + damage + text[at + draw.choice([0, 1, 1, 9]) :], None)
        except InputError:
            continue
        started += np.isfinite(starts.states_gcrf[0]).all() or pytest.fail(text)
    assert 100 < started < 900
    assert capfd.readouterr() == ("", "")


@needs_missions
def test_each_ccsds_file_of_the_missions_starts_or_is_refused_for_its_cause():
    refused = {}
    for path in [*MISSIONS.glob("*.oem"), *MISSIONS.glob("ccsds/*")]:
        try:
            starts_from({0: (path, None)}, None)
        except InputError as error:
            refused[path.name] = str(error).split('"')[1]
    assert refused == {
        "OEM-ephemeris-number-format-error.txt": "this-is-not-a-number",
        "OEMExample1.txt": "MARS BARYCENTER",
        "OEMExample3.xml": "MARS BARYCENTER",
        "OPM-non-standard-units.txt": "GMST",
        "OPM-unknown-frame.txt": "ZZRF",
    }


@needs_missions
def test_real_tles_start_where_skyfield_puts_them():
    skyfield, epoch = pytest.importorskip("skyfield.api"), datetime(2026, 6, 18, tzinfo=UTC)
    lines, now = (MISSIONS / "formations.tle").read_text().splitlines(), skyfield.load.timescale().from_datetime(epoch)
    starts = starts_from({n: (MISSIONS / "formations.tle", name) for n, name in enumerate(lines[::3])}, epoch)
    assert len(starts.states_gcrf) == 14
    for craft, state in starts.states_gcrf.items():
        truth = skyfield.EarthSatellite(*lines[3 * craft + 1 : 3 * craft + 3]).at(now)
        agrees(state, np.concatenate([truth.position.m, truth.velocity.m_per_s]), 0.2, 1e-3)


@needs_missions
@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "metres"), [(2, 0.03), (4, 0.05), (15, 0.3), (60, 2)])
def test_graces_measured_orbit_is_recovered_from_a_thinned_file(start, minutes, metres):
    lines = (MISSIONS / "grace-a.oem").read_text().splitlines()
    for step in (0, 7, 20):
        epoch = datetime(2010, 7, 26, 23, 59, 45) + timedelta(minutes=step * minutes + minutes // 2)
        thinned = start("\n".join(lines[:17] + lines[17::minutes]), epoch)
        agrees(thinned.states_gcrf[0], start("\n".join(lines), epoch).states_gcrf[0], metres, 2e-3)
        assert thinned.warnings == []
