"""What a worker sends back about one run, and the study's folder keeps."""

from typing import Any, NotRequired, TypedDict


class RunResult(TypedDict):
    status: str
    error: str | None
    digest: str | None
    """None if the run gave no summary. That may be the machine's fault, so a resumed study tries it again."""
    metrics: dict[str, float | None]
    units: dict[str, str]
    headline: list[str]
    expectations: list[dict[str, Any]]
    warnings: list[str]
    versions: dict[str, str]
    lost: NotRequired[bool]
    """The cluster failed, and not the run, so it says nothing of the scenario."""


def never_flown(error: str, lost: bool = True) -> RunResult:
    nothing: Any = {"metrics": {}, "units": {}, "headline": [], "expectations": [], "warnings": [], "versions": {}}
    return RunResult(status="failed", error=error, digest=None, lost=lost, **nothing)
