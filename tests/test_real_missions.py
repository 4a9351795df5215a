"""The full model of the Earth from end to end, and the tutorial's study."""

import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, fly, missed, needs_earth, warnings_of
from support.rig import replays

from orbitswarm.groundsim.earth import library
from orbitswarm.launch import InputError, load_scenario, run
from orbitswarm.launch.results.orbits import orbit_pieces
from orbitswarm.launch.scenario.checking import check_scenario

SHORT = {"duration": "10 min", "expect": []}
MISSIONS = ROOT.parent / "shared/missions"


@needs_earth
def test_the_rtn_axes_roll_with_the_real_acceleration(tmp_path):
    runs = [
        run(
            "grace",
            SHORT | {"environment.frame": frame, "tick": 2, "duration": 8, "record.every": 2},
            out=tmp_path / frame,
            inline=True,
            report=False,
        )
        for frame in ("inertial", "rtn")
    ]
    inertial, rtn = (np.concatenate([piece.states_eci for piece in orbit_pieces(flown)]) for flown in runs)
    assert rtn == pytest.approx(inertial, abs=1e-8)
    z, vz = runs[1].states.query("craft == 1")[["z", "vz"]].to_numpy().T
    assert vz[2] == pytest.approx((z[0] - 8 * z[1] + 8 * z[3] - z[4]) / 24, abs=1e-7)


@needs_earth
def test_given_elements_refer_to_the_true_equator_and_craft_are_briefed_with_j2(tmp_path):
    given = [0, 500, 0, 300, 100, 200]
    changes = SHORT | {
        "epoch": "2026-06-18T00:00:00Z",
        "environment.orbit": {"altitude": 5e5, "inclination_deg": 90, "raan_deg": 90},
    }
    changes |= {"craft": [{}, {"relative_elements": given}], "duration": 60}
    flown = run("grace", changes, out=tmp_path, inline=True, report=False)
    assert flown.relative_elements().to_numpy()[1, 2:] == pytest.approx(given, abs=1e-5)
    briefing = check_scenario("grace", changes).resolved.briefing(0, 0)
    # The pole has precessed towards x by 20.04 seconds of arc a year, give or take its nutation.
    assert briefing.gravity == "j2" and np.degrees(briefing.orbit.inclination) - 90 == pytest.approx(
        26.46 * 20.04 / 3600, abs=0.003
    )


@needs_earth
def test_a_craft_that_re_enters_fails_the_run_and_an_epoch_beyond_the_tables_is_warned_of():
    with pytest.raises(AssertionError, match="craft 0 is re-entering"):
        fly("grace", {"craft": [{"mass": 1}], "environment.orbit.altitude": 110e3, "expect": []})
    assert any("space weather" in warning for warning in warnings_of("grace", {"epoch": "2060-01-01T00:00:00Z"}))


def test_without_the_extra_the_scenario_is_refused_with_the_command(monkeypatch):
    monkeypatch.setattr(library, "find_spec", lambda name: None)
    library.load_brahe.cache_clear()
    with pytest.raises(InputError, match=r'pip install "orbitswarm\[earth\]"'):
        load_scenario("grace")


def test_a_scenario_that_does_not_need_brahe_never_loads_it():
    script = "import sys, orbitswarm.launch as l; l.load_scenario(sys.argv[1]); assert 'brahe' not in sys.modules"
    subprocess.run([sys.executable, "-P", "-c", script, ROOT / "examples/safe_formation.toml"], check=True)


@needs_earth
@pytest.mark.slow
@pytest.mark.skipif(not MISSIONS.exists(), reason="the missions' files are not here")
def test_a_run_from_the_two_grace_files_is_the_shipped_one_in_processes_and_replays_without_them(tmp_path):
    ends = [{"measured": craft.measured} for craft in load_scenario("grace").craft]
    craft = [end | {"ephemeris": str(MISSIONS / f"grace-{name}.oem")} for name, end in zip("ab", ends, strict=True)]
    flown = run("grace", {"epoch": None, "craft": craft, "environment.frame": "rtn"}, out=tmp_path, report=False)
    assert not missed(flown.summary) and flown.scenario["craft"][1]["name"] == "GRACE-B"
    assert "ephemeris" not in (tmp_path / "scenario.toml").read_text() and replays(flown)


@pytest.mark.slow
def test_the_tutorials_study_keeps_its_formations_safe(tmp_path):
    flown = run(ROOT / "examples/safe_formation.toml", out=tmp_path, inline=True)
    assert not missed(flown.summary) and not flown.summary["warnings"]
    kept = flown.relative_elements("chief").query("craft == 1").to_numpy()[:, 2:] - [0, 500, 0, 300, 0, 300]
    assert (np.abs(kept).max(axis=0) < [5, 60, 10, 10, 10, 10]).all()
    chief, living, dead = flown.summary["propellant_used"]
    assert chief == 0 < dead < living and "propellant" in (tmp_path / "report.html").read_text().lower()
    assert len((ROOT / "examples/safe_formation.py").read_text().splitlines()) < 80
