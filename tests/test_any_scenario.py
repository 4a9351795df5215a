"""Small scenarios drawn over every key give one result in every shell, valid JSON, and no traceback."""

import json
import random

import pytest
import tomli_w
from support import cli
from support.orbit_files import EPOCH, circle, opm
from support.rig import TETHER, replays

from orbitswarm.groundsim.earth.library import is_installed
from orbitswarm.launch import InputError, RunFailed, run
from orbitswarm.launch.authoring.schema import json_schema
from orbitswarm.launch.results.run_folder import open_run


def draw_scenario(seed, with_extra=True):
    rng = random.Random(seed)
    pick, real = rng.choice, rng.uniform
    tick, count = pick([0.1, 0.25, 1.0, 3.0]), rng.randint(2, 4)
    duration = tick * pick([8, 20, 12.5])

    def some(**keys):
        return {key: value for key, value in keys.items() if rng.random() < 0.5}

    def several(draw):
        return [draw() for _ in range(rng.randrange(4))]

    def vector(size):
        return [real(-size, size) for _ in range(3)]

    def time():
        return pick([real(0, 1.1 * duration), tick * rng.randrange(8)])

    def craft():
        body = {"inertia": [[2, 0.1, 0], [0.1, 3, 0], [0, 0, pick([4, 9])]]} | some(angular_velocity=vector(0.1))
        thrust = pick([{}, {"max_force": real(0, 5)}, {"thruster": thruster()}])
        return (pick([{}, body]) | thrust) | some(
            **{"velocity": vector(1), "mass": real(20, 90), "radius": real(0, 9), "sun_area": real(0, 1)},
            **{"drag_area": real(0, 2), "attitude": [0.6, 0, 0, 0.8], "max_torque": 0.1},
            **{"period": tick * pick([1, 2]), "start": pick([0, time()])},
        )

    def thruster():
        tank = pick([{}, {"isp": real(1, 200), "propellant": pick([1e-3, 1.0])}])
        return {"force": real(0, 5)} | tank | some(min_impulse=0.01, force_error_share=0.05, pointing_error_deg=2.0)

    def listed_craft(place):
        own = craft() | some(position=vector(30), name=f"é<{place}>", law={"name": "coast"})
        if not has_orbit or place > 1:
            return own
        if from_file:
            start = {"ephemeris": "start.opm", "object": "PROBE"}
            start = {"state_eci": circle(0.01).tolist()} if place else start
            start |= some(measured=[[2 * tick, *circle(2 * tick)[:3].tolist()]])
        else:
            start = some(relative_elements=[0, 100 * place + 60, *vector(20), 5])
        return {key: own[key] for key in own if not start or key not in ("position", "velocity")} | start

    def draw_orbit():
        def angles(*names):
            return some(**{f"{name}_deg": real(1, 179) for name in names})

        low = {"altitude": real(8e5, 2e6), "sun_synchronous": True}
        high = {"semi_major_axis": real(7.3e6, 4e7), "inclination_deg": real(1, 179)}
        phase = angles("raan", "arg_perigee", pick(["true_anomaly", "mean_anomaly"]))
        return pick([low, high]) | phase | some(eccentricity=real(0, 0.08), mean=True)

    def radio():
        return some(
            **{"delay": real(0, 3 * tick), "jitter": real(0, tick), "loss": real(0, 1), "range": real(20, 300)},
            **{"burst_share": real(0, 0.4), "burst_length": real(1, 5), "burst_loss": real(0, 1)},
            **{"rate": real(50, 500) / tick, "queue": rng.randrange(4), "header": rng.randrange(20)},
        )

    def medium():
        budget = {"frequency": 437e6, "power": real(1e-10, 1e-8)} | some(gain_db=-6.0, noise_temperature=500.0)
        shared = {"rate": real(500, 5000) / tick, "medium": pick(["separate", "tdma", "aloha"]), "slot": 12 * tick}
        return pick([{}, shared | some(backoff=real(0, 2) * tick, budget=budget)]) | some(grazing_height=1e5)

    def override():
        at, scope = time(), pick([{}, {"src": 0}, {"craft": 1}, {"src": 1, "dst": 0}])
        changes = {k: v for k, v in radio().items() if "dst" not in scope or k not in ("rate", "queue", "header")}
        return {"loss": 0.5} | changes | scope | {"at": at} | some(until=at + real(0.1, 4) * tick)

    def fault():
        lasting, victim = some(duration=real(0.1, 6) * tick), {"craft": pick([0, 1, count - 1, "random"])}
        modes = [
            {},
            {"mode": "weak", "factor": 0.3},
            {"mode": "stuck"} | some(force=vector(pick([1, 1, 1, 1e300]))),
        ]
        kinds = [
            {"kind": "kill"} | victim | some(unplanned="a \x1b reason"),
            {"kind": "restart"} | victim,
            {"kind": "freeze"} | victim | lasting,
            {"kind": "outage", "craft": 0} | some(peer=1) | lasting,
            {"kind": "partition", "groups": [[0]]} | lasting,
            {"kind": "thruster"} | victim | pick(modes) | lasting,
        ]
        return pick(kinds) | {"at": pick([time(), [0, duration]])}

    def obstacle():
        paths = [{"charted": True}, {"velocity": vector(5), "turn_rate": vector(1)}]
        paths.append({"waypoints": [[tick * 1.5, *vector(50)], [tick * 4, *vector(50)]]})
        return {"position": [200, *vector(50)[1:]]} | some(half_sides=[1, 2, 3]) | pick(paths)

    def expectation():
        after = time()
        window = {"statistic": pick(["max", "min", "mean", "rms", "final"]), "after": after} | some(until=after + tick)
        claim = pick([{}, {"published": 1.0, "tolerance": 0.5}, {"published_min": 0, "published_max": 2}])
        words = pick([{}, {"label": "<b>", "reproduced": False, "note": "why"}])
        return {"metric": "shape_error", "min": 0, "max": 5} | pick([{}, window]) | claim | words

    def dispersions():
        keys = [{"key": "craft.*.mass", "sigma": 2.0}, {"key": "craft.*.velocity", "sigma": [0.1, 0, 0.2]}]
        keys = keys[:1] if has_orbit and "count" not in swarm else keys  # a start in orbit may have no `velocity`
        keys += [{"key": "link.loss", "range": [0, 0.5]}, {"key": "link.queue", "sigma": 2}]
        limit = "swarm.thruster.force" if "thruster" in swarm else "swarm.max_force"
        return rng.sample([*keys, {"key": limit, "range": [1, 5]}], rng.randrange(3))

    def nominal(table):
        inertia = some(inertia=[[2, 0, 0], [0, 3, 0], [0, 0, 4]]) if "inertia" in table else {}
        thrust = some(thruster=thruster()) if "thruster" in table else some(max_force=2.0)
        thrust = {} if "thruster" in swarm and "thruster" not in table else thrust
        return table | some(nominal=inertia | thrust | some(mass=40.0, max_torque=0.2))

    has_orbit, from_file, full_model = seed % 3 > 0, with_extra and seed % 6 == 5, with_extra and seed % 6 == 4
    in_orbit = {"gravity": pick(["point", "j2"]), "frame": pick(["inertial", "rtn"])}
    in_orbit |= {} if from_file else {"orbit": draw_orbit()}
    if full_model:
        forces = some(degree=8, atmosphere=pick([True, False]), sun_and_moon=False, radiation=pick([True, False]))
        in_orbit |= {"gravity": "earth", "earth": forces}
    else:
        in_orbit |= some(drag={"density": 1e-11} | some(scale_height=5e4))
    noises = ("position", "velocity", "attitude", "angular_velocity", "contact_position", "contact_velocity")
    swarm = {"scatter": 40.0, "mass": 50.0} | craft()
    swarm |= some(position=vector(9), scatter_speed=0.1, min_separation=5, connected_within=200)
    swarm |= {} if from_file else some(count=count)
    tables = {
        **{"format": 1, "seed": seed, "tick": tick, "duration": duration, "swarm": swarm},
        **some(name="é \x1b", description="<i>"),
        **({"epoch": EPOCH.isoformat()} if full_model else some(epoch=EPOCH.isoformat())),
        **({} if "count" in swarm else {"craft": list(map(listed_craft, range(count)))}),
        "environment": (in_orbit if has_orbit else {}) | some(disturbance=1e-3),
        "sensors": some(range=real(30, 200), **{f"{name}_noise": real(0, 0.1) for name in noises}),
        **some(safety={"keep_out": real(1, 30), "braking": real(0.01, 1)}),
        "obstacle": several(obstacle),
        "link": radio() | {"override": several(override)},
        "fault": [fault(), *several(fault)],
        "agents": some(timeout=200.0, join_timeout=200.0, hold=1.0),
        "record": some(every=real(0.1, 4) * tick, link_window=real(0.5, 5) * tick, formed_within=2.0),
        "expect": several(expectation),
        "law": {"name": f"{TETHER.with_suffix('.py')}:Tether"},
        "disperse": dispersions(),
    }
    tables["link"] |= medium()
    # Each earlier fault may have used up a craft, and a draw from none is refused.
    for late in tables["fault"][count:]:
        if late.get("craft") == "random":
            late["craft"] = 0
    return tables | ({"craft": list(map(nominal, tables["craft"]))} if "craft" in tables else {})


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}.{key}")} | {path}
    return {found for item in value for found in key_paths(item, path)} | {path} if isinstance(value, list) else {path}


def schema_paths(node, definitions, path=""):
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    inner = [(option, path) for option in [*node.get("anyOf", ()), node.get("items")] if option]
    inner += [(child, f"{path}.{key}") for key, child in node.get("properties", {}).items()]
    return {path}.union(*(schema_paths(child, definitions, where) for child, where in inner))


SEEDS = range(36)


def test_the_draws_reach_every_key_of_a_scenario():
    schema = json_schema()
    assert schema_paths(schema, schema["$defs"]) - key_paths([draw_scenario(seed) for seed in SEEDS]) == set()


def fly_inline(seed, folder):
    (folder / "drawn.toml").write_text(tomli_w.dumps(draw_scenario(seed, is_installed())))
    (folder / "start.opm").write_text(opm())
    try:
        flown = run(folder / "drawn.toml", out=folder / "inline", inline=True, report=False)
    except RunFailed as failure:
        flown = failure.run
    json.loads((flown.path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert flown.status == "complete" or "has diverged" in flown.summary["error"]
    assert replays(flown)
    return flown


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [*SEEDS[:1], *(pytest.param(seed, marks=pytest.mark.slow) for seed in SEEDS[1:])])
def test_processes_inline_and_replay_give_one_result(seed, tmp_path):
    inline = fly_inline(seed, tmp_path)
    done = cli("run", tmp_path / "drawn.toml", "--out", tmp_path / "processes")
    assert done.returncode == (inline.status != "complete") and "Traceback" not in done.stderr, done.stderr
    in_processes = open_run(tmp_path / "processes")
    for key in ("digest", "error", "metrics", "faults", "expectations", "warnings"):
        assert in_processes.summary[key] == inline.summary[key], key
    assert replays(in_processes) and (in_processes.path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_many_more_fly_inline_and_replay_or_are_refused(tmp_path):
    refused = 0
    for seed in range(100, 250):
        (folder := tmp_path / str(seed)).mkdir()
        try:
            fly_inline(seed, folder)
        except InputError:
            refused += 1
    assert refused < 15
