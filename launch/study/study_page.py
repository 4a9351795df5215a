"""A study's page: each metric against each varied key, with its spread over seeds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...groundsim.radio import traffic
from ...groundsim.scoring import scoreboard
from ..report.page import COLOURS, Html, figure, join, label, table, tag, write_page
from ..text.phrases import counted, number
from .grid import describe
from .results_table import Results, Spread
from .values import is_number, value_text

_DASHES = ("solid", "dash", "dot", "dashdot")
# Open and unlike, so that lines which coincide can all be seen.
_SYMBOLS = ("circle-open", "square-open", "diamond-open", "triangle-up-open", "triangle-down-open")
_MOST_FAILURES_LISTED = 50
# How many times the least value the greatest must be, for an axis to be logarithmic.
_LOG_X_FROM, _LOG_Y_FROM = 16, 300


def write_study_page(results: Results, path: Path) -> None:
    study = results.study
    changing = [name for name in results.units if len({row.get(name) for row in _complete(results)}) > 1]
    headline = results.headline()
    rows, headings = results.overview(headline)
    # With nothing varied there is still the spread to show, over the one combination.
    keys = [key for key, values in study.vary.items() if len(values) > 1] or [None]
    body = [
        tag("h1", f"Sweep of {study.name}"),
        tag("p", study.description) if study.description else None,
        tag("p", _method(results), class_="quiet"),
        *_banners(results),
        tag("h2", "Overview"),
        tag("p", "Mean ± standard deviation over seeds. n is given where only some runs have a value.", class_="quiet"),
        table(rows, headings, numeric=range(len(study.vary), len(headings))),
        *(_section(results, key, headline, changing) for key in keys if results.rows),
        _constants(results, [name for name in results.units if name not in changing]),
        _failures(results),
    ]
    write_page(path, f"Sweep of {study.name}", body)


def _complete(results: Results) -> list[dict[str, Any]]:
    return [row for row in results.rows.values() if row["status"] == "complete"]


def _method(results: Results) -> str:
    study, seeds = results.study, results.study.seeds
    flown_with = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    fixed = f" Set for all: {describe(study.overrides)}." if study.overrides else ""
    return f"{study.run_count} runs: every combination is flown with {flown_with}.{fixed}"


def _banners(results: Results) -> list[Html]:
    done, total, failed = len(results.rows), results.study.run_count, len(results.failures())
    banners = [
        tag("div", text, class_="banner warn") for text in [*results.study.warnings, *results.warnings(failures=False)]
    ]
    if failed:
        link = tag("a", "their errors", href="#failures")
        text = f"{failed} of {done} runs failed. They have no metrics, so the plots leave them out; see "
        banners.insert(0, tag("div", text, link, ".", class_="banner bad"))
    if done < total:
        text = f"Only {done} of {total} runs have been flown. The same command again flies the rest."
        banners.insert(0, tag("div", text, class_="banner bad"))
    return banners


def _section(results: Results, key: str | None, headline: list[str], changing: list[str]) -> Html:
    def plots(metrics: list[str]) -> list[Html]:
        return [_plot(results, key, results.title(m), lambda i, m=m: results.spread(m, i)) for m in metrics]

    def share_met(combination: int) -> Spread | None:
        met, judged = results.met(combination)
        return Spread(judged, share := 100 * met / judged, None, share, share) if judged else None

    first = plots([name for name in headline if name in changing])
    if any(row["expectations_met"] is not None for row in results.rows.values()):
        first.insert(0, _plot(results, key, "Runs that met their expectations (%)", share_met, y_range=[-5, 105]))
    rest = [name for name in changing if name not in headline]
    radio = [name for name in rest if name.partition(".")[0] in traffic.METRIC_UNITS]
    flight = [name for name in rest if name in scoreboard.METRIC_UNITS and name not in radio]
    groups = {"The law's other scores": [n for n in rest if n not in radio + flight], "Flight": flight, "Radio": radio}
    return join(
        [
            tag("h2", f"Against {key}" if key else "Spread over seeds"),
            tag("p", "A point is the mean over seeds. Its bar runs from the least to the greatest.", class_="quiet"),
            tag("div", *first, class_="columns"),
            *(
                tag("details", tag("summary", heading), tag("div", *plots(metrics), class_="columns"), open="")
                for heading, metrics in groups.items()
                if metrics
            ),
        ]
    )


def _plot(
    results: Results,
    key: str | None,
    title: str,
    spread_of: Callable[[int], Spread | None],
    y_range: list[float] | None = None,
) -> Html:
    """One line for each combination of the other keys."""
    study = results.study
    values: list[Any] = study.vary[key] if key else ["all seeds"]
    numeric = all(map(is_number, values))
    others = [name for name, listed in study.vary.items() if name != key and len(listed) > 1]
    lines: dict[str, list[tuple[Any, Spread | None]]] = {}
    for index, combination in enumerate(study.combinations):
        value = combination.values[key] if key else values[0]
        x = value if numeric else label(value_text(value) if key else value)
        line = ", ".join(value_text(combination.values[name]) for name in others)
        lines.setdefault(line, []).append((x, spread_of(index)))
    spreads = [spread for points in lines.values() for _, spread in points if spread]
    traces = [
        _trace(name, sorted(points, key=lambda point: point[0]) if numeric else points, place, numeric)
        for place, (name, points) in enumerate(lines.items())
    ]
    x_axis: dict[str, Any] = {"title": {"text": label(key or "")}, "type": "category", "zeroline": False}
    if numeric:
        x_axis["type"] = "log" if 0 < min(values) <= max(values) / _LOG_X_FROM else "linear"
        if x_axis["type"] == "log" and len(values) <= 10:
            x_axis |= {"tickvals": values, "ticktext": [f"{value:g}" for value in values]}
    y_axis: dict[str, Any] = {"range": y_range}
    if spreads and not y_range and 0 < min(s.least for s in spreads) <= max(s.greatest for s in spreads) / _LOG_Y_FROM:
        y_axis = {"type": "log"}
        title += ", log scale"
    layout = {
        "height": 280 + 8 * min(len(lines), 16),
        "margin": {"l": 56, "r": 40, "t": 8, "b": 44},
        "modebar": {"orientation": "v"},
        "xaxis": x_axis,
        "yaxis": y_axis,
        "showlegend": len(lines) > 1,
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "title": {"text": label(", ".join(others))}},
        "scattermode": "overlay" if numeric else "group",
        "scattergap": 0.7,
    }
    return tag("div", tag("h3", title), figure({"data": traces, "layout": layout}))


def _trace(name: str, points: list[tuple[Any, Spread | None]], place: int, joined: bool) -> dict[str, Any]:
    spreads = [spread for _, spread in points]
    trace = {
        "type": "scatter",
        "mode": "lines+markers" if joined else "markers",
        "name": label(name),
        "x": [x for x, _ in points],
        "y": [s and s.mean for s in spreads],
        "text": [s and f"{s.text(s.count)} over {counted(s.count, 'run')}" for s in spreads],
        "hovertemplate": "%{x}: %{text}",
        "marker": {"color": COLOURS[place % len(COLOURS)], "symbol": _SYMBOLS[place % len(_SYMBOLS)], "size": 9},
        "line": {"width": 1.5, "dash": _DASHES[place // len(COLOURS) % len(_DASHES)]},
    }
    if any(s and s.greatest > s.least for s in spreads):
        trace["error_y"] = {
            "array": [s and s.greatest - s.mean for s in spreads],
            "arrayminus": [s and s.mean - s.least for s in spreads],
            "thickness": 1.2,
        }
    return trace


def _constants(results: Results, metrics: list[str]) -> Html | None:
    if not metrics:
        return None
    row = _complete(results)[0]
    listed = [(name, number(row[name], results.units[name])) for name in metrics if row.get(name) is not None]
    never = ", ".join(name for name in metrics if row.get(name) is None)
    note = tag("p", f"No run has a value for: {never}.", class_="quiet") if never else None
    return join([tag("h2", "The same in every run"), table(listed, ["metric", "value"]), note])


def _failures(results: Results) -> Html | None:
    if not (failures := list(results.failures().items())):
        return None
    listed = [
        tag("details", tag("summary", f"{results.study.run_label(run)}: {error.splitlines()[0]}"), tag("pre", error))
        for run, error in failures[:_MOST_FAILURES_LISTED]
    ]
    more = tag("p", "The rest are in results.parquet.") if len(failures) > len(listed) else None
    return join([tag("h2", "Failed runs", id="failures"), *listed, more])
