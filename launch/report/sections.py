"""The report from top to bottom, and its account of what was flown."""

import math
from typing import Any

import numpy as np

from ...protocol.maths import earth, elements
from ...protocol.maths.arrays import Floats
from ..text import phrases
from ..text.phrases import number
from . import outcome
from .events import event_tables
from .page import Html, join, table, tag
from .radio_use import Traffic
from .scene import scene
from .source_run import SourceRun
from .timeline import timeline

_GRAVITY = {
    "none": "free space",
    "point": "point-mass gravity",
    "j2": "gravity with J2",
    "earth": "the full Earth model",
}
_SCENARIO_CHARS = 50_000


def report_body(record: SourceRun) -> list[Html | None]:
    traffic = Traffic(record)
    sections = {
        "Faults": outcome.fault_stories(record),
        "Expectations": outcome.expectation_table(record.summary.get("expectations", [])),
        **timeline(record, traffic),
        "Figures": _figures(record),
        "Each craft": outcome.craft_table(record),
        "Traffic": traffic.tables(),
        "Events": event_tables(record),
        "For the record": _small_print(record),
    }
    anchors = {title: title.lower().replace(" ", "-") for title, content in sections.items() if content}
    return [
        tag("h1", record.name),
        tag("p", record.scenario["description"]),
        *outcome.banners(record),
        outcome.chief_figures(record),
        scene(record),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        *(join([tag("h2", title, id=anchor), sections[title]]) for title, anchor in anchors.items()),
    ]


def _figures(record: SourceRun) -> Html:
    headline = phrases.headline_figures(record.summary)
    results = [table(headline) if headline else tag("p", "None: they are worked out when a run closes its record.")]
    results += [tag("p", note, class_="quiet") for note in record.summary.get("notes", ())]
    return tag(
        "div",
        tag("div", tag("h3", "What was flown"), table(_flown(record))),
        tag("div", tag("h3", "Headline figures"), *results),
        class_="columns facts whole",
    )


def _flown(record: SourceRun) -> list[tuple[str, str]]:
    scenario, summary = record.scenario, record.summary
    environment, obstacles = scenario["environment"], len(scenario.get("obstacle", ()))
    world = [_GRAVITY[environment["gravity"]]]
    world += [name for name in ("drag", "disturbance") if environment.get(name)]
    if obstacles:
        world.append(phrases.counted(obstacles, "obstacle"))
    rows = [
        ("law", ", ".join(dict.fromkeys(map(record.law_name, range(record.count))))),
        ("swarm", f"{record.count} craft"),
        ("time", f"{record.time_text(scenario['duration'])} in ticks of {number(scenario['tick'], 's')}"),
        ("world", f"{', '.join(world)}; {environment['frame']} axes"),
    ]
    if record.start_eci is not None:
        rows.append(("orbit", _orbit(record, record.start_eci)))
    return [
        *rows,
        ("radio", _radio(scenario["link"])),
        ("run", f"{summary.get('shell', 'unknown shell')}, seed {scenario['seed']}, {record.run.status}"),
        ("digest", record.run.digest[:16]),
    ]


def _orbit(record: SourceRun, start_eci: Floats) -> str:
    """The reference point's elements, of the kind that the scenario gave."""
    mean = record.scenario["environment"].get("orbit", {}).get("mean", False)
    # Under the full model, elements refer to the true equator.
    start_eci = (start_eci.reshape(2, 3) @ record.summary.get("true_equator_to_gcrf", np.eye(3))).ravel()
    axis_m, _, ex, ey, inclination, _ = elements.mean_elements(start_eci, mean and record.oblate).tolist()
    height = number((axis_m - earth.RADIUS) / 1e3, "km")
    shape = f"eccentricity {round(math.hypot(ex, ey), 7):g}, inclination {round(math.degrees(inclination), 4):g}°"
    return f"{'mean' if mean else 'osculating'} at t = 0: semi-major axis {height} above the equator, {shape}"


def _radio(link: dict[str, Any]) -> str:
    parts = [f"{100 * link['loss']:g}% loss", f"{number(link['delay'], 's')} delay"]
    if link["jitter"]:
        parts.append(f"{number(link['jitter'], 's')} jitter")
    if link["burst_share"]:
        parts.append(f"{100 * link['burst_share']:g}% in bursts")
    parts += [f"{key} {number(link[key], unit)}" for key, unit in (("rate", "bit/s"), ("range", "m")) if key in link]
    parts += [f"one {link['medium'].upper()} channel"] if link.get("medium", "separate") != "separate" else []
    parts += ["a link budget"] if "budget" in link else []
    return ", ".join(parts) + ("; overridden for some links or times" if link.get("override") else "")


def _small_print(record: SourceRun) -> Html:
    summary = record.summary
    metrics = [(name, number(value, summary["units"].get(name, ""))) for name, value in summary["metrics"].items()]
    scenario = (record.run.path / "scenario.toml").read_text(encoding="utf-8")
    if len(scenario) > _SCENARIO_CHARS:
        scenario = f"{scenario[:_SCENARIO_CHARS]}\n… scenario.toml has the rest."
    versions = ", ".join(f"{name} {version}" for name, version in summary.get("versions", {}).items())
    return join(
        [
            tag("details", tag("summary", "Every metric"), table(metrics)) if metrics else None,
            tag("details", tag("summary", "The scenario as flown"), tag("pre", scenario)),
            tag("p", f"{versions}. Digest {record.run.digest}.", class_="quiet"),
        ]
    )
