"""From an ephemeris, through a run, to an export and back: its frame, its dates and its names."""

import sys
from datetime import datetime

import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from support import cli, needs_earth
from support.orbit_files import agrees, astropy_offline, circle, oem, opm, segment, tle

from orbitswarm.launch import InputError, run
from orbitswarm.launch.results.export import export_oem
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.scenario.ephemeris.epoch_starts import starts_from

pytestmark = needs_earth
BEFORE_A_LEAP = "2016-12-31T23:59:00"
SCENARIO = """
duration = 120
tick = 10
record.every = 10
environment.gravity = "earth"
craft = [
    {ephemeris = "a.opm"},
    {ephemeris = "b.opm", name = "Zoë [m]\\nMETA_STOP = 1"},
    {relative_elements = [0, 900, 0, 0, 0, 0], name = "星"},
]
"""


@pytest.fixture
def fly(tmp_path):
    (tmp_path / "real.toml").write_text(SCENARIO, encoding="utf-8")
    (tmp_path / "a.opm").write_text(opm(EPOCH=BEFORE_A_LEAP, OBJECT_NAME="ISS (ZARYA)"))
    (tmp_path / "b.opm").write_text(opm(circle(10, 7.05e6), EPOCH=BEFORE_A_LEAP))
    return lambda out, overrides=None: run(
        tmp_path / "real.toml", overrides, out=tmp_path / out, inline=True, report=False
    )


def figures(path):
    return 1e3 * np.array([line.split()[1:] for line in path.read_text().splitlines() if line[:1].isdigit()], float)


@pytest.mark.parametrize("gravity", ["earth", "j2", "point"])
def test_an_export_is_in_gcrf_counts_the_leap_second_and_gives_the_same_start(fly, tmp_path, gravity):
    paths = export_oem(fly("run", {"environment.gravity": gravity}), tmp_path / "oem")
    with astropy_offline():
        segments = [OrbitEphemerisMessage.open(path).segments[0] for path in paths]
        times = [state.epoch for state in segments[0].states]
        np.testing.assert_allclose([(time - times[0]).sec for time in times], range(0, 121, 10), rtol=0, atol=1e-6)
        assert (times[0].isot[:19], times[6].isot[:19]) == (BEFORE_A_LEAP, "2016-12-31T23:59:60")
    assert [s.metadata["OBJECT_NAME"] for s in segments] == ["ISS (ZARYA)", "Zoe -m- META_STOP - 1", "real-craft-2"]
    assert segments[0].metadata["REF_FRAME"] == "GCRF"
    assert ("only a point mass" in paths[0].read_text()) == (gravity != "earth")

    agrees(starts_from({0: (paths[1], None)}, None).states_gcrf[0], circle(10, 7.05e6), 1e-5, 1e-8)
    later = starts_from({0: (paths[1], None)}, datetime(2017, 1, 1, 0, 0, 9))
    agrees(later.states_gcrf[0], figures(paths[1])[7], 1e-5, 1e-8)


def test_rtn_axes_roll_with_the_full_models_acceleration(fly, tmp_path):
    """A roll from J2 alone would put the far craft's velocity 0.16 mm/s out."""
    inertial, rtn = (
        figures(export_oem(fly(frame, {"environment.frame": frame}), tmp_path / f"{frame}-oem")[1])
        for frame in ("inertial", "rtn")
    )
    np.testing.assert_allclose(rtn, inertial, rtol=0, atol=2e-6)


def test_without_the_extra_a_full_model_is_refused_and_a_simple_one_says_what_it_left_out(fly, tmp_path, monkeypatch):
    full, simple = fly("full"), fly("simple", {"environment.gravity": "j2"})
    monkeypatch.setitem(sys.modules, "brahe", None)
    with pytest.raises(InputError, match="pip install"):
        export_oem(full, tmp_path / "oem")
    text = export_oem(simple, tmp_path / "oem")[0].read_text()
    assert "Dates count no leap seconds" in text
    assert "STOP_TIME = 2017-01-01T00:01:00.000000" in text


@pytest.mark.slow
def test_the_commands_check_fly_and_export_a_tle_and_an_oem(tmp_path):
    (tmp_path / "a.tle").write_text("FIRST\n" + tle(day=50.0) + "SECOND\n" + tle("90002"))
    (tmp_path / "b.oem").write_text(oem(segment(range(-330, 331, 60), REF_FRAME="EME2000")))
    tables = 'epoch = 2024-03-01T12:00:00Z\nduration = 60\ntick = 10\nenvironment.gravity = "earth"\n'
    (tmp_path / "s.toml").write_text(
        tables + 'craft = [{ephemeris = "a.tle", object = "first"}, {ephemeris = "b.oem"}]'
    )
    checked = cli("check", "s.toml", cwd=tmp_path)
    assert checked.returncode == 0
    assert "stale" in checked.stdout + checked.stderr
    assert cli("run", "s.toml", "--out", "run", "--inline", "--no-report", cwd=tmp_path).returncode == 0
    assert cli("export", "run", "--oem", ".", cwd=tmp_path).returncode == 0
    (tmp_path / "again.toml").write_text(tables + 'craft = [{ephemeris = "craft-0.oem"}, {ephemeris = "craft-1.oem"}]')
    first, again = (check_scenario(tmp_path / name).scenario.craft for name in ("s.toml", "again.toml"))
    assert [craft.name for craft in again] == ["FIRST", "PROBE"]
    for one, other in zip(first, again, strict=True):
        agrees(other.state_eci, one.state_eci, 1e-5, 1e-8)
