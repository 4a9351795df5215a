"""The report from top to bottom, and its opening: what was flown and how it went."""

from typing import Any

from ...protocol.maths import earth
from ..text import phrases
from ..text.phrases import number
from .events import event_tables
from .page import Html, join, table, tag
from .radio_use import Traffic
from .scene import scene
from .source_run import SourceRun
from .timeline import timeline

_VERDICT_CLASSES = {True: "good", False: "bad", None: "warn"}
_GRAVITY = {"none": "free space", "point": "point-mass gravity", "j2": "gravity with J2"}
_MOST_STORIES = 100
_SCENARIO_CHARS = 50_000


def report_body(record: SourceRun) -> list[Html | None]:
    traffic, summary = Traffic(record), record.summary
    headline = phrases.headline_figures(summary)
    results = [table(headline) if headline else tag("p", "None: they are worked out when a run closes its record.")]
    results += [tag("p", note, class_="quiet") for note in summary.get("notes", ())]
    return [
        tag("h1", record.name),
        tag("p", record.scenario["description"]),
        *_banners(record),
        tag(
            "div",
            tag("div", tag("h2", "What was flown"), table(_flown(record))),
            tag("div", tag("h2", "Headline figures"), *results),
            class_="columns facts whole",
        ),
        _expectations(summary.get("expectations", [])),
        _fault_stories(summary),
        tag("h2", "The flight"),
        scene(record),
        tag("h2", "Through time"),
        timeline(record, traffic),
        tag("h2", "Traffic"),
        traffic.tables(),
        tag("h2", "Events"),
        event_tables(record),
        tag("h2", "For the record"),
        _small_print(record),
    ]


def _banners(record: SourceRun) -> list[Html]:
    def banner(kind: str, *content: object) -> Html:
        return tag("div", *content, class_=f"banner {kind}")

    summary, banners = record.summary, []
    if incomplete := record.run.incomplete:
        error = tag("pre", summary["error"]) if summary.get("error") else None
        whole = f" of {record.scenario['duration']:g} s" if incomplete.endswith(" s") else ""
        told = f"{incomplete[0].upper()}{incomplete[1:]}{whole}."
        banners.append(banner("bad", tag("strong", told), error))
    banners += [banner("bad", tag("strong", f"{alarm}.")) for alarm in phrases.alarms(summary)]
    if expected := len(record.scenario.get("expect", ())):
        verdicts = [expectation["met"] for expectation in summary.get("expectations", ())]
        met, missed = verdicts.count(True), verdicts.count(False)
        parts = [f"{met} of {expected} met"] if met or missed else []
        if missed:
            parts.append(f"{missed} MISSED")
        if met + missed < expected:
            parts.append(f"{expected - met - missed} not measured")
        kind = "bad" if missed else "good" if met == expected else "warn"
        banners.append(banner(kind, tag("strong", f"Expectations: {', '.join(parts)}.")))
    return banners + [banner("warn", f"Warning: {warning}") for warning in summary.get("warnings", ())]


def _flown(record: SourceRun) -> list[tuple[str, str]]:
    scenario, summary = record.scenario, record.summary
    environment, obstacles = scenario["environment"], len(scenario.get("obstacle", ()))
    world = [_GRAVITY[environment["gravity"]]]
    world += [name for name in ("drag", "disturbance") if environment.get(name)]
    if obstacles:
        world.append(phrases.counted(obstacles, "obstacle"))
    rows = [
        ("law", scenario["law"]["name"]),
        ("swarm", f"{record.count} craft"),
        ("time", f"{number(scenario['duration'], 's')} in ticks of {number(scenario['tick'], 's')}"),
        ("world", f"{', '.join(world)}; {environment['frame']} axes"),
    ]
    if environment["gravity"] != "none":
        orbit = environment["orbit"]
        height = number((orbit["semi_major_axis"] - earth.RADIUS) / 1e3, "km")
        shape = f"eccentricity {orbit['eccentricity']:g}, inclination {orbit['inclination_deg']:g}°"
        rows.append(("orbit", f"osculating at t = 0: semi-major axis {height} above the equator, {shape}"))
    return [
        *rows,
        ("radio", _radio(scenario["link"])),
        ("run", f"{summary.get('shell', 'unknown shell')}, seed {scenario['seed']}, {record.run.status}"),
        ("digest", record.run.digest[:16]),
    ]


def _radio(link: dict[str, Any]) -> str:
    parts = [f"{100 * link['loss']:g}% loss", f"{number(link['delay'], 's')} delay"]
    if link["jitter"]:
        parts.append(f"{number(link['jitter'], 's')} jitter")
    if link["burst_share"]:
        parts.append(f"{100 * link['burst_share']:g}% in bursts")
    parts += [f"{key} {number(link[key], unit)}" for key, unit in (("rate", "bit/s"), ("range", "m")) if key in link]
    return ", ".join(parts) + ("; overridden for some links or times" if link.get("override") else "")


def _expectations(expectations: list[dict[str, Any]]) -> Html | None:
    if not expectations:
        return None
    columns = phrases.expectation_columns(expectations)
    rows = []
    for e, name, *figures, verdict in zip(expectations, *columns.values(), strict=True):
        note = tag("div", e["note"], class_="quiet") if e["note"] else None
        rows.append((join([name, note]), *figures, tag("span", verdict, class_=_VERDICT_CLASSES[e["met"]])))
    numeric = [place for place, heading in enumerate(columns) if heading in ("expected", "measured")]
    return tag("div", tag("h2", "Expectations"), table(rows, list(columns), numeric), class_="whole")


def _fault_stories(summary: dict[str, Any]) -> Html | None:
    if not (stories := summary.get("faults")):
        return None
    told = [phrases.fault_story(story, summary["formed_within"]) for story in stories[:_MOST_STORIES]]
    if len(stories) > len(told):
        told.append(f"and {len(stories) - len(told)} more, in summary.json")
    return join([tag("h2", "Faults"), table([story] for story in told)])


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
