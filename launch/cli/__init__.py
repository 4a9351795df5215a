"""The `orbitswarm` command. Each module here holds the commands of one job."""

import signal
import sys

import typer

from ..errors import InputError
from ..results.run_folder import RunFailed
from ..text.terminal import say_error
from . import authoring, flying, remote, reporting, sweeping, verifying

app = typer.Typer(
    help="Fly a spacecraft swarm as one process per craft, and repeat any run bit for bit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (flying, reporting, authoring, sweeping, verifying, remote):
    app.add_typer(commands.app)


def main() -> None:
    # SIGTERM takes the same way out as Ctrl-C, which typer turns into exit status 130.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        app(prog_name="orbitswarm")
    except (InputError, RunFailed) as error:
        say_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
