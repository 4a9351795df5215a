import numpy as np
import pytest
from support.orbits import coasted

from orbitswarm.agent import LawError
from orbitswarm.agent.onboard import EciState, relative_orbit
from orbitswarm.protocol.maths import elements

CHIEF = np.array([6878e3, 1.0, 0.0, 0.0, 1.7, 0.5])
RELATIVE = np.array([2.0, 500.0, 100.0, 300.0, 150.0, 200.0])
STARTS = [elements.state_from_mean(mean, True) for mean in (CHIEF, elements.offset_from(CHIEF, RELATIVE))]


def at(craft, t):
    state = coasted(STARTS[craft], [t])[0] if t else STARTS[craft]
    return EciState(t, state[:3], state[3:])


@pytest.mark.parametrize(("chief_s", "deputy_s"), [(0, 1), (1, 0), (0, 600), (600, 0)])
def test_the_older_state_is_advanced_first(chief_s, deputy_s):
    later = max(chief_s, deputy_s)
    found = relative_orbit(at(0, chief_s), at(1, deputy_s))
    assert found.t == later
    assert found.elements == pytest.approx(relative_orbit(at(0, later), at(1, later)).elements, abs=0.02)


def test_the_drift_predicts_five_orbits_under_j2():
    now, later = relative_orbit(at(0, 0), at(1, 0)), relative_orbit(at(0, 28400), at(1, 28400))
    assert now.elements == pytest.approx(RELATIVE, abs=1e-6) and now.latitude == pytest.approx(1.0)
    assert np.abs(later.elements - now.elements)[[1, 2, 3, 5]].min() > 1.5
    assert later.elements == pytest.approx(now.elements + 28400 * now.drift, abs=0.2)


def test_an_equatorial_orbit_or_a_state_in_other_axes_is_refused():
    on_the_equator = EciState(0, (7e6, 0, 0), (0, 7546, 0))
    with pytest.raises(LawError, match="singular on an equatorial orbit"):
        relative_orbit(on_the_equator, on_the_equator)
    with pytest.raises(LawError, match="two closed orbits"):
        relative_orbit(at(0, 0), EciState(0, (7e6, 0, 0), (0, 2e4, 0)))
