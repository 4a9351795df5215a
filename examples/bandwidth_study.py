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
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orbitswarm.launch import find, sweep

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("runs/bandwidth"), help="where the studies are kept")
parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "docs/bandwidth.md")
parser.add_argument("--workers", type=int, help="one a core if absent")
OPTIONS = parser.parse_args()

NO_COLLISION = {"metric": "collisions", "max": 0}


def holds_shape(within_m: float, after_s: float) -> dict:
    return {"label": "shape", "metric": "shape_error", "statistic": "max", "after": after_s, "max": within_m}


# For each law, a scenario and what counts as success. Each bound on the shape is the law's own `formed_within`.
CASES = {
    "virtual-structure": (
        "virtual-structure-case3",
        {"tick": 1.0, "link.override": [], **{f"craft.{craft}.period": None for craft in range(9)}},
        [holds_shape(0.5, 0), {"metric": "final_error", "max": 0.5}],
    ),
    "spring-mesh": (
        "demo",
        {"duration": 2000, "fault": [], "law.steady_after": 1600},
        [holds_shape(1.2, 1600)],
    ),
    "bifurcation": ("bifurcation-patterns", {"duration": 3000}, [holds_shape(1.0, 2700)]),
    "connectivity": (
        "connectivity-static",
        {"tick": 0.5},
        [holds_shape(1.0, 900), {"metric": "links_broken", "max": 0}],
    ),
    "rotational": ("rotational-square", {}, [holds_shape(0.13, 1620), {"metric": "goal_distance", "max": 1.0}]),
}

MODEL, COMPACT = {"law.old_messages": "model"}, {"law.bits": 16, "law.vector": "needed"}
RING_SCHEMES = {
    "periodic, hold": ("law.send_period", [1, 5, 20, 50], {"law.old_messages": "hold"}),
    "periodic, model": ("law.send_period", [1, 5, 10, 20, 50], MODEL),
    "quantised": ("law.bits", [16, 12, 10, 8], MODEL | {"law.send_period": 10}),
    "event-triggered": ("law.trigger_gap", [0.1, 0.3, 1, 3], MODEL),
    "event-triggered, compact": ("law.trigger_gap", [0.3, 1], MODEL | COMPACT),
}
MESH_TOPICS = {"meas": "measurements", "share": "ΔV̄ᵢ shares", "beacon": "beacons"}
MESH_LIMITS = {
    "Most loss": ({"most": {"link.loss": (0.5, 1)}}, {}),
    "Most delay (s), extrapolating": ({"most": {"link.delay": (4, 8)}}, {"link.loss": 0}),
    "Most delay (s), holding": ({"most": {"link.delay": (4, 8)}}, {"link.loss": 0, "law.stale": "hold"}),
    "Least rate (bit/s), queue of 16": ({"least": {"link.rate": (500, 2000)}}, {"link.loss": 0}),
    "Least rate (bit/s), queue of 2": ({"least": {"link.rate": (500, 2000)}}, {"link.loss": 0, "link.queue": 2}),
}
# For each law, a send period (s) and rate (bit/s) that work, and a pair that does not. None is an unlimited rate.
RADIOS = {
    "virtual-structure": ((5, 48), (10, 38)),
    "spring-mesh": ((5, 650), (2, 470)),
    "bifurcation": ((50, 4.2), (100, 3.3)),
    "connectivity": ((5, 98), (5, 91)),
    "rotational": ((50, 6.6), (100, None)),
}


def fly(study: Callable[..., Any], name: str, law: str, overrides: dict, **arguments: Any) -> Any:
    """Call `sweep` or `find` on a law's case."""
    scenario, changes, expectations = CASES[law]
    overrides = changes | {"expect": [*expectations, NO_COLLISION]} | overrides
    print(f"== {name}", flush=True)
    folder = OPTIONS.out / re.sub(r"[^\w.]+", "-", name)
    return study(scenario, overrides=overrides, out=folder, workers=OPTIONS.workers, report=False, **arguments)


def mesh_limits() -> str:
    lines = []
    for name, (search, overrides) in MESH_LIMITS.items():
        answer = fly(find, name, "spring-mesh", overrides, seeds=3, within=0.1, **search)
        failed = [answer.details["nearest_failed"], *answer.details["failed_on_easy_side"]]
        if answer.value is None or None in failed:
            raise SystemExit(f"{name}: {answer.sentence}")
        lines.append([name, f"**{answer.value:g}**", ", ".join(f"{value:g}" for value in failed)])
    return table(["Searched for", "Works at", "Fails at"], lines)


def slow_radios() -> str:
    lines = []
    for law, pairs in RADIOS.items():
        for period_s, rate in pairs:
            overrides = {"link.loss": 0.2, "law.send_period": period_s, "link.rate": rate}
            overrides |= MODEL | COMPACT if law == "virtual-structure" else {}
            rows = fly(sweep, f"{law} {period_s} s {rate}", law, overrides, seeds=3)
            figures = [f"{period_s}", f"{rate or 'unlimited'}", f"{rows.expectations_met.sum()}/3"]
            offered = figure_of(rows.offered_bit_rate.mean()) if rows.expectations_met.all() else ""
            lines.append([f"`{law}`", *figures, offered])
    return table(["Law", "`send_period` (s)", "`link.rate` (bit/s)", "Seeds that succeed", "Offered (bit/s)"], lines)


def hexagon(rings: int) -> pd.DataFrame:
    """It starts within 5 m of its slots, so that a short run shows the steady traffic."""
    span = range(-rings, rings + 1)
    slots = [[120 * (a + b / 2), 60 * math.sqrt(3) * b, 0] for a in span for b in span if abs(a + b) <= rings]
    overrides = {"duration": 300, "expect": [], "swarm": {"scatter": 5}, "craft": [{"position": s} for s in slots]}
    overrides |= {"sensors.range": 300, "law.slots": slots, "law.ramp": []}
    return fly(sweep, f"mesh of {len(slots)}", "spring-mesh", overrides, seeds=3)


def table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (headings, ["---"] * len(headings), *rows))


def figure_of(value: float) -> str:
    """Three significant figures, with no exponent for everyday sizes."""
    return f"{float(f'{value:.3g}'):,g}"


def new_plot() -> tuple[Figure, list[Axes]]:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained", sharex=True)
    for axis in axes:
        axis.grid(color="0.9")
        axis.spines[["top", "right"]].set_visible(False)
    return figure, list(axes)


def ring() -> str:
    """One seed is enough: with no loss, nothing in this scenario is drawn at random."""
    figure, (shape, final) = new_plot()
    lines = []
    for (name, (key, values, overrides)), marker in zip(RING_SCHEMES.items(), "sov^D", strict=True):
        rows = fly(sweep, f"ring {name}", "virtual-structure", overrides, vary={key: values})
        for axis, metric in ((shape, "shape_error_max"), (final, "final_error")):
            (line,) = axis.loglog(rows.offered_bit_rate, rows[metric], marker=marker, ms=5, label=name)
            if name == "periodic, model":
                style = {"color": line.get_color(), "marker": marker, "mfc": "white", "ms": 5, "ls": ":"}
                axis.loglog(rows.estimated_bit_rate, rows[metric], label="the same runs, at 38·B·L", **style)
        for row in rows.to_dict("records"):
            estimate = 38 * row.get("law.bits", 16 if "compact" in name else 32) * row["send_rate"]
            figures = (row["send_rate"], estimate, row["offered_bit_rate"], row["shape_error_max"], row["final_error"])
            lines.append([name, f"`{key.removeprefix('law.')}` = {row[key]:g}", *map(figure_of, figures)])
    shape.set(title="Worst shape error during the turn", ylabel="m", xlabel="bit/s offered by each craft")
    final.set(title="Distance from the goal at the end", ylabel="m", xlabel="bit/s offered by each craft")
    figure.legend(*shape.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    headings = ["Sending", "Setting", "L (Hz)", "38·B·L (bit/s)", "Offered (bit/s)", "Shape (m)", "Final (m)"]
    figure.savefig(OPTIONS.page.parent / "images/bandwidth-ring.png", dpi=120)
    return table(headings, lines)


def mesh_sizes() -> str:
    rows = pd.concat(map(hexagon, range(1, 6)))
    figure, axes = new_plot()
    for axis, metric, title in zip(axes, ("offered_bit_rate", "delivered_bit_rate"), ("Sent", "Received"), strict=True):
        for topic, name in MESH_TOPICS.items():
            values = rows.groupby("survivors")[f"{metric}.{topic}"]
            middle = values.median()
            spread = [middle - values.min(), values.max() - middle]
            axis.errorbar(middle.index, middle, spread, capsize=3, ms=5, marker="o", label=name)
        axis.set(title=f"{title} by each craft", xlabel="craft", ylabel="bit/s", yscale="log")
        axis.set_xticks(rows.survivors.unique())
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    metrics = [*(f"offered_bit_rate.{topic}" for topic in MESH_TOPICS), "offered_bit_rate", "delivered_bit_rate"]
    means = rows.groupby("survivors")[metrics].mean()
    headings = ["Craft", *(name[0].upper() + name[1:] for name in MESH_TOPICS.values()), "All sent", "All received"]
    figure.savefig(OPTIONS.page.parent / "images/bandwidth-mesh-size.png", dpi=120)
    return table(headings, [[f"{count:.0f}", *map(figure_of, row)] for count, row in means.iterrows()])


def main() -> None:
    # Most of these runs are meant to strain the radio, and each row keeps its own warnings.
    warnings.simplefilter("ignore", UserWarning)
    (OPTIONS.page.parent / "images").mkdir(exist_ok=True)
    tables = {"slow-radios": slow_radios(), "ring": ring(), "mesh-size": mesh_sizes(), "mesh-limits": mesh_limits()}
    text = OPTIONS.page.read_text(encoding="utf-8")
    for name, content in tables.items():
        text = re.sub(f"(?s)(?<=<!-- {name} -->\n).*?(?=\n<!-- end -->)", content, text, count=1)
    OPTIONS.page.write_text(text, encoding="utf-8")
    print(f"wrote {OPTIONS.page} and its plots")


if __name__ == "__main__":
    main()
