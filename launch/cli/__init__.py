"""The `orbitswarm` command. Each module here holds the commands of one job."""

import os
import signal
import sys

import typer

from ..errors import InputError
from ..results.run_folder import RunFailed
from ..shells.child_processes import child_environment
from ..text.terminal import say_error
from . import authoring, flying, remote, reporting, searching, sweeping, verifying, watching

app = typer.Typer(
    help="Fly a spacecraft swarm as one process per craft, and repeat any run bit for bit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (flying, watching, reporting, authoring, sweeping, searching, verifying, remote):
    app.add_typer(commands.app)


def _pin_hash_seed() -> None:
    """Start again with the hash seed that agents have, if this process will itself run a law or its scorer."""
    arguments = sys.argv[1:]
    runs_law = bool(arguments) and (arguments[0] in ("replay", "verify", "groundsim") or "--inline" in arguments)
    # A program that calls `main` for itself is left alone.
    if runs_law and os.environ.get("PYTHONHASHSEED") != "0" and sys.orig_argv[-len(arguments) :] == arguments:
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], child_environment())


def main() -> None:
    _pin_hash_seed()
    # SIGTERM takes the same way out as Ctrl-C, which typer turns into exit status 130.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        app(prog_name="orbitswarm")
    except (InputError, RunFailed) as error:
        say_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
