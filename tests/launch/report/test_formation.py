"""The report's plots about a chosen craft, against Kepler orbits in closed form."""

import math

import numpy as np
import pytest
from scipy.optimize import newton
from scipy.spatial.transform import Rotation
from selenium.webdriver.support.select import Select
from support import browser, write_scenario
from support.report_page import embedded, page_text, reported

from orbitswarm.launch.report import write_report
from orbitswarm.launch.report.formation import relative_paths
from orbitswarm.protocol.maths.earth import MU

A = 7000e3
RATE = math.sqrt(MU / A**3)
INCLINATION = math.radians(50)
# The chief is craft 1, so far round the orbit that the reference point's axes would be plainly wrong for it.
CHIEF_U, AHEAD, TILT, ECCENTRICITY = 0.2, 100e3 / A, 200 / A, 300 / A


def state_eci(latitude, inclination=INCLINATION, eccentricity=0.0):
    """At perigee, which is `latitude` past a node on the x axis."""
    speed = A * RATE * math.sqrt((1 + eccentricity) / (1 - eccentricity))
    turn = Rotation.from_euler("XZ", [inclination, latitude])
    return turn.apply([[A * (1 - eccentricity), 0, 0], [0, speed, 0]])


def in_orbit(folder, starts, **overrides):
    craft = [dict(zip(("position", "velocity"), (s - state_eci(0)).tolist(), strict=True)) for s in starts]
    environment = {"gravity": "point", "orbit": {"semi_major_axis": A, "inclination_deg": 50}}
    scenario = write_scenario(folder, "duration = 9000\ntick = 30\n")
    return reported(scenario, {"craft": craft, "environment": environment} | overrides, folder / "run")


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    starts = [state_eci(CHIEF_U + AHEAD), state_eci(CHIEF_U), state_eci(CHIEF_U, INCLINATION + TILT, ECCENTRICITY)]
    expect = [{"metric": "closest_approach", "min": 50}]
    fault = [{"kind": "kill", "craft": 2, "at": 3000}]
    return in_orbit(tmp_path_factory.mktemp("formation"), starts, expect=expect, fault=fault)


def formation(flown):
    content = embedded(flown, "<h3>Along-track separation</h3>", skip=1)
    for name, width in (("positions", 3), ("nearest", 4), ("elements", 4)):
        if content[name] is not None:
            content[name] = content[name].reshape(*np.shape(content["deputies"]), -1, width)
    return content


def craft_2_about_1(times):
    """R, T and N, to first order in the tilt."""
    mean = RATE * np.asarray(times)
    eccentric = newton(lambda e: e - ECCENTRICITY * np.sin(e) - mean, mean)
    lead = 2 * ECCENTRICITY * np.sin(mean)
    return A * np.stack([-ECCENTRICITY * np.cos(eccentric), lead, TILT * np.sin(CHIEF_U + mean)], axis=-1)


def test_paths_are_in_the_chosen_crafts_axes_and_curve_with_its_orbit(flown):
    content = formation(flown)
    assert (content["deputies"][1], content["joined"], content["dead"]) == ([0, 2], True, [2])
    assert content["times"] == list(range(0, 9001, 30))
    ahead, circling = content["positions"][1]
    np.testing.assert_allclose(ahead, np.tile([0, 100e3, 0], (301, 1)), atol=0.02)
    np.testing.assert_allclose(circling, craft_2_about_1(content["times"]), atol=0.05)


def test_the_e_and_i_vectors_are_those_of_the_orbits(flown):
    content = formation(flown)
    expected = [300 * math.cos(CHIEF_U), 300 * math.sin(CHIEF_U), 200, 0]
    assert np.abs(content["elements"][1, 1] - expected).max() < 0.02
    assert np.abs(content["elements"][2, 1] + expected).max() < 0.02
    assert content["cells"][1][1][3:] == ["300 m at 11°", "200 m at 0°"]


def test_the_keep_out_circle_is_the_expected_closest_approach(flown):
    (circle,) = embedded(flown, "<h3>Radial-normal plane</h3>")["layout"]["shapes"]
    assert [circle[side] for side in ("x0", "x1", "y0", "y1")] == [-50, 50, -50, 50]


def test_thinning_keeps_the_nearest_records_and_joins_no_points_far_apart(flown, monkeypatch):
    whole = (flown.path / "report.html").read_bytes()
    monkeypatch.setattr(relative_paths, "_MOST_SAMPLES", 12)
    write_report(flown)
    content = formation(flown)
    (flown.path / "report.html").write_bytes(whole)
    assert len(content["times"]) <= 13
    assert not content["joined"]
    np.testing.assert_allclose(content["positions"][1, 1], craft_2_about_1(content["times"]), atol=0.05)
    assert content["nearest"][1, 1, 1, 0] not in content["times"]
    every = craft_2_about_1(np.arange(0, 9001, 30))
    for (t, *position), axes in zip(content["nearest"][1, 1], ([0, 1, 2], [0, 2]), strict=True):
        np.testing.assert_allclose(position, every[int(t) // 30], atol=0.05)
        assert np.linalg.norm(np.take(position, axes)) == pytest.approx(
            np.linalg.norm(every[:, axes], axis=1).min(), abs=0.05
        )


@pytest.mark.filterwarnings("ignore:craft.11..position")
def test_a_large_equatorial_swarm_shows_the_craft_that_came_nearest_and_no_e_and_i_vectors(tmp_path):
    craft = [{"position": [0, 100 * place, 0]} for place in range(11)]
    # The last is the farthest from craft 0 at both ends, and passes it at 40 m.
    craft.append({"position": [0, 40, -3000], "velocity": [0, 0, 1000]})
    environment = {"gravity": "j2", "frame": "rtn", "orbit": {"semi_major_axis": A}}
    overrides = {"craft": craft, "environment": environment}
    flown = reported(write_scenario(tmp_path, "duration = 6"), overrides, tmp_path / "run")
    content = formation(flown)
    assert content["deputies"][0] == [11, 1, 2, 3, 4, 5]
    assert content["cells"][0][0][:2] == ["11", "40 m at 3 s"]
    assert content["elements"] is None
    assert "An equatorial orbit has no node" in page_text(flown)


@pytest.mark.slow
def test_choosing_a_craft_redraws_the_plots_about_it_in_a_narrow_window(flown):
    with browser.chromium() as driver:
        size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.open_page(driver, flown.path / "report.html")
        Select(driver.find_element("id", "chief")).select_by_visible_text("1")

        def line(selector, name):
            data = driver.execute_script("return document.querySelector(arguments[0]).data", selector)
            return next(np.array([trace["x"], trace["y"]]) for trace in data if trace.get("name") == name)

        hours, along = line("#along-track .figure", "craft 2")
        expected = craft_2_about_1(3600 * hours)
        np.testing.assert_allclose(along, expected[:, 1], atol=0.05)
        np.testing.assert_allclose(line("#radial-normal", "craft 2").T, expected[:, [2, 0]], atol=0.05)
        assert line("#e-vector", "craft 2")[:, -1] == pytest.approx([294.02, 59.6], abs=0.05)
        assert line("#i-vector", "craft 2")[:, -1] == pytest.approx([200, 0], abs=0.05)
        assert "99,999 m at" in driver.find_element("id", "deputies").text  # the chord of 100 km
        assert driver.execute_script("return document.documentElement.scrollWidth") <= 390

        # A click on a curve is in hours, and the 3-D view is in seconds.
        click = "document.querySelector('#along-track .figure').emit('plotly_click', {points: [{x: 0.5}]})"
        assert driver.execute_script(f"{click}; return viewer.time()") == 1800
        assert browser.problems(driver) == []
