"""The peak memory of `orbitswarm report`, for a run and for one ten times as long. It should not grow."""

import os
import sys
from pathlib import Path

from timing import ORBITSWARM, flown, machine

DURATIONS_S = (6_000, 60_000)


def peak_mb(folder: Path) -> float:
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [*ORBITSWARM, "report", str(folder)]), 0)
    if status:
        raise SystemExit("the report failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


if __name__ == "__main__":
    print(machine())
    for duration_s in DURATIONS_S:
        overrides = {"duration": duration_s, "record.every": 1, "record.link_window": 1, "expect": []}
        with flown("demo", overrides, inline=True) as run:
            print(f"demo for {duration_s:,} s, recorded at every tick: {peak_mb(run.path):.0f} MB", flush=True)
