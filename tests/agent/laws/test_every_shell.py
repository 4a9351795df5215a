"""Each built-in law gives the same bits in processes and inline."""

import pytest
from support import fly, missed

from orbitswarm.launch import run

TROUBLE = {
    "link.loss": 0.2,
    "fault": [{"kind": "kill", "craft": 1, "at": 20}, {"kind": "restart", "craft": 1, "at": 55}],
}
OTHER_LAWS = {
    "virtual-structure-case3": 70,
    "bifurcation-patterns": 70,
    "connectivity-moving": 70,
    "rotational-square": 100,
}


@pytest.mark.parametrize(
    ("name", "duration"), [("demo", 200), *(pytest.param(*case, marks=pytest.mark.slow) for case in OTHER_LAWS.items())]
)
def test_one_digest_with_loss_a_death_and_a_restart(name, duration, tmp_path):
    overrides = TROUBLE | {"duration": duration}
    in_processes, inline = run(name, overrides, out=tmp_path, report=False), fly(name, overrides)
    assert (in_processes.digest, in_processes.metrics) == (inline["digest"], inline["metrics"])
    assert inline["metrics"]["restarts"] == 1
    assert fly(name, overrides | {"seed": 99})["digest"] != inline["digest"]


@pytest.mark.slow
def test_the_whole_demo_meets_its_expectations_in_processes(tmp_path):
    flown = run("demo", out=tmp_path, report=False)
    assert not missed(flown.summary)
    assert flown.digest == fly("demo")["digest"]
