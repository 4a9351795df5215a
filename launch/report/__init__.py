"""A run's report: one HTML file that opens with no network."""

from pathlib import Path

from ..results.run_folder import Run


def write_report(run: Run) -> Path:
    """Write RUN/report.html, for a run in any state."""
    # Imported late, because pandas and plotly would slow the start of every command.
    from .page import write_page
    from .sections import report_body
    from .source_run import SourceRun

    record, path = SourceRun(run), run.path / "report.html"
    scripts = ("viewer.js", "timeline.js", "formation.js")
    return write_page(path, f"{record.name} · orbitswarm", report_body(record), scripts)
