"""Starts the real command on the tether law, and holds its run at chosen ticks so that a test can act there."""

import contextlib
import json
import os
import re
import select
import socket
import subprocess
from pathlib import Path

import psutil
import tomli_w

from orbitswarm.groundsim.record.files import TABLES
from orbitswarm.groundsim.serve.watcher import Watcher
from orbitswarm.launch import run
from orbitswarm.launch.results.run_folder import open_run
from orbitswarm.launch.verify.replay import replay_run
from support import ORBITSWARM
from support.hosts import wait_for

TETHER = Path(__file__).with_name("tether.toml")
NOISY = {"link.loss": 0.2, "link.jitter": 1.5, "sensors.position_noise": 0.01, "sensors.contact_position_noise": 0.1}
# Only a hang takes this long, however busy the machine is.
PATIENCE_S = 120.0


def fault(kind, craft, at, **more):
    return {"kind": kind, "at": at, **({} if craft is None else {"craft": craft}), **more}


def trouble(name, *craft, at):
    return {"law.trouble": name, "law.trouble_craft": list(craft), "law.trouble_at": at}


def set_options(overrides):
    def in_toml(value):
        if isinstance(value, dict):
            return "{" + ",".join(f"{key}={in_toml(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ",".join(map(in_toml, value)) + "]"
        return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()

    return [f"--set={key}={in_toml(value)}" for key, value in overrides.items()]


def record_inline(folder, overrides):
    return run(TETHER, overrides, out=folder / "inline", inline=True, report=False)


def replays(recorded):
    return replay_run(recorded, Watcher()) == (recorded.digest, None)


def read_every_table(recorded):
    """The tables by name, having checked that those with a row at each tick have no gap."""
    tables = {name: recorded.table(name) for name in TABLES}
    for name in ("digests", "reference"):
        assert list(tables[name].t) == list(range(len(tables[name])))
    assert list(tables["states"].t.unique()) == list(range(tables["states"].t.nunique()))
    return tables


def unplanned(recorded):
    return [(f["kind"], f["craft"], f["at"]) for f in recorded.scenario.get("fault", ()) if "unplanned" in f]


class Launch:
    """One `orbitswarm run`, in a working folder of its own, which is how its processes are told from all others.

    A gate "2@10" holds craft 2 inside its step at tick 10, and "2@start" while its law is built.
    On leaving the `with` block, no process of the run may remain.
    """

    def __init__(self, home, overrides=None, *flags, gates=(), env=None, wrapper=(), out="run", scenario=TETHER):
        self.home = Path(home).resolve()
        self.home.mkdir(parents=True, exist_ok=True)
        self.folder = self.home / out
        self._gate = socket.create_server(("127.0.0.1", 0))
        self._output = self.home / "output.txt"
        gating = {"TETHER_GATES": " ".join(gates), "TETHER_GATE_PORT": str(self._gate.getsockname()[1])}
        self.environment = os.environ | gating | (env or {})
        options = ["--out", out, "--no-report", *flags, *set_options(overrides or {})]
        with self._output.open("wb") as output:
            self.launcher = subprocess.Popen(
                [*wrapper, *ORBITSWARM, "run", scenario, *options],
                cwd=self.home,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        left = self.processes()
        for process in left:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.launcher.wait()
        self._gate.close()
        assert error_type or not left, f"left behind: {left}"

    @property
    def output(self):
        return self._output.read_text()

    @property
    def run(self):
        return open_run(self.folder)

    @property
    def pids(self):
        return json.loads((self.folder / "pids.json").read_text())

    @property
    def address(self):
        return re.search(r"joining (\S+)", self.log("craft-0"))[1]

    def pid_from_log(self, craft):
        """For before pids.json is written."""
        return int(re.findall(r"process (\d+), joining", self.log(f"craft-{craft}"))[-1])

    def log(self, name):
        return (self.folder / "logs" / f"{name}.log").read_text()

    def gate(self, or_the_end=False):
        """Wait until a craft is held at a gate. It goes on when the result is closed."""
        wait_for(lambda: self.launcher.poll() is not None or select.select([self._gate], [], [], 0.1)[0], "a gate")
        assert or_the_end or self.launcher.returncode is None, self.output
        return self._gate.accept()[0] if self.launcher.returncode is None else None

    def open_all_gates(self, held):
        for gate in filter(None, (self._gate, held)):
            gate.close()

    def wait_for_wall_seconds(self, seconds):
        """Until the groundsim itself has been running for at least this much longer."""
        for more_s in (0.0, seconds):  # the first summary to be read may be an old one
            goal_s = self.run.summary["wall_seconds"] + more_s
            wait_for(lambda goal_s=goal_s: self.run.summary["wall_seconds"] > goal_s, "the groundsim's clock")

    def wait(self):
        return self.launcher.wait(PATIENCE_S)

    def processes(self):
        """Zombies have no working folder, and are not counted."""
        found = []
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error):
                if (process := psutil.Process(pid)).cwd() == str(self.home):
                    found.append(process)
        return found

    def wait_until_all_are_gone(self):
        self.wait()
        wait_for(lambda: not self.processes(), "every process to end")


def launch_to_the_end(home, overrides=None, *flags, **options):
    with Launch(home, overrides, *flags, **options) as launch:
        launch.wait()
    return launch
