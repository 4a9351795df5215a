"""Each force against a textbook figure, and what is said and done where brahe's tables end."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import erfa
import numpy as np
import pytest
from support import needs_earth
from support.orbit_files import EPOCH, circle

from orbitswarm.groundsim.config.top_level import SettingsError
from orbitswarm.groundsim.earth import library
from orbitswarm.groundsim.earth.earth_forces import EarthForces, true_equator_to_gcrf
from orbitswarm.groundsim.earth.instants import instant_of, utc_text
from orbitswarm.groundsim.earth.library import data_warnings, load_brahe
from orbitswarm.protocol.maths.earth import gravity_eci

EPOCH_TT = (2460371.0, 69.184 / 86400)
LOW = circle(0, 6778137.0)
MAX_DEGREE = 120


def pull(state=LOW, degree=0, epoch=EPOCH, t_s=0.0, area=0.01, **on):
    forces = EarthForces(epoch, degree, **{"atmosphere": False, "sun_and_moon": False, "radiation": False} | on)
    return forces.acceleration(t_s, state[None], np.array([area]), np.array([area]))[0]


def sun_gcrf():
    return -erfa.epv00(*EPOCH_TT)[0]["p"] * erfa.DAU


def test_without_the_extra_the_error_says_what_needs_it_and_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brahe", None)
    assert not library.is_installed()
    with pytest.raises(
        SettingsError, match=r'^environment\.gravity: "earth" needs .*pip install "orbitswarm\[earth\]"'
    ):
        load_brahe.__wrapped__()


@needs_earth
class TestWithBrahe:
    @pytest.mark.parametrize("degree", [0, 1])
    def test_the_lowest_degrees_are_a_point_mass(self, degree):
        np.testing.assert_allclose(pull(degree=degree), gravity_eci(LOW[None, :3], False)[0], rtol=1e-8)

    @pytest.mark.parametrize("degree", [2, MAX_DEGREE])
    def test_the_field_is_nearly_all_j2_about_the_true_pole(self, degree):
        to_gcrf = true_equator_to_gcrf(EPOCH)
        oblate = to_gcrf @ gravity_eci(LOW[None, :3] @ to_gcrf, True)[0]
        assert 1e-6 < np.linalg.norm(pull(degree=degree) - oblate) < 0.03 * np.linalg.norm(pull() - oblate)

    def test_the_true_equator_is_sofas(self):
        np.testing.assert_allclose(true_equator_to_gcrf(EPOCH), erfa.pnm06a(*EPOCH_TT).T, rtol=0, atol=1e-8)

    def test_the_sun_and_moon_pull_as_tides_from_where_sofa_puts_them(self):
        bodies = ((1.32712440e20, sun_gcrf()), (4.9028e12, erfa.moon98(*EPOCH_TT)["p"] * erfa.DAU))
        toward = lambda vector: vector / np.linalg.norm(vector) ** 3  # noqa: E731
        tide = sum(gm * (toward(body - LOW[:3]) - toward(body)) for gm, body in bodies)
        assert np.linalg.norm(pull(sun_and_moon=True) - pull() - tide) < 0.01 * np.linalg.norm(tide)

    def test_sunlight_pushes_away_from_the_sun_except_in_the_shadow(self):
        distance = np.linalg.norm(sun_gcrf())
        noon = np.concatenate([7e6 * sun_gcrf() / distance, LOW[3:]])
        push = -0.01 * 1361 / erfa.CMPS * (erfa.DAU / distance) ** 2 * sun_gcrf() / distance
        assert np.linalg.norm(pull(noon, radiation=True) - pull(noon) - push) < 0.01 * np.linalg.norm(push)
        assert pull(-noon, radiation=True).tolist() == pull(-noon).tolist()

    def test_drag_opposes_the_wind_with_the_density_of_400_km_and_needs_an_area(self):
        drag, wind = pull(atmosphere=True) - pull(), LOW[3:] - np.cross([0, 0, 7.292e-5], LOW[:3])
        density = -2 * drag / (0.01 * np.linalg.norm(wind) * wind)
        assert 1e-12 < density[0] < 1e-11
        np.testing.assert_allclose(density, density[0], rtol=0.01)
        assert pull(area=0.0, atmosphere=True, radiation=True).tolist() == pull().tolist()

    def test_time_counts_a_leap_second_and_an_earlier_call_leaves_no_trace(self):
        forces = EarthForces(datetime(2016, 12, 31, 23, 59), 20, False, True, False)
        for t_s in (0.0, 121.0, 121.0):
            later = forces.acceleration(t_s, LOW[None], np.zeros(1), np.zeros(1))[0]
        fresh = pull(degree=20, epoch=datetime(2017, 1, 1, 0, 1), sun_and_moon=True)
        np.testing.assert_allclose(later, fresh, rtol=0, atol=1e-12)
        dates = [utc_text(instant_of(datetime(2016, 12, 31, 23, 59)) + t) for t in (59.9999996, 60.25, 60.9999996)]
        assert dates == ["2016-12-31T23:59:60.000000", "2016-12-31T23:59:60.250000", "2017-01-01T00:00:00.000000"]

    def test_a_run_is_warned_where_the_tables_are_forecasts_or_end(self):
        assert data_warnings(EPOCH, 86400, True) == []
        measured = datetime(1858, 11, 17) + timedelta(days=load_brahe().get_global_eop_mjd_last_lod())
        assert data_warnings(measured - timedelta(days=2), 86400, False) == []
        (warning,) = data_warnings(measured - timedelta(days=2), 3 * 86400, False)
        assert warning.startswith("epoch: ")
        assert f"measured up to {measured.date()}; after that, its forecast" in warning

    @pytest.mark.parametrize(("year", "other_year", "end"), [(1, 1950, "first"), (9999, 2100, "last")])
    def test_beyond_the_tables_their_end_rows_are_held_as_the_warning_says(self, year, other_year, end):
        epoch, brahe = datetime(year, 1, 1, tzinfo=UTC), load_brahe()
        assert [f"its {end} " in warning for warning in data_warnings(epoch, 60, True)] == [True, True]
        assert np.isfinite(pull(degree=4, epoch=epoch, atmosphere=True, sun_and_moon=True, radiation=True)).all()
        days = [instant_of(epoch.replace(year=year)).mjd() for year in (year, other_year)]
        edge = "min" if end == "first" else "max"
        for table, read in (("eop", brahe.get_global_ut1_utc), ("sw", brahe.get_global_f107_observed)):
            assert {read(day) for day in days} == {read(getattr(brahe, f"get_global_{table}_mjd_{edge}")())}

    @pytest.mark.slow
    def test_another_process_loads_brahe_only_at_need_prints_nothing_and_gets_the_same_bits(self):
        script = f"""if True:
            import datetime, sys, numpy as np, orbitswarm.launch.scenario.ephemeris.epoch_starts
            from orbitswarm.groundsim.earth import earth_forces, library
            assert library.is_installed() and not {{"brahe", "sgp4"}} & set(sys.modules)
            forces, area = earth_forces.EarthForces({EPOCH!r}, {MAX_DEGREE}, True, True, True), np.array([0.01])
            print(forces.acceleration(0.1, np.array([{LOW.tolist()}]), area, area)[0].tolist())"""
        result = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
        here = pull(degree=MAX_DEGREE, t_s=0.1, atmosphere=True, sun_and_moon=True, radiation=True)
        assert (result.stdout, result.stderr) == (f"{here.tolist()}\n", "")
