"""The page that sets each paper's figures beside ours."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...agent.loader.law_names import BUILT_IN
from ...groundsim.scoring.measured_orbits import MISS_UNITS
from ..text import phrases

_KEY = """\
## How to read it

`make validation-page` flies the shipped scenarios and writes this page from their `[[expect]]` tables, so do not
edit it by hand. `make verify` fails if it is out of date. `orbitswarm verify NAME` flies one scenario, and prints its
other expectations too. Each law's page cites its paper and lists our departures from it.

| Against the paper | Means |
|---|---|
| agrees | Ours is within the tolerance of the published figure, or inside the published bound. |
| differs | It is outside. A smaller error or a wider clearance than the published figure differs too. |
| not reproduced | Ours is inside, or there is no number to test, but it is not the paper's result. The note says why. |
| in words | The claim has no number to test. It is not judged, and is no agreement. |
| no tolerance | The scenario gives a figure but no tolerance. It is not judged either. |
| not measured | The run ended too soon. |

In the shipped scenarios, a tolerance is 5% of the published figure or half a unit of its last printed digit,
whichever is more. A bound has no tolerance. Where a paper ranks its cases, the bound is the near end of the other
case's own range, so the ranking is true as long as both rows hold.

*Our range* is set round what this implementation gave before. That a figure *holds* it says
nothing about the paper. `verify` fails on a figure that leaves our range, and not on one that differs from the paper.

Our figures have three digits, and one below a tenth of its only limit shows as *under* that tenth, because finer
digits depend on the processor. Verdicts use every digit.
"""
_MEASURED = """\
## Against measured orbits

How far the truth model is from where real craft were, with nothing fitted.
[Real missions](missions.md#accuracy) has the method.
"""
_MEASURED_HEADINGS = ("Scenario", "Figure", "Ours", "Our range", "Holds it", "Note")
_COUNT_HEADINGS = ("Law", "Claims", *map(str.capitalize, phrases.AGREEMENTS), "Hold our own range")
_ROW_HEADINGS = ("Scenario", "Figure", "Published", "Ours", "Against the paper", "Our range", "Holds it", "Note")


def validation_page(laws: Mapping[str, str], summaries: Mapping[str, dict[str, Any]]) -> str:
    """`laws` and `summaries` are both by the scenario's name."""
    claims: dict[str, list[tuple[str, dict[str, Any]]]] = {}
    for name in sorted(summaries):
        for expectation in filter(phrases.expectation_claim, summaries[name]["expectations"]):
            law = f"[{laws[name]}](laws/{laws[name]}.md)" if laws[name] in BUILT_IN.keys() - {"coast"} else "Other laws"
            claims.setdefault(law, []).append((name, expectation))
    counts = [_counts(law, [e for _, e in rows]) for law, rows in claims.items()]
    counts.append(_counts("All", [e for rows in claims.values() for _, e in rows]))
    parts = ["# Validation\n", "Each paper's claims beside our figures.\n", _table(_COUNT_HEADINGS, counts), _KEY]
    for law, rows in claims.items():
        parts += [f"## {law}\n", _table(_ROW_HEADINGS, (_row(name, e, _ROW_HEADINGS) for name, e in rows))]
    measured = [
        (name, e) for name in sorted(summaries) for e in summaries[name]["expectations"] if e["metric"] in MISS_UNITS
    ]
    if measured:
        parts += [_MEASURED, _table(_MEASURED_HEADINGS, (_row(name, e, _MEASURED_HEADINGS) for name, e in measured))]
    return "\n".join(parts)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *rows))


def _counts(law: str, expectations: list[dict[str, Any]]) -> list[str]:
    verdicts = Counter(map(phrases.expectation_agreement, expectations))
    held = sum(e["met"] is True for e in expectations)
    return [law, str(len(expectations)), *(str(verdicts[word]) for word in phrases.AGREEMENTS), str(held)]


def _row(name: str, expectation: dict[str, Any], headings: Sequence[str]) -> list[str]:
    text, agreement = phrases.markdown_text, phrases.expectation_agreement(expectation)
    cells = [
        text(name),
        text(phrases.expectation_name(expectation)),
        text(phrases.expectation_claim(expectation)),
        text(_our_figure(expectation)),
        f"**{agreement}**" if agreement in ("differs", "not reproduced") else agreement,
        text(phrases.expectation_bounds(expectation)),
        {True: "holds", False: "**Missed.**", None: "not measured"}[expectation["met"]],
        text(expectation["note"] or ""),
    ]
    return [cell for heading, cell in zip(_ROW_HEADINGS, cells, strict=True) if heading in headings]


def _our_figure(expectation: dict[str, Any]) -> str:
    """No finer than another processor would repeat."""
    measured, limit, unit = expectation["measured"], expectation["max"], expectation["unit"]
    if not isinstance(measured, float):
        return phrases.number(measured, unit)
    if expectation["min"] is None and 0 <= measured < limit / 10:
        return f"under {phrases.number(limit / 10, unit)}"
    return phrases.number(float(f"{measured:.3g}"), unit)
