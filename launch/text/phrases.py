"""A summary's figures in words, the same in the terminal, the report and the docs."""

import math
import re
import shlex
from typing import Any

from ...groundsim.radio.review import Margin
from ...groundsim.radio.traffic import LOSS_CAUSES

_MOST_TOPICS_LISTED = 4
AGREEMENTS = ("agrees", "differs", "not reproduced", "in words", "no tolerance", "not measured")


def number(value: float | str | None, unit: str = "") -> str:
    if value is None:
        return "-"
    if isinstance(value, str):
        return value
    whole = isinstance(value, int) or 1e4 <= abs(value) < 1e12
    return f"{f'{value:,.0f}' if whole else f'{value:.4g}'} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def expectation_name(expectation: dict[str, Any]) -> str:
    if expectation["label"]:
        return expectation["label"]
    if not expectation["statistic"]:
        return expectation["metric"]
    window = "".join(
        f" {word} {expectation[key]:g} s" for word, key in (("from", "after"), ("to", "until")) if expectation[key]
    )
    return f"{expectation['statistic']} of {expectation['metric']}{window}"


def expectation_bounds(expectation: dict[str, Any], keys: tuple[str, str] = ("min", "max")) -> str:
    """Empty if it has neither key."""
    low, high = map(expectation.get, keys)
    if low is None and high is None:
        return ""
    if low is None or high is None:
        bounds = f"at most {high:g}" if low is None else f"at least {low:g}"
    else:
        bounds = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return f"{bounds} {expectation['unit']}".rstrip()


def expectation_verdict(expectation: dict[str, Any]) -> str:
    """Against the scenario's own `min` and `max`, which says nothing of the paper."""
    return {True: "met", False: "MISSED", None: "not measured"}[expectation["met"]]


def expectation_claim(expectation: dict[str, Any]) -> str:
    """What the paper says, with the tolerance or bound that it is judged by. Empty if nothing is published."""
    published, tolerance = expectation["published"], expectation.get("tolerance")
    bounds = expectation_bounds(expectation, ("published_min", "published_max"))
    if published is None:
        return bounds
    if isinstance(published, str):
        return f"{published} ({bounds})" if bounds else published
    margin = "" if tolerance is None else f" ± {tolerance:g}"
    return f"{published:g}{margin} {expectation['unit']}".rstrip()


def expectation_agreement(expectation: dict[str, Any]) -> str:
    """The verdict against the paper: one of AGREEMENTS, or empty if nothing is published."""
    if not expectation_claim(expectation):
        return ""
    if expectation["met"] is None:
        return "not measured"
    published, measured = expectation["published"], expectation["measured"]
    # An older summary has none of these keys.
    low, high, tolerance = map(expectation.get, ("published_min", "published_max", "tolerance"))
    if tolerance is not None:
        low, high = published - tolerance, published + tolerance
    if low is None and high is None:
        verdict = "in words" if isinstance(published, str) else "no tolerance"
    elif measured is not None and (low is None or measured >= low) and (high is None or measured <= high):
        verdict = "agrees"
    else:
        return "differs"
    return verdict if expectation["reproduced"] else "not reproduced"


def expectation_columns(expectations: list[dict[str, Any]]) -> dict[str, list[str]]:
    """A table of expectations, by heading. It has the paper's two columns only where something is published."""
    columns = {
        "expectation": [expectation_name(e) for e in expectations],
        "published": [expectation_claim(e) or "-" for e in expectations],
        "against paper": [expectation_agreement(e) for e in expectations],
        "expected": [expectation_bounds(e) for e in expectations],
        "measured": [number(e["measured"], e["unit"]) for e in expectations],
        "": [expectation_verdict(e) for e in expectations],
    }
    if not any(columns["against paper"]):
        del columns["published"], columns["against paper"]
    return columns


def alarms(summary: dict[str, Any]) -> list[str]:
    """What went wrong with the swarm, which a reader must see before any figure."""
    metrics, formed_within, told = summary["metrics"], summary.get("formed_within"), []
    if collisions := metrics.get("collisions"):
        told.append(f"COLLIDED: {counted(collisions, 'collision')}")
    if (metrics.get("pieces") or 1) > 1:
        told.append(f"SPLIT: the swarm ends in {metrics['pieces']} pieces")
    if formed_within is not None and (metrics.get("shape_error") or 0.0) > formed_within:
        error, within = number(metrics["shape_error"], "m"), number(formed_within, "m")
        told.append(f"NOT FORMED: the shape error ends at {error}, and formed is within {within}")
    if breaches := metrics.get("safety_breaches"):
        told.append(f"KEEP-OUT BREACHED: the safety filters raised {counted(breaches, 'alarm')}")
    return told


def headline_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """(name, value) rows for the top of a run's results. Empty for a run that never closed its record."""
    metrics, units = summary["metrics"], summary["units"]
    if not metrics:
        return []

    def shown(name: str) -> str:
        return number(metrics.get(name), units.get(name, ""))

    rows = [("delta-v", f"{shown('delta_v_mean')} mean, {shown('delta_v_max')} most")]
    if "propellant_used" in summary:
        rows.append(("propellant used", f"{shown('propellant_used_mean')} mean, {shown('propellant_used_max')} most"))
    for name in ("closest_approach", "closest_wreck_approach", "closest_obstacle_approach"):
        if metrics[name] is not None:
            rows.append((name.replace("_", " "), shown(name)))
    living = [metrics[name] for name in ("closest_approach", "closest_wreck_approach") if metrics[name] is not None]
    if metrics.get("closest_any_approach") is not None and metrics["closest_any_approach"] < min(
        living, default=math.inf
    ):
        rows.append(("closest of two wrecks", shown("closest_any_approach")))
    if metrics["collisions"]:
        rows.append(("collisions", shown("collisions")))
    if metrics.get("safety_interventions"):
        times = counted(metrics["safety_interventions"], "time")
        span = f"between {metrics['safety_first']:g} s and {metrics['safety_last']:g} s"
        rows.append(("safety filter", f"steered {times} {span}, for {shown('safety_time')} over all craft"))
        extra = metrics["safety_extra_delta_v"]
        net = f"{number(abs(extra), 'm/s')} {'less' if extra < 0 else 'more'} than the law asked for"
        rows.append(("its delta-v", f"{shown('safety_delta_v')} of change to the commands; {net}"))
    elif "safety_interventions" in metrics:
        rows.append(("safety filter", "never steered"))
    rows.append(("packets", f"{shown('packets_published')} published, {shown('bytes_published')}"))
    if metrics["packets_sent"]:
        causes = [f"{shown(f'lost_{cause}')} {cause}" for cause in LOSS_CAUSES if metrics.get(f"lost_{cause}")]
        lost = f"{shown('packets_lost')} lost" + (f" ({', '.join(causes)})" if causes else "")
        rows.append(("on links", f"{shown('packets_delivered')} delivered, {lost}"))
        busiest = f" ({shown('offered_bit_rate_max')} by the busiest)" if metrics.get("offered_bit_rate_max") else ""
        rates = f"{shown('offered_bit_rate')} offered{busiest}, {shown('delivered_bit_rate')} received"
        rows.append(("per craft", rates))
        rows.append(("age on arrival", f"{shown('age_mean')} mean, {shown('age_max')} worst"))
    if metrics.get("information_age_mean") is not None:
        names = [name for name in metrics if name.startswith("information_age_mean.")]
        means = ", ".join(f"{shown(name)} on {name.partition('.')[2]}" for name in names)
        by_topic = f" ({means})" if 1 < len(names) <= _MOST_TOPICS_LISTED else ""
        ages = f"{shown('information_age_mean')} mean{by_topic}, {shown('information_age_max')} worst"
        rows.append(("age of information", ages))
    if metrics.get("channel_use") is not None:
        rows.append(("shared channel", f"in use {metrics['channel_use']:.1%} of the time"))
    if metrics["radio_busy_max"] is not None:
        rows.append(("busiest radio", f"on the air {metrics['radio_busy_max']:.1%} of the time"))
    restarts = f", {shown('restarts')} restarted" if metrics["restarts"] else ""
    rows.append(("deaths", shown("deaths") + restarts))
    if "missed_deadlines" in metrics and "missed_deadlines" in summary:
        late = [f"craft {craft}: {count}" for craft, count in enumerate(summary["missed_deadlines"]) if count]
        rows.append(("missed deadlines", shown("missed_deadlines") + (f" ({', '.join(late)})" if late else "")))
    laws = [(name.replace("_", " "), shown(name)) for name in summary["headline"]]
    ours = {label for label, _ in rows}
    return [
        (f"{label} (the law's)" if label in ours else label, text) for label, text in laws if (label, text) not in rows
    ] + rows


def link_margins(best: Margin, worst: Margin) -> str:
    def told(margin: Margin) -> str:
        return f"{margin.db:+.1f} dB from craft {margin.src} to {margin.dst}, {number(margin.distance_m, 'm')} away"

    margins = told(worst) if best.db == worst.db else f"worst {told(worst)}; best {told(best)}"
    zero_m = worst.distance_m * 10 ** min(worst.db / 20, 100)
    return f"link margin over a bit error rate of 1e-5, at the start: {margins}; 0 dB at {number(zero_m, 'm')}"


def fault_story(story: dict[str, Any], formed_within: float | None) -> str:
    who = "" if story["craft"] is None else f" of craft {story['craft']}"
    parts = []
    if collisions := story.get("collisions"):
        more = f" ({collisions:,} in all)" if collisions > 1 else ""
        parts.append(f"COLLISION after {story['collided_after']:g} s, of {story['first_collision']}{more}")
    if story["noticed_after"] is not None:
        parts.append(f"noticed after {story['noticed_after']:g} s")
    elif story["kind"] != "thruster" and story.get("noticing_measured"):
        parts.append("no neighbour noticed")
    if story["whole_after"] is not None:
        parts.append(f"topology whole after {story['whole_after']:g} s" if story["whole_after"] else "topology intact")
    elif story["split"] is not None:
        parts.append("topology never whole again")
    if story["worst_shape_error"] is not None:
        parts.append(f"worst shape error {number(story['worst_shape_error'], 'm')}")
        if formed_within is not None:
            after, within = story["recovered_after"], f"within {number(formed_within, 'm')}"
            if after is None:
                parts.append(f"not back {within}")
            else:
                parts.append(f"back {within} after {after:g} s" if after else f"stayed {within}")
    if story["wreck_approach"] is not None:
        parts.append(f"closest to the wreck {number(story['wreck_approach'], 'm')}")
    if story["split"] is not None:
        pieces = story.get("most_pieces") or 1
        mended = f"in {pieces} pieces for a while, then one again" if pieces > 1 else "the swarm did not split"
        parts.append("THE SWARM SPLIT" if story["split"] else mended)
    return f"{story['kind']}{who} at {story['at']:g} s ({story['detail']}): {'; '.join(parts) or 'no figures'}"


def markdown_text(text: str) -> str:
    """Fit for one cell of a Markdown table, where it shows as typed."""
    return re.sub(r"([\\|<>\[\]*`])", r"\\\1", " ".join(text.split()))


def shell_word(path: object) -> str:
    """A path as it must be typed in a command."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
