"""How the run went: its alarms, chief figures, faults and expectations, and what became of each craft."""

from typing import Any

from ..text import phrases
from ..text.phrases import number
from .page import Html, join, table, tag
from .source_run import SourceRun

_VERDICT_CLASSES = {True: "good", False: "bad", None: "warn"}
_APPROACHES = {
    "closest_approach": "between living craft",
    "closest_wreck_approach": "to a wreck",
    "closest_any_approach": "between two wrecks",
    "closest_obstacle_approach": "to an obstacle",
}
_MOST_STORIES = 100


def banners(record: SourceRun) -> list[Html]:
    def banner(kind: str, *content: object) -> Html:
        return tag("div", *content, class_=f"banner {kind}")

    summary, shown = record.summary, []
    if incomplete := record.run.incomplete:
        error = tag("pre", summary["error"]) if summary.get("error") else None
        whole = f" of {record.scenario['duration']:g} s" if incomplete.endswith(" s") else ""
        told = f"{incomplete[0].upper()}{incomplete[1:]}{whole}."
        shown.append(banner("bad", tag("strong", told), error))
    shown += [banner("bad", tag("strong", f"{alarm}.")) for alarm in phrases.alarms(summary)]
    if expected := len(record.scenario.get("expect", ())):
        verdicts = [expectation["met"] for expectation in summary.get("expectations", ())]
        met, missed = verdicts.count(True), verdicts.count(False)
        parts = [f"{met} of {expected} met"] if met or missed else []
        if missed:
            parts.append(f"{missed} MISSED")
        if met + missed < expected:
            parts.append(f"{expected - met - missed} not measured")
        kind = "bad" if missed else "good" if met == expected else "warn"
        shown.append(banner(kind, tag("strong", f"Expectations: {', '.join(parts)}.")))
    return shown + [banner("warn", f"Warning: {warning}") for warning in summary.get("warnings", ())]


def chief_figures(record: SourceRun) -> Html | None:
    """None for a run that never closed its record."""
    metrics, units = record.summary["metrics"], record.summary["units"]
    if not metrics:
        return None

    def shown(name: str) -> str:
        return number(metrics[name], units[name])

    figures = [("craft alive", f"{metrics['survivors']} of {record.count}", f"after {record.time_text(record.end_s)}")]
    if metrics.get("shape_error") is not None:
        figures.append(("shape error", shown("shape_error"), "at the end"))
    approaches = sorted((name for name in _APPROACHES if metrics.get(name) is not None), key=metrics.get)
    # The least of any two craft is news only where it is less than that of every pair with a living one.
    living = [metrics[name] for name in ("closest_approach", "closest_wreck_approach") if name in approaches]
    if metrics.get("closest_any_approach") in living:
        approaches.remove("closest_any_approach")
    if approaches:
        others = (f"{shown(name)} {_APPROACHES[name]}" for name in approaches[1:])
        figures.append(("closest approach", shown(approaches[0]), "; ".join([_APPROACHES[approaches[0]], *others])))
    for title, name in (("delta-v", "delta_v"), ("propellant used", "propellant_used")):
        if name in record.summary:
            figures.append((title, shown(f"{name}_max"), f"most of any craft; {shown(f'{name}_mean')} mean"))
    if dry := _dry(record):
        figures.append(
            ("tanks empty", str(len(dry)), ", ".join(map(record.craft_name, dry[:3])) + "…" * (len(dry) > 3))
        )
    if settled := metrics["packets_delivered"] + metrics["packets_lost"]:
        figures.append(("packets lost", f"{metrics['packets_lost'] / settled:.1%}", f"of {settled:,} on links"))
    boxes = (
        tag("div", title, tag("strong", value), tag("span", note, class_="quiet")) for title, value, note in figures
    )
    return tag("div", *boxes, class_="chief-figures")


def fault_stories(record: SourceRun) -> Html | None:
    if not (stories := record.summary.get("faults")):
        return None
    rows = [
        (
            record.time_text(story["at"]),
            None if story["craft"] is None else record.own(story["craft"], "name"),
            phrases.fault_story(story, record.summary["formed_within"]),
        )
        for story in stories[:_MOST_STORIES]
    ]
    more = tag("p", f"and {len(stories) - len(rows)} more, in summary.json") if len(stories) > len(rows) else None
    return join([table(rows, numeric=[0]), more])


def expectation_table(expectations: list[dict[str, Any]]) -> Html | None:
    if not expectations:
        return None
    columns = phrases.expectation_columns(expectations)
    rows = []
    for e, name, *figures, verdict in zip(expectations, *columns.values(), strict=True):
        note = tag("div", e["note"], class_="quiet") if e["note"] else None
        rows.append((join([name, note]), *figures, tag("span", verdict, class_=_VERDICT_CLASSES[e["met"]])))
    numeric = [place for place, heading in enumerate(columns) if heading in ("expected", "measured")]
    return tag("div", table(rows, list(columns), numeric), class_="whole")


def craft_table(record: SourceRun) -> Html | None:
    if "delta_v" not in record.summary:
        return None
    every, dead_since, dry = range(record.count), record.dead_since, _dry(record)
    laws = list(map(record.law_name, every))
    columns = {"craft": list(map(record.craft_id, every))} | ({"law": laws} if len(set(laws)) > 1 else {})
    columns["at the end"] = [
        (f"dead since {record.time_text(dead_since[craft])}" if craft in dead_since else "alive")
        + (", tank empty" if craft in dry else "")
        for craft in every
    ]
    first_figure = len(columns)
    columns["delta-v (m/s)"] = list(map(number, record.summary["delta_v"]))
    if used := record.summary.get("propellant_used"):
        columns["propellant used (kg)"] = list(map(number, used))
    return table(zip(*columns.values(), strict=True), list(columns), range(first_figure, len(columns)))


def _dry(record: SourceRun) -> list[int]:
    # In a run of an earlier release, this kind of event is a law's own.
    return [craft for _, craft, kind in record.fates if kind == "empty" and "propellant_used" in record.summary]
