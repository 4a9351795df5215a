"""orbitswarm, Basilisk and bare ZeroMQ in turn on the same work: median wall time per craft-step, and ratios."""

import argparse
import sys
from collections import defaultdict
from statistics import median

import numpy as np
from timing import cost, floor_cost, flown, machine, run_script

from orbitswarm.launch import load_scenario

WORK = "spring-mesh-benchmark"
# The swarm ends some 0.3 m from its slots, so this is close enough to show that the forces were the same.
SAME_SHAPE_M = 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    scenario = load_scenario(WORK)
    costs, gaps_m, digests = defaultdict(list), [], set()
    for number in range(options.rounds):
        print(f"round {number + 1} of {options.rounds}", file=sys.stderr)
        peer = run_script("basilisk_peer.py")
        costs["Basilisk"].append(1e6 * peer["wall_seconds"] / (scenario.count * scenario.last_tick))
        costs["bare ZeroMQ (the floor)"].append(floor_cost(scenario.count, scenario.last_tick))
        for name, inline in (("orbitswarm, processes", False), ("orbitswarm, inline", True)):
            with flown(WORK, inline=inline) as run:
                costs[name].append(cost(run))
                digests.add(run.digest)
                positions = run.states.tail(scenario.count)[["x", "y", "z"]].to_numpy()
            gaps_m.append(np.abs(positions - positions.mean(axis=0) - peer["shape"]).max())
        if number == options.rounds // 2:
            with flown("spring-mesh-aperture") as run:
                costs["the aperture, processes"].append(cost(run))

    ratios = {name: median(values) / median(costs["Basilisk"]) for name, values in costs.items()}
    floor = ratios["bare ZeroMQ (the floor)"]
    targets = {"orbitswarm, processes": floor + 0.45, "orbitswarm, inline": 0.3, "the aperture, processes": floor + 1.1}
    print(f"{WORK}: {scenario.count} craft, {scenario.last_tick} ticks; {machine()}")
    print(f"{'':26}{'µs per craft-step':>18}{'range':>14}{'× Basilisk':>12}  target")
    for name, values in costs.items():
        spread = f"{min(values):.0f} to {max(values):.0f}"
        verdict = (
            f"{targets[name]:.2f} {'met' if ratios[name] <= targets[name] else 'MISSED'}" if name in targets else ""
        )
        print(f"{name:26}{median(values):18.1f}{spread:>14}{ratios[name]:12.2f}  {verdict}")
    print(f"Our final shape is within {max(gaps_m):.1e} m of Basilisk's; our runs gave {len(digests)} digest(s).")
    if max(gaps_m) > SAME_SHAPE_M or len(digests) > 1:
        sys.exit("the contenders did not do the same work, so these figures mean nothing")


if __name__ == "__main__":
    main()
