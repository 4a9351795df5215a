"""The program of the groundsim that `orbitswarm run` starts. Its argument is the launcher's job file."""

import asyncio
import contextlib
import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...agent.loader.law_code import unpack_codes
from ...groundsim.serve.loop import Interrupted
from ...groundsim.serve.server import Server
from ...groundsim.serve.simulation import RunError
from ...groundsim.serve.watcher import Watcher
from ...protocol.transport.pipes import LineReader
from ..errors import InputError
from ..scenario.checking import check_tables
from .choice import ShellChoice
from .lone_groundsim import serve


class _Launcher(Watcher):
    """The parent process, reached by lines of JSON: orders on stdin, and reports on a pipe."""

    def __init__(self, reports: int) -> None:
        self._orders, self._reports = LineReader(0), reports

    def report(self, **fields: Any) -> None:
        line = json.dumps(fields).encode() + b"\n"
        with contextlib.suppress(BrokenPipeError):
            while line:
                line = line[os.write(self._reports, line) :]

    def progress(self, tick: int, last_tick: int) -> None:
        self.report(progress=[tick, last_tick])

    def note(self, text: str) -> None:
        self.report(note=text)

    def kill_agent(self, pid: int) -> None:
        self.report(kill=pid)

    def start_spare(self, craft: int) -> None:
        self.report(spare=craft)

    def pass_orders_to(self, server: Server) -> None:
        def read_orders() -> None:
            for order in map(json.loads, self._orders.read()):
                if "fail" in order or not server.flying:
                    server.end(RunError(order.get("fail") or order["fail_unless_flying"]))
            # The launcher closes this pipe to interrupt us, and so does its death.
            if self._orders.closed:
                loop.remove_reader(0)
                server.end(Interrupted())

        loop = asyncio.get_running_loop()
        loop.add_reader(0, read_orders)


def main(job_file: Path) -> None:
    job = json.loads(job_file.read_bytes())
    launcher = _Launcher(job["reports"])
    sys.path += [folder for folder in job["import_path"] if folder not in sys.path]
    try:
        codes = unpack_codes(job_file.with_name("law").read_bytes())
        checked = replace(check_tables(job["scenario"], {}, Path.cwd(), codes), warnings=job["warnings"])
        run = checked, ShellChoice(**job["shell"]), Path(job["folder"])
        through_keeper = {"kill_agent": launcher.kill_agent, "start_spare": launcher.start_spare}
        summary = serve(*run, job["address"], launcher, launcher.pass_orders_to, None, **through_keeper)
        launcher.report(summary=summary)
    except (RunError, InputError) as error:
        launcher.report(error=str(error))
    finally:
        # The launcher would remove its private folder too, but it may have been killed.
        shutil.rmtree(job_file.parent, ignore_errors=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
