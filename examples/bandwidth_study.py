"""The study behind docs/bandwidth.md: flies its runs, then redraws its plots and rewrites its tables.

    pip install -e '.[study]'
    python examples/bandwidth_study.py

Stop it at any time; it resumes from runs/bandwidth. Delete that folder after changing a law or this study.
"""

import argparse
import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from orbitswarm.launch import find, sweep

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("runs/bandwidth"), help="where the studies are kept")
parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "docs/bandwidth.md")
parser.add_argument("--workers", type=int, help="one a core if absent")
OPTIONS = parser.parse_args()

ONE_PACE = {"tick": 1.0, "link.override": [], **{f"craft.{craft}.period": None for craft in range(9)}}
MODEL = {"law.old_messages": "model"}
COMPACT = MODEL | {"law.bits": 16, "law.vector": "needed"}
# For each law: a scenario, changes to it, the shape error (m) to hold from a time (s), and other metrics' bounds.
CASES = {
    "virtual-structure": ("virtual-structure-case3", ONE_PACE, 0.5, 0, {"final_error": 0.5}),
    "spring-mesh": ("demo", {"duration": 2000, "fault": [], "law.steady_after": 1600}, 1.2, 1600, {}),
    "bifurcation": ("bifurcation-patterns", {"duration": 3000}, 1.0, 2700, {}),
    "connectivity": ("connectivity-static", {"tick": 0.5}, 1.0, 900, {"links_broken": 0}),
    "rotational": ("rotational-square", {}, 0.13, 1620, {"goal_distance": 1.0}),
}
# For each law: its send period and TDMA slot (s), and where to look for its least private and shared rates (bit/s).
SEARCHES = {
    "virtual-structure": (5, 1, (16, 48), (100, 300)),
    "spring-mesh": (1, 2, (50, 400), (400, 1600)),
    "bifurcation": (50, 2.5, (0.5, 5), (50, 100)),
    "connectivity": (5, 1.6, (60, 160), (120, 480)),
    "rotational": (50, 12.5, (2, 16), (10, 40)),
}
RING_SCHEMES = {
    "periodic, hold": ("law.send_period", [1, 5, 20, 50], {"law.old_messages": "hold"}),
    "periodic, model": ("law.send_period", [1, 5, 10, 20, 50], MODEL),
    "quantised": ("law.bits", [16, 12, 10, 8], MODEL | {"law.send_period": 10}),
    "event-triggered": ("law.trigger_gap", [0.1, 0.3, 1, 3], MODEL),
    "event-triggered, compact": ("law.trigger_gap", [0.3, 1], COMPACT),
}
MESH_TOPICS = {"meas": "Measurements", "share": "ΔV̄ᵢ shares", "beacon": "Beacons"}
MESH_LIMITS = {
    "Most loss": ("link.loss", (0.5, 1), {}),
    "Most delay (s), extrapolating": ("link.delay", (4, 8), {"link.loss": 0}),
    "Most delay (s), holding": ("link.delay", (4, 8), {"link.loss": 0, "law.stale": "hold"}),
}


def fly(study: Callable[..., Any], name: str, law: str, overrides: dict, **arguments: Any) -> Any:
    """Call `sweep` or `find` on a law's case."""
    scenario, changes, within_m, after_s, bounds = CASES[law]
    expect = [{"label": "shape", "metric": "shape_error", "statistic": "max", "after": after_s, "max": within_m}]
    expect += [{"metric": metric, "max": most} for metric, most in (bounds | {"collisions": 0}).items()]
    if law == "spring-mesh" and "link.rate" in arguments.get("least", {}):
        # A starved mesh falls back on its own sensors, which would pass for a radio that works.
        expect.append({"metric": "on_own_sensors", "max": 5})
    print(f"== {name}", flush=True)
    arguments |= {"out": OPTIONS.out / re.sub(r"[^\w.]+", "-", name), "workers": OPTIONS.workers, "report": False}
    return study(scenario, overrides=changes | {"expect": expect} | overrides, **arguments)


def edge(name: str, law: str, overrides: dict, **search: dict) -> str:
    """A table's cell: the value found, and those that failed."""
    answer = fly(find, name, law, overrides, seeds=3, within=0.1, **search)
    failed = [answer.details["nearest_failed"], *answer.details["failed_on_easy_side"]]
    if answer.value is None or None in failed:
        raise SystemExit(f"{name}: {answer.sentence}")
    return f"**{answer.value:g}** ({', '.join(f'{value:g}' for value in failed)})"


def table(headings: list[str], rows: list[list[Any]]) -> str:
    """Floats get three significant figures."""
    cells = [[f"{float(f'{c:.3g}'):,g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *cells))


def plot(name: str, panels: dict[str, dict[str, pd.Series]], **labels: str) -> None:
    """Two panels side by side, by title, each with its curves by name."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    for axis, (title, curves) in zip(axes, panels.items(), strict=True):
        for (label, curve), marker in zip(curves.items(), "sov^D", strict=False):
            axis.plot(curve, marker=marker, ms=5, label=label)
        axis.set(title=title, yscale="log", **labels)
        axis.grid(color="0.9")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    (OPTIONS.page.parent / "images").mkdir(exist_ok=True)
    figure.savefig(OPTIONS.page.parent / f"images/bandwidth-{name}.png", dpi=120)


def least_rates() -> str:
    lines = []
    for law, (period_s, slot_s, private_rates, shared_rates) in SEARCHES.items():
        radio = {"link.loss": 0.2, "law.send_period": period_s} | (COMPACT if law == "virtual-structure" else {})
        private = edge(f"{law} private", law, radio, least={"link.rate": private_rates})
        radio |= {"link.medium": "tdma", "link.slot": slot_s}
        shared = edge(f"{law} tdma", law, radio, least={"link.rate": shared_rates})
        lines.append([f"`{law}`", period_s, private, slot_s, shared])
    return table(["Law", "`send_period` (s)", "Private (bit/s)", "`slot` (s)", "Shared (bit/s)"], lines)


def mesh_limits() -> str:
    cells = [edge(name, "spring-mesh", more, most={key: ends}) for name, (key, ends, more) in MESH_LIMITS.items()]
    return table(list(MESH_LIMITS), [cells])


def ring() -> str:
    """One seed is enough: with no loss, nothing in this scenario is drawn at random."""
    lines, shape, final = [], {}, {}
    for name, (key, values, overrides) in RING_SCHEMES.items():
        rows = fly(sweep, f"ring {name}", "virtual-structure", overrides, vary={key: values})
        shape[name], final[name] = (rows.set_index("offered_bit_rate")[m] for m in ("shape_error_max", "final_error"))
        for row in rows.to_dict("records"):
            estimate = 38 * (overrides | row).get("law.bits", 32) * row["send_rate"]
            figures = (row["send_rate"], estimate, row["offered_bit_rate"], row["shape_error_max"], row["final_error"])
            lines.append([name, f"`{key.removeprefix('law.')}` = {row[key]:g}", *figures])
    panels = {"Worst shape error during the turn": shape, "Distance from the goal at the end": final}
    plot("ring", panels, xlabel="bit/s offered by each craft", ylabel="m", xscale="log")
    return table(["Sending", "Setting", "L (Hz)", "38·B·L (bit/s)", "Offered (bit/s)", "Shape (m)", "Final (m)"], lines)


def hexagon(rings: int) -> pd.DataFrame:
    """It starts within 5 m of its slots, so that a short run shows the steady traffic."""
    span = range(-rings, rings + 1)
    slots = [[120 * (a + b / 2), 60 * math.sqrt(3) * b, 0] for a in span for b in span if abs(a + b) <= rings]
    overrides = {"duration": 300, "expect": [], "swarm": {"scatter": 5}, "craft": [{"position": s} for s in slots]}
    overrides |= {"sensors.range": 300, "law.slots": slots, "law.ramp": []}
    return fly(sweep, f"mesh of {len(slots)}", "spring-mesh", overrides, seeds=3)


def mesh_sizes() -> str:
    means = pd.concat(map(hexagon, range(1, 6))).groupby("survivors").mean(numeric_only=True)
    totals = ["offered_bit_rate", "delivered_bit_rate"]
    sent, received = ({name: means[f"{total}.{topic}"] for topic, name in MESH_TOPICS.items()} for total in totals)
    plot("mesh-size", {"Sent by each craft": sent, "Received by each craft": received}, xlabel="craft", ylabel="bit/s")
    lines = pd.DataFrame(sent).join(means[totals]).itertuples()
    return table(["Craft", *sent, "All sent", "All received"], list(map(list, lines)))


if __name__ == "__main__":
    # Most of these runs are meant to strain the radio, and each row keeps its own warnings.
    warnings.simplefilter("ignore", UserWarning)
    tables = {"least-rates": least_rates(), "ring": ring(), "mesh-size": mesh_sizes(), "mesh-limits": mesh_limits()}
    text = OPTIONS.page.read_text(encoding="utf-8")
    for name, content in tables.items():
        text = re.sub(f"(?s)(?<=<!-- {name} -->\n).*?(?=\n<!-- end -->)", content, text, count=1)
    OPTIONS.page.write_text(text, encoding="utf-8")
    print(f"wrote {OPTIONS.page} and its plots")
