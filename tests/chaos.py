"""Kills and stops random agents at random moments, from their first instant to their last, and injects faults.

No run may hang or leave a process behind. One that began flying must replay to its digest, and any other
must fail with a clear message. The seed fixes the scenarios and the blows, but not where in a step they land.
"""

import argparse
import collections
import contextlib
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
from support.hosts import wait_for
from support.rig import NOISY, Launch, fault, read_every_table, replays, unplanned

from orbitswarm.launch import InputError, inject

TICKS = 60
CLEAR_FAILURE = re.compile(
    r"^error: (the agent of craft \d+ .* before the run began|gave up .* waiting for craft)", re.M
)
# How far into each phase a blow may come, in seconds.
PHASES = {"joining": 0.3, "flying": 0.02, "restarting": 0.03, "ending": 0.03}
# The share of runs that also have faults injected, and their pace, which leaves a second to do it in.
INJECTED_SHARE, PACE = 0.3, 60
FAIR_REFUSAL = re.compile("is not flying: it ended|is already dead|no process came|drawn or killed every craft")


def draw_scenario(rng):
    """The overrides, and the tick of a restart, which has a process on standby and another that boots."""
    victim, restart_tick = rng.randrange(5), rng.randrange(10, TICKS - 10)
    faults = [fault("kill", victim, restart_tick - rng.randrange(4)), fault("restart", victim, restart_tick)]
    extras = [
        fault("restart", victim, [restart_tick, TICKS]),
        fault("freeze", "random", [0, TICKS], duration=15),
        fault("outage", "random", [0, TICKS], duration=8),
        fault("thruster", "random", [0, TICKS], duration=8, mode="stuck"),
    ]
    overrides = {
        "seed": rng.randrange(2**31),
        "duration": TICKS,
        "craft.3.period": rng.choice([1, 3]),
        "agents.timeout": 0.5,
        "agents.join_timeout": 2,
        "fault": faults + rng.sample(extras, rng.randrange(3)),
    }
    return NOISY | overrides, victim, restart_tick


def agents_of(launch):
    """Those on standby too. The keeper forks them, so they are the launcher's grandchildren."""
    with contextlib.suppress(psutil.Error):
        return [agent for child in psutil.Process(launch.launcher.pid).children() for agent in child.children()]
    return []


def strike(rng, agents):
    """Returns how many signals were sent."""
    sent = 0
    for agent in rng.sample(agents, min(len(agents), rng.choice([1, 1, 2]))):
        with contextlib.suppress(psutil.NoSuchProcess):
            agent.send_signal(rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP]))
            sent += 1
    return sent


def draw_injections(rng):
    """Each is a wait in seconds and a fault."""
    kinds = [{"kind": "kill"}, {"kind": "restart"}] * 2 + [
        {"kind": "freeze", "duration": 5},
        {"kind": "outage", "duration": 8},
        {"kind": "thruster", "mode": "stuck"},
    ]
    victims = [*rng.sample(range(5), 2), "random"]
    faults = [kind | {"craft": rng.choice(victims)} for kind in kinds] + [{"kind": "partition", "groups": [[0, 1]]}]
    return [(0.8 * rng.random(), fault) for fault in rng.sample(faults, 5)] if rng.random() < INJECTED_SHARE else []


def inject_after(launch, delay_s, fault):
    """The fault as stored, or None if it was refused with good reason."""
    wait_for(lambda: launch.launcher.poll() is not None or (launch.folder / "pids.json").exists(), "the first tick")
    time.sleep(delay_s)
    try:
        return inject(launch.folder, fault)
    except InputError as refusal:
        assert FAIR_REFUSAL.search(str(refusal)), refusal
        return None


def fly_once(home, rng):
    """The phase that was struck, and how the run took it. Raises if it took it badly."""
    overrides, victim, restart_tick = draw_scenario(rng)
    phase = rng.choices(list(PHASES), weights=[3, 4, 2, 2])[0]
    tick = {"flying": rng.randrange(TICKS), "restarting": restart_tick - 1, "ending": TICKS - 1}.get(phase)
    # Craft 3 may not step at a given tick, nor may a frozen one, so the first craft to get there holds the run.
    gates = [] if tick is None else [f"{craft}@{tick}" for craft in range(5)]
    delay_s = PHASES[phase] * rng.random() ** 2
    injections = draw_injections(rng)
    flags = [f"--pace={PACE}"] if injections else []
    with ThreadPoolExecutor(5) as injectors, Launch(home, overrides, *flags, gates=gates) as launch:
        answers = [injectors.submit(inject_after, launch, *injection) for injection in injections]
        gate, spared = None, set()
        if tick is None:
            wait_for(lambda: launch.launcher.poll() is not None or agents_of(launch), "the first agent")
            if rng.random() < 0.7:  # or else before the groundsim listens
                wait_for(lambda: (launch.folder / "summary.json").exists(), "the groundsim")
        elif (gate := launch.gate(or_the_end=True)) and phase == "restarting":
            spared = {pid for craft, pid in launch.pids.items() if craft != str(victim)}
        if not gate or rng.random() < 0.6:  # or else inside that very tick
            launch.open_all_gates(gate)
            time.sleep(delay_s)
        blows = 0
        while not blows and launch.launcher.poll() is None:  # a craft can be between two processes
            blows = strike(rng, [agent for agent in agents_of(launch) if agent.pid not in spared])
            launch.open_all_gates(gate)
        status = launch.wait()

    flown = launch.run
    assert "Traceback" not in launch.output and "Traceback" not in launch.log("groundsim")
    read_every_table(flown)
    # What `inject` said had taken effect is stored, and nothing that it refused.
    injected = sorted((answer.result() for answer in answers if answer.result()), key=str)
    assert injected == sorted((f for f in flown.scenario["fault"] if f.get("unplanned") == "injected"), key=str)
    if not (launch.folder / "pids.json").exists():
        assert status == 1 and flown.status == "failed" and CLEAR_FAILURE.search(launch.output)
        return phase, blows, "failed clearly before flying"
    assert status == 0 and flown.summary["ticks"] == TICKS
    assert replays(flown)
    if injected:
        return phase, blows, "replayed, with injected faults"
    return phase, blows, "replayed, with unplanned deaths" if unplanned(flown) else "replayed, with none"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1, help="of the first run; each run takes the next")
    arguments = parser.parse_args()
    outcomes, signals_sent, bad = collections.Counter(), 0, 0
    for seed in range(arguments.seed, arguments.seed + arguments.runs):
        home = Path(tempfile.mkdtemp(prefix=f"chaos-{seed}-"))
        try:
            phase, blows, outcome = fly_once(home, random.Random(seed))
        except Exception:
            bad += 1
            output = (home / "output.txt").read_text()
            print(f"seed {seed}: BAD, kept in {home}\n{traceback.format_exc()}{output}", flush=True)
            continue
        shutil.rmtree(home)
        outcomes[phase, outcome] += 1
        signals_sent += blows
        print(f"seed {seed}: {blows} struck while {phase}; {outcome}", flush=True)
    for (phase, outcome), count in sorted(outcomes.items()):
        print(f"{count:5} {phase}: {outcome}")
    print(f"{arguments.runs} runs, {signals_sent} signals, {bad} bad")
    return 1 if bad else 0


if __name__ == "__main__":
    sys.exit(main())
