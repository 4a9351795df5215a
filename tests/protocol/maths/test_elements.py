"""Mean and relative elements, against scipy's integration of J2 and against their definitions."""

import numpy as np
import pytest
from support.orbits import coasted

from orbitswarm.protocol.maths import elements
from orbitswarm.protocol.maths.earth import J2, MU, Orbit


@pytest.mark.parametrize(
    ("a", "e", "degrees", "within_m"),
    [(6878e3, 0.0, 97.4, 30), (7500e3, 0.1, 63.43, 30), (6878e3, 0.0, 0.0, 30), (26e6, 0.74, 140.0, 200)],
)
def test_mean_elements_lose_the_short_period_terms_and_follow_the_secular_rates(a, e, degrees, within_m):
    given = np.array([a, 4.0, 0.6 * e, -0.8 * e, np.radians(degrees), 0.0 if degrees == 0 else 2.0])
    t = np.linspace(0, 2 * np.pi * np.sqrt(a**3 / MU), 40)
    states = coasted(elements.state_from_mean(given, True), t)
    mean = elements.mean_elements(states, True)
    assert mean[0, [0, 2, 3, 4]] == pytest.approx(given[[0, 2, 3, 4]], rel=1e-12, abs=1e-12)
    assert np.ptp(mean[:, 0]) < 0.02 and a * np.ptp(elements.osculating_elements(states)[:, 2]) > 5e3
    missed = elements.relative_to(given + t[:, None] * elements.secular_rates(given, True), mean)
    assert np.abs(missed[:, [2, 3, 4, 5]]).max() < within_m * (4 if degrees else 1)
    assert np.abs(missed[:, 1]).max() < 10 * J2**2 * 2 * np.pi * a / (1 - e) ** 2  # the rates are of first order


def test_the_mean_semi_major_axis_is_the_osculating_one_averaged():
    t = np.linspace(0, 5684, 200, endpoint=False)
    states = coasted(Orbit(6890e3, 0.0, 1.7).state_eci(), t)
    averaged = elements.osculating_elements(states)[:, 0].mean()
    assert elements.mean_elements(states[0], True)[0] == pytest.approx(averaged, abs=20)


@pytest.mark.parametrize("e", [0.0, 0.3, 0.99])
@pytest.mark.parametrize("mean_anomaly", [0.0, 1e-3, 2.0, 4.0, -3.0])
def test_keplers_equation(e, mean_anomaly):
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(elements.true_anomaly(mean_anomaly, e) / 2))
    assert np.exp(1j * (eccentric - e * np.sin(eccentric))) == pytest.approx(np.exp(1j * mean_anomaly), abs=1e-11)


def test_relative_elements_follow_damicos_definition_across_the_wrap_of_an_angle():
    chief, deputy = (
        Orbit(7e6, 0.0, 1.0, np.pi - 1e-5, 0.0, np.pi - 1e-5),
        Orbit(7e6 + 5, 0.0, 1.0001, -np.pi, 0.0, -np.pi),
    )
    found = elements.mean_relative_elements(chief.state_eci(), deputy.state_eci(), False)
    assert found == pytest.approx([5, 70 * (1 + np.cos(1.0)), 0, 0, 700, 70 * np.sin(1.0)], abs=1e-5)
