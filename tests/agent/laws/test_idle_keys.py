"""A key of a built-in law that can never take effect is named before the run."""

import pytest
from support import shipped_or_skip

from orbitswarm.launch.scenario.checking import check_scenario, shipped_scenarios

PATTERNS, SEQUENCE = "bifurcation-patterns", "virtual-structure-sequence"
EVERY_2_S = {"swarm.period": 2.0, "law.stage.2.at": 9002.0}


@pytest.mark.parametrize(
    ("name", "overrides", "named"),
    [
        (PATTERNS, {"law.stage.2.at": 24000}, "stage[2].at"),
        (PATTERNS, {"law.stage.2.at": 23999.5}, "stage[2].at"),
        (PATTERNS, {"law.stage.2.at": 23999}, None),
        (PATTERNS, {"law.stage.1.at": 15999.2, "law.stage.2.at": 15999.8}, "stage[1].at"),
        (PATTERNS, {"law.stage.1.at": 15999}, None),
        (PATTERNS, EVERY_2_S | {"law.stage.1.at": 9001}, "stage[1].at"),
        (PATTERNS, EVERY_2_S | {"law.stage.1.at": 9000}, None),
        (PATTERNS, {"law.stage.2.ridge_height": 0, "expect": []}, "mu has no effect"),
        (PATTERNS, {"law.timeout": 24000}, "timeout has no effect"),
        (PATTERNS, {"law.cancel_orbit": True}, "cancel_orbit has no effect"),
        ("demo", {"law.ramp.3": [3000, 1], "law.steady_after": None}, "ramp lasts until 3000 s"),
        ("demo", {"law.steady_after": 3001}, "steady_after = 3001 s"),
        ("demo", {"law.steady_after": 1000}, "steady_after has no effect"),
        ("demo", {"law.round_period": 3000}, "round_period has no effect"),
        ("demo", {"law.avoidance": False, "law.keep_out": 30}, "keep_out has no effect"),
        ("spring-mesh-benchmark", {"law.spacing": 50, "law.layout": "hexagonal"}, "layout, spacing have no effect"),
        ("spring-mesh-benchmark", {"law.send_period": 5}, "send_period has no effect"),
        (SEQUENCE, {"duration": 11000}, "pattern[2] will not begin"),
        (SEQUENCE, {"duration": 12000}, None),
        (SEQUENCE, {"law.switch_delay": 1e5}, "pattern[1] will not begin"),
        (SEQUENCE, {"law.heartbeat": 10}, "heartbeat has no effect"),
        ("virtual-structure-restart", {"law.switch_delay": 10}, "switch_delay has no effect"),
        ("connectivity-static", {"law.softening": 2}, "softening has no effect"),
        ("connectivity-comparison", {"law.link_keeping": 1}, "link_keeping has no effect"),
        ("rotational-square", {"law.sliding_gain": 1}, "sliding_gain has no effect"),
        ("rotational-method-b", {"law.reach": 10}, "reach has no effect"),
        ("rotational-method-a", {"law.radius": 10}, "radius has no effect"),
    ],
)
def test_the_warning_names_the_key(name, overrides, named):
    warnings = check_scenario(name, overrides).warnings
    assert [named in warning for warning in warnings] == ([True] if named else [])


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_scenarios())
def test_no_shipped_scenario_has_one_even_with_its_defaults_written_out(name):
    assert not check_scenario(check_scenario(shipped_or_skip(name)).scenario).warnings
