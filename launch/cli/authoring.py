"""`list`, `show`, `check`, `new` and `schema`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...agent.loader.law_code import SHARED
from ...groundsim.radio.review import starting_margins
from ...protocol.contract.settings import suggest
from ..authoring.schema import json_schema, reference_page
from ..authoring.starter import write_starter
from ..errors import InputError
from ..scenario.checking import check_scenario, shipped_scenarios
from ..scenario.toml_input import parse_overrides, read_tables
from ..text.phrases import link_margins, number, shell_word
from ..text.terminal import say, say_table, say_warning
from .options import ScenarioArgument, SetOption

app = typer.Typer()


@app.command("list")
def list_shipped() -> None:
    """List the shipped scenarios."""
    say_table((name, read_tables(path).get("description", "")) for name, path in shipped_scenarios().items())


@app.command()
def show(name: Annotated[str, typer.Argument(help="A name from `orbitswarm list`.")]) -> None:
    """Print a shipped scenario, to copy and change."""
    shipped = shipped_scenarios()
    if name not in shipped:
        raise InputError(f"no shipped scenario is called '{name}'; {suggest(name, shipped)}")
    sys.stdout.buffer.write(shipped[name].read_bytes())


@app.command()
def check(scenario: ScenarioArgument, overrides: SetOption = None) -> None:
    """Validate a scenario without flying it."""
    checked = check_scenario(scenario, parse_overrides(overrides or []))
    for warning in checked.warnings:
        say_warning(warning)
    valid = checked.scenario
    if checked.drawn:
        say_table(((key, number(value)) for key, value in checked.drawn.items()), ["drawn", f"seed {valid.seed}"])
    if margins := starting_margins(checked.resolved):
        say(link_margins(*margins))
    flown = (checked.laws.get(craft, checked.laws[SHARED]) for craft in range(valid.count))
    laws = " and ".join(dict.fromkeys(law.law_class.__name__ for law in flown))
    say(f"valid: {valid.count} craft under {laws}, {valid.last_tick} ticks of {valid.tick:g} s")


@app.command()
def new(name: Annotated[str, typer.Argument(help="The new folder; the law's class is named after it.")]) -> None:
    """Start your own law: a folder with a working law, a scenario and a test."""
    folder = shell_word(name)
    for path in write_starter(Path(name)):
        say(f"wrote {path}")
    say(f"fly it:  orbitswarm run {folder}")
    say(f"test it: pytest {folder}   (after `pip install pytest`)")


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print it as a reference page instead.")] = False,
) -> None:
    """Print the JSON Schema of a scenario file, for editors."""
    sys.stdout.buffer.write((reference_page() if markdown else json.dumps(json_schema(), indent=1) + "\n").encode())
