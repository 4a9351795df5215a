"""The page of `find`: its answer, and each judged figure against the key."""

from pathlib import Path
from typing import Any

from ...report.page import tag
from ..questions.edge_question import EdgeQuestion
from ..table.results_table import Results
from .against_key import against_key
from .frame import answer_lead, overview, write_study_page


def write_find_page(results: Results, question: EdgeQuestion, path: Path) -> None:
    study, key, finding = results.study, question.key, question.finding
    bounds = results.judged()
    marks = {
        name: [_line("y", table[end], "#b3231c", "dot") for end in ("min", "max") if end in table]
        for name, table in bounds.items()
        if not key.startswith("expect")  # or the bound itself is what varies
    }
    if finding and finding.value is not None:
        marks[""] = [_line("x", finding.value, "#14733f", "dash")]
    first = list(dict.fromkeys([*bounds, *results.headline()]))
    values = study.vary[key]
    body = [
        overview(results, list(bounds), sorted(range(len(values)), key=values.__getitem__), "Values tried"),
        tag("p", "Below, the dashed line is the answer, and a dotted one an expectation's bound.", class_="quiet"),
        against_key(results, key, first, marks) if results.rows else None,
    ]
    title = f"The {question.sense} {key} for {study.name}"
    write_study_page(results, path, title, answer_lead(finding, path.parent), body)


def _line(axis: str, at: float, colour: str, dash: str) -> dict[str, Any]:
    across = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}
    return {"type": "line", "line": {"color": colour, "dash": dash, "width": 1.2}} | ends
