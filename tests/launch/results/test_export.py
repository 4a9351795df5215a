"""OEM files, read back by the independent `oem` package and checked against scipy."""

import json
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp
from support import cli

from orbitswarm.launch import InputError, run
from orbitswarm.launch.results.export import export_oem
from orbitswarm.launch.results.run_folder import open_run

MU, RADIUS, J2 = 3.986004405e14, 6378137.0, 1.082626675e-3
MOTION = ["x", "y", "z", "vx", "vy", "vz"]
SCENARIO = """
name = "ring\\nMETA_STOP é"
epoch = 2024-02-29T00:55:00+01:00
duration = 600
tick = 10
record.every = 60
craft = [{position = [3000, -5000, 4000], velocity = [1, -2, 3]}, {position = [0, 800, 0]}]
fault = [{kind = "kill", craft = 1, at = 100}]

[environment]
gravity = "j2"
orbit = {semi_major_axis = 7.2e6, eccentricity = 0.05, inclination_deg = 50, true_anomaly_deg = 40}
"""


@pytest.fixture(autouse=True)
def _reader_stays_offline():
    """astropy would otherwise fetch a newer table of leap seconds, or warn that its own is old."""
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore", iers.IERSStaleWarning)
        yield


@pytest.fixture
def fly(tmp_path):
    (tmp_path / "orbit.toml").write_text(SCENARIO, encoding="utf-8")
    return lambda overrides=None: run(
        tmp_path / "orbit.toml", overrides, out=tmp_path / "run", inline=True, report=False
    )


def read(path):
    """An OEM's metadata, its seconds from the scenario's epoch, and its states in m and m/s."""
    (segment,) = OrbitEphemerisMessage.open(path).segments
    states = list(segment.states)
    seconds = [(state.epoch.datetime - datetime(2024, 2, 28, 23, 55)) / timedelta(seconds=1) for state in states]
    return segment.metadata, np.array(seconds), 1e3 * np.array([[*s.position, *s.velocity] for s in states])


def coasting(_, state):
    position, radius = state[:3], np.linalg.norm(state[:3])
    bulge = 1.5 * J2 * (RADIUS / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (position[2] / radius) ** 2)
    return [*state[3:], *(-MU * position / radius**3 * (1 + bulge))]


def test_the_command_writes_each_crafts_recorded_states_from_the_scenarios_epoch(fly, tmp_path):
    flown = fly()
    assert cli("export", flown.path, "--oem", tmp_path / "new" / "oem").returncode == 0
    for craft, states in flown.states.groupby("craft"):
        metadata, seconds, exported = read(tmp_path / "new" / "oem" / f"craft-{craft}.oem")
        assert seconds.tolist() == states["t"].tolist()
        expected = states[MOTION].to_numpy() + flown.reference[MOTION].to_numpy()
        np.testing.assert_allclose(exported, expected, rtol=0, atol=1e-6)
        named = [metadata[key] for key in ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM")]
        assert named == [f"ring-META_STOP-craft-{craft}", "EARTH", "EME2000", "UTC"]


@pytest.mark.parametrize("tick", [10, 10 / 3])
def test_states_flown_in_rtn_axes_export_as_an_orbit_that_scipy_follows(fly, tmp_path, tick):
    """Leaving out the axes' J2 roll is metres here, and rounding a date but not its state is millimetres."""
    flown = fly({"environment.frame": "rtn", "tick": tick, "record.every": 7 * tick})
    for path in export_oem(flown, tmp_path / "oem"):
        _, seconds, exported = read(path)
        truth = solve_ivp(coasting, (0, seconds[-1]), exported[0], "DOP853", seconds, rtol=1e-13, atol=1e-9).y.T
        np.testing.assert_allclose(exported[:, :3], truth[:, :3], rtol=0, atol=1e-4)
        np.testing.assert_allclose(exported[:, 3:], truth[:, 3:], rtol=0, atol=5e-7)


@pytest.mark.parametrize(("duration", "degree"), [(60, 1), (180, 3), (420, 7), (600, 7)])
def test_the_heading_is_one_that_gmat_takes_with_a_degree_that_the_states_can_bear(fly, tmp_path, duration, degree):
    path = export_oem(fly({"duration": duration, "fault": []}), tmp_path)[0]
    header, _, rest = path.read_text().partition("META_START")
    assert header.startswith("CCSDS_OEM_VERS = 1.0\nCOMMENT")
    assert "COMMENT" not in header.partition("CREATION_DATE")[2] + rest
    metadata, _, exported = read(path)
    assert (metadata["INTERPOLATION"], metadata["INTERPOLATION_DEGREE"]) == ("LAGRANGE", degree)

    between = OrbitEphemerisMessage.open(path)(Time("2024-02-28T23:55:30"))
    truth = solve_ivp(coasting, (0, 30), exported[0], "DOP853", rtol=1e-13, atol=1e-9).y[:3, -1]
    assert np.linalg.norm(1e3 * between.position - truth) < {1: 5e3, 3: 10, 7: 1e-3}[degree]


def test_a_run_in_free_space_is_refused_and_nothing_is_made(fly, tmp_path):
    refusal = cli("export", fly({"environment.gravity": "none"}).path, "--oem", tmp_path / "oem")
    assert refusal.returncode == 2
    assert "free space" in refusal.stderr
    assert not (tmp_path / "oem").exists()


def test_an_export_never_overwrites(fly, tmp_path):
    (tmp_path / "craft-1.oem").write_text("mine")
    with pytest.raises(InputError, match=r"craft-1\.oem already exists"):
        export_oem(fly(), tmp_path)
    assert [path.read_text() for path in tmp_path.glob("*.oem")] == ["mine"]


def test_a_date_past_the_calendar_is_refused(fly, tmp_path):
    with pytest.raises(InputError, match="after the year 9999"):
        export_oem(fly({"epoch": "9999-12-31T23:59:00Z"}), tmp_path)


def test_a_killed_run_exports_what_both_tables_hold_and_says_so(fly, tmp_path):
    flown = fly()
    (flown.path / "summary.json").write_text(json.dumps(flown.summary | {"status": "running"}))
    reference, [part] = flown.reference, (flown.path / "reference").iterdir()
    reference[:0].to_parquet(part)
    with pytest.raises(InputError, match="no recorded states"):
        export_oem(open_run(flown.path), tmp_path)
    reference.iloc[[0, 1, 3, 4]].to_parquet(part)
    path = export_oem(open_run(flown.path), tmp_path)[0]
    assert read(path)[1].tolist() == [0, 60, 180, 240]
    assert read(path)[2][2, :3] == pytest.approx(
        reference.iloc[3][MOTION[:3]] + flown.states.iloc[6][MOTION[:3]], abs=1e-5
    )
    assert "incomplete" in path.read_text()
