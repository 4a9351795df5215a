"""Arguments that several commands share."""

from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `orbitswarm list`.")
]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key, as in link.loss=0.3. Repeatable."),
]
RealtimeOption = Annotated[
    float | None,
    typer.Option(metavar="SPEED", help="Keep to the wall clock at SPEED times real time, and wait for no one."),
]
PaceOption = Annotated[
    float | None,
    typer.Option(metavar="SPEED", help="Fly no faster than SPEED times the wall clock, with the same result."),
]
PortOption = Annotated[int | None, typer.Option(metavar="N", min=0, max=65535, help="The live page's port.")]
NoBrowserOption = Annotated[bool, typer.Option("--no-browser", help="Only print the live page's address.")]
DirectOption = Annotated[bool, typer.Option("--direct", help="With --realtime: craft publish straight to each other.")]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
OutOption = Annotated[str | None, typer.Option(metavar="DIR", help="The run folder; a new one in runs/ if absent.")]
StudyOutOption = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="The study's folder; a new one in runs/ if absent. Give it again to resume."),
]
WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="Local workers; one a core if absent.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster, not on a local one.")
]
