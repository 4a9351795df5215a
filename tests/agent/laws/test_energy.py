"""The energy functions that three of the papers rest on, against the rates that their theorems give."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.distance import pdist

from orbitswarm.agent.laws.spring_mesh.forces import AvoidancePotential, avoidance
from orbitswarm.agent.laws.spring_mesh.parameters import MeshParams
from orbitswarm.agent.toolkit.spacing import distances_within
from orbitswarm.launch import run

ORBIT = {"semi_major_axis": 6878137.0, "inclination_deg": 51.6}
SLOW = pytest.mark.slow


def flown(tmp_path, name, overrides):
    """Each tick's series, and each craft's velocity as (tick, craft, axis)."""
    every_tick = {"expect": [], "fault": [], "record.every": overrides["tick"]}
    result = run(name, every_tick | overrides, out=tmp_path, inline=True, report=False)
    series = result.series.pivot(index="t", columns="name", values="value")
    velocity = result.states.sort_values(["t", "craft"])[["vx", "vy", "vz"]].to_numpy().reshape(len(series), -1, 3)
    return result, series, velocity


@pytest.mark.parametrize("count", [20, 300])
def test_near_pairs_are_found_by_either_method(count):
    position = np.random.default_rng(1).uniform(0, 10, (count, 3))
    every = np.sort(pdist(position))
    assert np.sort(distances_within(position, 4.0)) == pytest.approx(every[every < 4])


@pytest.mark.parametrize("distance", [10.0, 26.0, 28.0, 34.0])
def test_the_meshs_avoidance_energy_is_the_work_done_against_its_push(distance):
    params = MeshParams()
    work, _ = quad(lambda d: -avoidance(params, np.array([[d, 0.0, 0.0]]))[0], distance, 35, limit=200)
    assert AvoidancePotential(params).total(np.array([distance])) == pytest.approx(work, rel=1e-6)


@pytest.mark.parametrize(("gravity", "name"), [pytest.param("none", "energy", marks=SLOW), ("j2", "energy_with_orbit")])
def test_the_meshs_energy_falls_by_what_its_dampers_take_out(gravity, name, tmp_path):
    # Craft 0 and 1 must change places, so avoidance acts too. Craft 2 is far enough out for the tide to do work.
    craft = [{"position": start} for start in ([60, 5, 0], [-60, 0, 0], [1500, 1450, 90])]
    law = {"name": "spring-mesh", "slots": [[-60, 0, 0], [60, 0, 0], [1500, 1500, 0]], "ks": 2e-4, "kd": 0.02}
    law |= {
        "topology": "fixed",
        "measurements": "own",
        "edges": [[0, 1], [1, 2]],
        "avoid_width": 70,
        "avoid_push": 0.01,
    }
    overrides = {"tick": 0.2, "duration": 200, "craft": craft, "swarm": {}, "law": law, "environment.gravity": gravity}
    result, series, velocity = flown(tmp_path, "demo", overrides)
    power = 0.02 * (np.diff(velocity, axis=1) ** 2).sum(axis=(1, 2))
    assert result.metrics["closest_approach"] < 80
    # A held command gives a little back in the first step from rest.
    assert np.diff(series[name])[1:].max() < 0
    assert series[name].iloc[0] - series[name].iloc[-1] == pytest.approx(np.trapezoid(power, dx=0.2), rel=5e-3)


@SLOW
def test_the_meshs_energy_falls_from_each_voted_switch_to_the_next(tmp_path):
    law = {"name": "spring-mesh", "spacing": 120, "ks": 1e-4, "kd": 0.02, "measurements": "own"}
    overrides = {"tick": 1, "duration": 900, "law": law, "link.loss": 0, "environment": {}}
    result, series, _ = flown(tmp_path, "demo", overrides)
    switches = result.events.query("kind == 'switch' and detail == 'voted'").t.unique()
    assert len(switches) > 3
    assert np.diff(series.energy).max() > 0
    assert np.diff(series.energy[switches]).max() < 0


@pytest.mark.parametrize("orbit", [False, pytest.param(True, marks=SLOW)])
def test_the_bifurcation_energy_falls_by_what_its_damping_takes_out(orbit, tmp_path):
    law = {"name": "bifurcation", "radius": 4, "mu": 4, "damping": 2, "cancel_orbit": orbit}
    overrides = {"tick": 0.25, "duration": 150, "swarm.count": 5, "swarm.scatter": [6, 6, 2], "law": law}
    overrides["environment"] = {"gravity": "j2", "frame": "rtn", "orbit": ORBIT} if orbit else {}
    _, series, velocity = flown(tmp_path, "bifurcation-patterns", overrides)
    power = 2 * (velocity**2).sum(axis=(1, 2))
    assert np.diff(series.energy).max() < 0
    assert series.energy.iloc[0] - series.energy.iloc[-1] == pytest.approx(np.trapezoid(power, dx=0.25), rel=0.02)


def structure(craft, pattern):
    slots = [[30, 0, 0], [0, 30, 0], [0, 0, 30]]
    return {
        "tick": 1,
        "duration": 300,
        "swarm": {"mass": 150, "inertia": [[30, 0, 0], [0, 27, 0], [0, 0, 25]]},
        "craft": [{"position": slot} | start for slot, start in zip(slots, craft, strict=True)],
        "law": {"name": "virtual-structure", "slots": slots, "pattern": pattern, "feedback_gain": 0, "bits": 64},
    }


@SLOW
@pytest.mark.parametrize("pattern", [{"position": [3, 0, 4]}, {"attitude": [0.2, 0.4, 0.4, 0.8]}, {"scale": [2, 1, 3]}])
def test_the_energy_of_the_structures_instances_falls_by_what_their_dampers_take_out(pattern, tmp_path):
    # One craft starts late, which stretches the springs between the instances.
    overrides = structure([{}, {}, {"start": 20}], [pattern])
    result, series, _ = flown(tmp_path, "virtual-structure-restart", overrides)
    logged = result.telemetry.query("22 <= t <= 299").pivot(index=["t", "craft"], columns="name", values="value")
    rates = logged[[f"instance[{i}]" for i in (3, 4, 5, 10, 11, 12, 16, 17, 18)]].to_numpy().reshape(-1, 3, 9)
    power = 3.2e-3 * (rates**2).sum(axis=(1, 2)) + 0.04 * ((rates - np.roll(rates, 1, axis=1)) ** 2).sum(axis=(1, 2))
    energy = series.energy.loc[22:299]
    assert np.diff(energy).max() < 0
    assert energy.iloc[0] - energy.iloc[-1] == pytest.approx(np.trapezoid(power), rel=0.02)


@pytest.mark.parametrize(
    "start", [pytest.param({"position": [31, 1, 0]}, marks=SLOW), {"attitude": [0.2, 0.4, 0.4, 0.8]}]
)
def test_the_energy_of_a_craft_off_its_slot_falls_by_what_its_dampers_take_out(start, tmp_path):
    result, series, velocity = flown(tmp_path, "virtual-structure-restart", structure([start, {}, {}], []))
    spin = result.states.query("craft == 0")[["wx", "wy", "wz"]].to_numpy()
    power = 0.04 * (velocity**2).sum(axis=(1, 2)) + 0.01 * spin**2 @ [30, 27, 25]
    # A held command gives a little back in the first step from rest.
    assert np.diff(series.energy)[1:].max() < 0
    assert series.energy.iloc[0] - series.energy.iloc[-1] == pytest.approx(np.trapezoid(power), rel=0.02)
