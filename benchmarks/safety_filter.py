"""What `[safety]` costs a run in which nothing comes near: its time with the filter, over its time without."""

import statistics

from timing import flown

CASES = ("spring-mesh-benchmark", "virtual-structure-restart", "rotational-square")
SAFETY = {"safety.keep_out": 0.1, "safety.braking": 100.0}  # the mesh starts with pushes of 9 m/s^2
PAIRS = 6


def ratio(name: str, inline: bool) -> float:
    with flown(name, inline=inline) as plain, flown(name, SAFETY, inline) as filtered:
        if filtered.digest != plain.digest:
            raise SystemExit(f"{name}: the filter steered, so the two runs did other work")
        return filtered.summary["wall_seconds"] / plain.summary["wall_seconds"]


if __name__ == "__main__":
    for name in CASES:
        for inline in (True, False):
            median = statistics.median(ratio(name, inline) for _ in range(PAIRS))
            print(f"{name}, {'inline' if inline else 'in processes'}: {median:.2f}", flush=True)
