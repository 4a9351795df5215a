"""The shell of a page that is one file and opens with no network, shared by runs and sweeps.

Any `str` given to these functions stays text. Only `Html`, which they return, is taken as markup.
"""

import html
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from ...groundsim.record.files import write_whole
from ...protocol.contract.names import printable

COLOURS = ("#2563c9", "#e07b1a", "#1f9d6b", "#8a4fc7", "#12a0b8", "#c9459a", "#8a6d3b", "#7f9a1e", "#5a6b85")

# The browser itself then refuses any request. Plotly's WebGL code compiles functions, hence the eval.
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
# Each unit, its length, and the shortest run that is told in it.
_TIME_UNITS = (("d", 86400, 2 * 86400), ("h", 3600, 2 * 3600), ("min", 60, 20 * 60), ("s", 1, 0))


class Html(str):
    """Markup that is already safe."""


def tag(name: str, *children: object, **attributes: object) -> Html:
    """An element. `class_` gives `class`, `data_t` gives `data-t`, and None is left out wherever it stands."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Html:
    return Html(
        "".join(
            c if isinstance(c, Html) else html.escape(printable(c, keep_lines=True)) for c in children if c is not None
        )
    )


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = (), numeric: Iterable[int] = ()) -> Html:
    """A table that scrolls when it is long. The `numeric` columns are set to the right."""
    right = set(numeric)

    def row(cell_name: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(cell_name, c, class_="number" if i in right else None) for i, c in enumerate(cells)))

    head = tag("thead", row("th", headings)) if headings else None
    return tag("div", tag("table", head, tag("tbody", *(row("td", cells) for cells in rows))), class_="table")


def label(text: object) -> str:
    """Text for a plotly title, name or hover, where tags and `%{...}` would otherwise be acted on."""
    return html.escape(printable(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def craft_colour(craft: int) -> str:
    return COLOURS[craft % len(COLOURS)]


def time_unit(end_s: float) -> tuple[str, int]:
    """The unit of time that suits a run of this length, and the seconds in it."""
    return next((unit, unit_s) for unit, unit_s, least_s in _TIME_UNITS if end_s >= least_s)


def json_script(content: Any, **attributes: object) -> Html:
    """Data for the page's scripts. Arrays become lists, and NaN becomes null."""
    encoded = str(to_json_plotly(content, engine="json")).replace("<", "\\u003c")
    return tag("script", Html(encoded), type="application/json", **attributes)


def figure(content: Any, **attributes: object) -> Html:
    """A plotly Figure, or a dict of `data` and `layout`, drawn in the page's style. Pass its text through `label`."""
    return join([tag("div", **{"class_": "figure", **attributes}), json_script(content)])


def write_page(path: Path, title: str, body: Iterable[object], scripts: Sequence[str] = ()) -> Path:
    """Write the page whole. `scripts` are names in templates/, run after page.js."""
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'),
        tag("title", title),
        tag("style", template("page.css")),
    )
    parts = ['<!DOCTYPE html>\n<html lang="en">', head, "<body>", tag("main", *body)]
    for code in (get_plotlyjs(), *map(template, ("page.js", *scripts))):
        parts += ["<script>", code, "</script>"]
    # Joined as bytes, because each tag round the whole page would hold another copy of it.
    write_whole(path, b"".join(part.encode() for part in [*parts, "</body></html>\n"]))
    return path


def template(name: str) -> Html:
    return Html((Path(__file__).parent / "templates" / name).read_text(encoding="utf-8"))
