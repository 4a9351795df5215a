"""Each law in each world, with each kind of trouble. The table on a law's page is what is expected here."""

import re
from typing import NamedTuple

import pytest
from support import ROOT

from orbitswarm.launch import InputError
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.launch.shells.inline import fly_inline

ORBIT = {"semi_major_axis": 6878137.0, "inclination_deg": 51.6}
WORLDS = {
    "Free space": {},
    "J2, `inertial`": {"gravity": "j2", "frame": "inertial", "orbit": ORBIT},
    "J2, `rtn`": {"gravity": "j2", "frame": "rtn", "orbit": ORBIT},
}
COUNT = 4
KILL = {"kind": "kill", "craft": 1, "at": 240}
TROUBLES = {
    "A kill": [KILL],
    "A restart": [KILL, {"kind": "restart", "craft": 1, "at": 300}],
    "Silent for the first 10 s": [{"kind": "partition", "groups": [[0], [1], [2]], "at": 0, "duration": 10}],
}
LONGEST, TOO_LONG = "Longest tick", "Too long a tick"
TICKS = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 15, 20, 30, 40, 60)
SLOTS = [[100, 0, 0], [0, 100, 0], [-100, 0, 0], [0, -70, 70]]


class Case(NamedTuple):
    scenario: str
    overrides: dict
    at_most: dict
    apart_m: float  # the least between living craft


CASES = {
    "spring-mesh": Case(
        "demo",
        {"swarm.count": COUNT, "duration": 1800, "link.loss": 0, "law.steady_after": None},
        {"shape_error": 0.15},  # eq. 20 leaves about 0.1 m in orbit
        25,
    ),
    "virtual-structure": Case(
        "virtual-structure-restart",
        {
            "tick": 2,
            "duration": 3000,
            "swarm": {"mass": 150, "inertia": [[30, 2, -1], [2, 27, 1.5], [-1, 1.5, 25]]},
            "craft": [{"position": slot} for slot in SLOTS],
            "law": {"name": "virtual-structure", "slots": SLOTS, "goal_gain": 4e-5, "goal_damping": 0.0127},
            "law.pattern": [{"attitude": [0, 0, 0.382683432, 0.923879533]}],
        },
        {"shape_error": 0.05, "final_error": 0.05, "attitude_error": 0.002},
        100,
    ),
    "bifurcation": Case(
        "bifurcation-patterns",
        {"swarm.count": COUNT, "swarm.scatter": [20, 20, 2], "duration": 1200, "law.stage": [], "law.damping": 1},
        {"shape_error": 0.01},
        2,
    ),
    "connectivity": Case(
        "connectivity-static",
        {"tick": 1, "duration": 1200},
        {"shape_error": 0.1, "links_broken": 0},
        10,
    ),
    "rotational": Case(
        "rotational-square",
        {"tick": 1, "duration": 1800, "law": {"name": "rotational", "goal": [-100, 0, 0]}, "obstacle": []},
        {"shape_error": 0.1, "goal_distance": 0.5},
        1,
    ),
}


def cell(law, world, column):
    lines = (ROOT / "docs" / "laws" / f"{law}.md").read_text().splitlines()
    header, row = (next(line for line in lines if line.startswith(f"| {start} |")) for start in ("World", world))
    return dict(zip(*(re.split(r" *\| *", line) for line in (header, row)), strict=True))[column]


def check(law, world, changes):
    case = CASES[law]
    plain = {"environment": WORLDS[world], "fault": [], "expect": [], "record": {}}
    if WORLDS[world] and law == "bifurcation":
        changes = changes | {"law.cancel_orbit": True}
    return check_scenario(case.scenario, plain | case.overrides | changes)


def passes_in_silence(law, world, tick):
    try:
        return not check(law, world, {"tick": tick}).warnings
    except InputError:
        return False


def out_of_bounds(law, checked):
    summary, case = fly_inline(checked), CASES[law]
    if summary["status"] != "complete":
        return {"error": summary["error"]}
    metrics = summary["metrics"]
    misses = {name: metrics[name] for name, most in case.at_most.items() if metrics[name] > most}
    if metrics["closest_approach"] < case.apart_m:
        misses["closest_approach"] = metrics["closest_approach"]
    return misses


@pytest.mark.slow
@pytest.mark.parametrize("column", [*TROUBLES, LONGEST, TOO_LONG])
@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("law", CASES)
def test_a_law_does_what_its_page_says(law, world, column):
    said = cell(law, world, column)
    if refusal := re.fullmatch(r"refused(?: at (\S+) s)?: `(.+)`", said):
        with pytest.raises(InputError, match=refusal[2]):
            check(law, world, {"tick": float(refusal[1])} if refusal[1] else {})
    elif column in TROUBLES:
        checked = check(law, world, {"fault": TROUBLES[column]})
        assert (said, checked.warnings, out_of_bounds(law, checked)) == ("holds", [], {})
    elif column == LONGEST:
        # Whatever `check` lets pass in silence must hold.
        tick = max(tick for tick in TICKS if passes_in_silence(law, world, tick))
        assert (said, out_of_bounds(law, check(law, world, {"tick": tick}))) == (f"holds at {tick:g} s", {})
    else:
        # And the warning must be earned.
        tick, key = re.fullmatch(r"fails at (\S+) s; warned of: `(.+)`", said).groups()
        checked = check(law, world, {"tick": float(tick)})
        assert re.search(rf"\b{key}\b", " ".join(checked.warnings))
        assert out_of_bounds(law, checked)
