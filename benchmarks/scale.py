"""How cost and memory grow: with the swarm, with the duration, and over a sweep's workers.

usage: scale.py [size] [thousands] [coasting] [hundreds] [start] [memory] [sweep]. With no name it runs them all.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import psutil
from timing import ORBITSWARM, cost, floor_cost, flown, machine, run_command

from orbitswarm.launch import load_run

LARGE = "spring-mesh-300"
PLOT = Path(__file__).parent.parent / "docs" / "images" / "cost-against-size.svg"
COUNTS = (10, 30, 100, 300)
TICKS = 600
ROUNDS = 3


def resized(count: int, ticks: int) -> dict[str, Any]:
    return {"swarm.count": count, "swarm.scatter": 500 * (count / 30) ** (1 / 3), "duration": ticks}


def size() -> None:
    """The same lattice, density and law, for the first TICKS ticks, at each count."""
    costs: dict[str, list[float]] = {"processes": [], "inline": [], "floor": []}
    for count in COUNTS:
        for shell in ("processes", "inline"):
            with flown(LARGE, resized(count, TICKS), inline=shell == "inline") as run:
                costs[shell].append(cost(run))
        costs["floor"].append(floor_cost(count, TICKS))
    print(f"µs per craft-step at {COUNTS} craft")
    for name, values in costs.items():
        print(f"  {name:10}", *(f"{value:7.1f}" for value in values))
    inline = dict(zip(COUNTS, costs["inline"], strict=True))
    print(f"300 craft against 30, inline: {inline[300] / inline[30]:.2f} (target 1.5)")
    plot(costs)


def plot(costs: dict[str, list[float]]) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
    labels = {"processes": "a process for each craft", "inline": "inline", "floor": "bare ZeroMQ, no work"}
    for name, values in costs.items():
        axes.plot(COUNTS, values, "o--" if name == "floor" else "o-", label=labels[name])
    axes.set(xscale="log", xlabel="craft", ylabel="wall time per craft-step (µs)", ylim=(0, None))
    axes.set_xticks(COUNTS, [str(count) for count in COUNTS])
    axes.grid(alpha=0.3)
    axes.legend()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def thousands() -> None:
    """Ten ticks inline, at one density. Set-up is all the command's wall time outside the ticks."""
    ratios, peaks_gb, set_ups = [], [], []
    for _ in range(ROUNDS):
        with flown(LARGE, resized(300, 10), inline=True) as run:
            small = cost(run)
        with tempfile.TemporaryDirectory() as folder:
            command, began = run_command(LARGE, Path(folder), resized(10_000, 10), inline=True), time.perf_counter()
            flight = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(flight.pid, 0)
            if status:
                sys.exit("the run failed")
            whole_s, run = time.perf_counter() - began, load_run(folder)
            ratios.append(cost(run) / small)
            peaks_gb.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9)
            set_ups.append(10 * (whole_s / run.summary["wall_seconds"] - 1))
    print(f"cost of a craft-step, 10,000 craft over 300: {spread(ratios)} (target 1.5)")
    print(f"peak memory at 10,000, in GB: {spread(peaks_gb)} (target 2)")
    print(f"set-up at 10,000, in its own ticks' time: {spread(set_ups)} (target 20)")


def coasting() -> None:
    """Forty ticks inline."""
    faults = {
        "": [],
        "half of them dead, over all alive": [{"kind": "kill", "craft": i, "at": 1} for i in range(0, 1500, 2)],
        "one of them fast, over none": [
            {"kind": "thruster", "craft": 0, "at": 0, "mode": "stuck", "force": [200, 0, 0]}
        ],
    }
    costs: dict[str, list[float]] = {name: [] for name in faults}
    for name in [*faults] * ROUNDS:
        changes = resized(1500, 40) | {"law": {"name": "coast"}, "expect": [], "fault": faults[name]}
        with flown(LARGE, changes, inline=True) as run:
            costs[name].append(cost(run))
    plain = costs.pop("")
    for name, values in costs.items():
        print(f"1500 coasting, {name}: {spread([a / b for a, b in zip(values, plain, strict=True)])} (target 2)")


def spread(values: list[float]) -> str:
    return f"{median(values):.2f}, from {min(values):.2f} to {max(values):.2f}"


def hundreds() -> None:
    """The 300 craft flown whole, between two runs of the floor."""
    floors = [floor_cost(300, TICKS)]
    with flown(LARGE) as run:
        floors.append(floor_cost(300, TICKS))
        verdicts = [expectation["met"] for expectation in run.summary["expectations"]]
        print(f"{LARGE} in processes: {cost(run):.0f} µs per craft-step, {run.summary['wall_seconds']:.0f} s in all")
        print(f"  {cost(run) / median(floors):.2f} times the floor of {median(floors):.0f} µs (target 4)")
        print(f"  shape error {run.metrics['shape_error']:.2f} m")
        print(f"  {verdicts.count(True)} of {len(verdicts)} expectations met")


def start() -> None:
    """pids.json is written just before the first tick."""
    seconds = []
    for _ in range(5):
        began = time.time()
        with flown("spring-mesh-aperture", {"duration": 1}) as run:
            seconds.append((run.path / "pids.json").stat().st_mtime - began)
    print(f"command to first tick, 30 agents: {median(seconds):.2f} s (target 3)")


def memory() -> None:
    short, long = (peak_resident_mb(duration) for duration in (600, 6000))
    print("peak resident MB in spring-mesh-aperture, at 600 s and 6000 s (targets: an agent 60, growth 10%)")
    for role in short:
        print(f"  {role:10}{short[role]:7.1f}{long[role]:7.1f}{long[role] / short[role] - 1:+8.1%}")


def peak_resident_mb(duration: int) -> dict[str, float]:
    """For each kind of process, the largest seen. Pages that agents share count in each of them."""
    peaks: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        command = run_command("spring-mesh-aperture", Path(folder), {"duration": duration})
        launcher = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while launcher.poll() is None:
            time.sleep(0.5)
            try:
                pids = json.loads((Path(folder) / "pids.json").read_text())
                roles = {pid: "groundsim" if name == "groundsim" else "agent" for name, pid in pids.items()}
                for process in (launcher, *launcher.children(recursive=True)):
                    role = "launcher" if process is launcher else roles.get(process.pid, "keeper")
                    peaks[role] = max(peaks.get(role, 0.0), process.memory_info().rss / 1e6)
            except (FileNotFoundError, psutil.NoSuchProcess):
                continue
    if launcher.returncode:
        sys.exit("the run failed")
    return peaks


def sweep() -> None:
    """The whole command, the cluster's start and the page included."""
    seconds = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            study = ["demo", "--vary", "link.loss=0,0.1,0.2,0.3", "--seeds", "8", "--out", folder]
            began = time.perf_counter()
            subprocess.run([*ORBITSWARM, "sweep", *study, "--workers", str(workers)], capture_output=True, check=True)
            seconds[workers] = time.perf_counter() - began
    print(f"a sweep of 32 demos: {seconds[1]:.0f} s on one worker, {seconds[2]:.0f} s on two")
    print(f"  {seconds[1] / seconds[2]:.2f} times as fast (target 1.7)")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, thousands, coasting, hundreds, start, memory, sweep)}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    print(machine())
    for name in sys.argv[1:] or parts:
        parts[name]()
