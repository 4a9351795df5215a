"""Starts from mean, sun-synchronous and relative elements, and what `check` says of a start."""

import numpy as np
import pytest
from support import fly, warnings_of, write_scenario
from support.orbits import coasted

from orbitswarm.groundsim.physics.translation import Translation
from orbitswarm.launch import InputError, load_scenario, run
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.maths import elements
from orbitswarm.protocol.maths.earth import MU

PAIR = """
    duration = 60
    tick = 60
    environment = { gravity = "j2", frame = "rtn", orbit = { altitude = 500e3, sun_synchronous = true, mean = true } }
    craft = [{}, { relative_elements = [0, 200e3, 0, 0, 0, 0] }]
"""


@pytest.fixture
def pair(tmp_path):
    return write_scenario(tmp_path, PAIR)


def starts_eci(scenario, overrides):
    checked = check_scenario(scenario, overrides)
    state = Translation(checked.scenario.environment, checked.resolved.swarm).state
    return state[1:] + state[0]


@pytest.mark.parametrize("mean", [True, False])
def test_a_sun_synchronous_node_follows_the_sun(pair, mean):
    start = starts_eci(pair, {"environment.orbit.mean": mean})[0]
    nodes = elements.mean_elements(coasted(start, [0, 28400]), True)
    assert np.degrees(nodes[1, 5] - nodes[0, 5]) * 86400 / 28400 == pytest.approx(360 / 365.2422, rel=2e-3)
    assert np.degrees(nodes[0, 4]) == pytest.approx(97.4, abs=0.04)


@pytest.mark.parametrize(
    "anomaly_deg", [0, pytest.param(45, marks=pytest.mark.slow), pytest.param(250, marks=pytest.mark.slow)]
)
def test_two_craft_200_km_apart_drift_little_in_a_day(pair, anomaly_deg):
    t = np.linspace(0, 86400, 1441)
    first, second = (
        coasted(start, t) for start in starts_eci(pair, {"environment.orbit.mean_anomaly_deg": anomaly_deg})
    )
    distance = np.linalg.norm((second - first)[:, :3], axis=1)
    two_orbits = 189
    assert distance.mean() == pytest.approx(200e3, rel=2e-3)
    assert abs(distance[-two_orbits:].mean() - distance[:two_orbits].mean()) < 10


@pytest.mark.parametrize("frame", ["rtn", "inertial"])
@pytest.mark.parametrize("gravity", ["point", "j2"])
def test_a_run_gives_back_the_relative_elements_that_it_started_from(pair, tmp_path, frame, gravity):
    given = [3.0, 500.0, -40.0, 300.0, 25.0, 200.0]
    changes = {"environment.frame": frame, "environment.gravity": gravity, "craft.1.relative_elements": given}
    changes |= {
        "environment.orbit": {"altitude": 7e5, "inclination_deg": 50, "mean_anomaly_deg": 200},
        "craft.0.name": "A",
    }
    table = run(pair, changes, out=tmp_path / "run", inline=True, report=False).relative_elements("A")
    assert list(table) == ["t", "craft", "da", "dlambda", "dex", "dey", "dix", "diy"] and len(table) == 4
    assert table.to_numpy()[:2, 2:] == pytest.approx(np.array([[0] * 6, given]), abs=1e-5)


def test_relative_elements_give_the_textbook_ellipse(pair):
    changes = {"environment.gravity": "point", "craft.1.relative_elements": [0, 50, 30, 20, 10, 40]}
    swarm, u = check_scenario(pair, changes | {"environment.orbit.mean_anomaly_deg": 30}).resolved.swarm, np.pi / 6
    cos, sin = np.cos(u), np.sin(u)
    assert swarm.position[1] == pytest.approx(
        [-30 * cos - 20 * sin, 50 + 60 * sin - 40 * cos, 10 * sin - 40 * cos], abs=0.01
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"environment.orbit": {"altitude": 5e5}}, r"craft\[1\].relative_elements: .* singular on an equatorial"),
        ({"environment.orbit": {"altitude": 5e5, "inclination_deg": 180}}, "singular on an equatorial"),
        ({"craft.1.relative_elements": [0, 0, 1e6, 0, 0, 0]}, "no orbit clear of the Earth"),
        ({"craft.1.position": [1, 0, 0]}, "either relative_elements or position"),
        ({"craft.1": {"state_eci": [7000, 0, 0, 0, 7.5, 0]}}, "it is in m and m/s"),
        ({"environment": {}}, "needs environment.gravity"),
        ({"environment.orbit": None}, r"needs an \[environment.orbit\] table"),
        ({"environment.orbit.altitude": 500}, "not kilometres"),
        ({"environment.orbit.altitude": 7e6}, "no orbit this high is sun_synchronous"),
        ({"environment.orbit.inclination_deg": 0}, "either inclination_deg or sun_synchronous, not both"),
        ({"environment.orbit.semi_major_axis": 7e6}, "either semi_major_axis or altitude, not both"),
        ({"environment.frame": "LVLH"}, r"its \(x, y, z\) is our \(-z, x, -y\)"),
        ({"environment.frame": "RIC"}, "the same axes in the same order"),
        ({"environment.gravity": "earth"}, "epoch: .* needs the date"),
        ({"duration": "3 weeks"}, "duration: 'weeks' is no unit of time"),
        ({"duration": "2 orbits", "environment": {}}, "the scenario has no orbit"),
        ({"craft.0.measured": [[31, 0, 0, 0]]}, "no tick of 60 s lies at 31 s"),
    ],
)
def test_a_start_that_cannot_be_is_refused_by_name(pair, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(pair, changes)


def test_a_position_that_will_drift_is_warned_of_with_how_far(pair):
    assert warnings_of(pair) == warnings_of(pair, {"craft.1": {"position": [0, 500, 0]}}) == []
    [warning] = warnings_of(pair, {"craft.1": {"position": [100, 0, 0]}})
    assert warning.startswith("craft[1].position: ") and "3.77 km" in warning  # 12 pi times the height
    [warning] = warnings_of(pair, {"craft.1": {"position": [0, 200e3, 0]}})
    assert "relative_elements" in warning


def test_a_law_that_steers_is_warned_only_of_the_orbits_curve_and_of_drag(tmp_path):
    scenario = write_scenario(tmp_path, PAIR, "class Mine(Law):\n    sensors = ('position',)")
    assert warnings_of(scenario, {"craft.1": {"position": [100, 0, 0]}}) == []
    assert "curve" in warnings_of(scenario, {"craft.1": {"position": [0, 200e3, 0]}})[0]
    in_air = {"environment.drag.density": 1e-12, "duration": "1 d"}
    [warning] = warnings_of(scenario, in_air)
    assert "feels no drag" in warning and "0.056 m/s" in warning  # half the density, 7680 m/s squared, 0.022 m^2/kg
    assert warnings_of(scenario, in_air | {"law.name": "coast"}) == []


def test_times_take_units_and_are_stored_in_seconds(tmp_path):
    law = """
        class Mine(Law):
            class Params(Params):
                wait: float = setting(1.0, "s", "")
                word: str = setting("", "s", "")
    """
    changes = {"duration": "2 orbits", "tick": "1 min", "law.wait": "0.5 orbit", "law.word": "3 d"}
    changes |= {"fault": [{"kind": "freeze", "craft": 0, "at": ["1 h", "90min"], "duration": "1e-2 D"}]}
    stored = load_scenario(write_scenario(tmp_path, PAIR, law), changes).tables()
    period_s = 2 * np.pi * np.sqrt(6878137.0**3 / MU)
    assert (stored["duration"], stored["tick"], stored["law"]["wait"]) == pytest.approx(
        (2 * period_s, 60, period_s / 2)
    )
    assert (stored["fault"][0]["at"], stored["fault"][0]["duration"], stored["law"]["word"]) == (
        [3600, 5400],
        864,
        "3 d",
    )


def test_a_run_shortened_in_units_keeps_the_expectations_of_the_whole(tmp_path):
    text = 'duration = "1 h"\ntick = 60\nswarm.count = 1\nexpect = [{ metric = "deaths", min = 1 }]'
    [expectation] = fly(write_scenario(tmp_path, text), {"duration": "2 min"})["expectations"]
    assert expectation["met"] is None
