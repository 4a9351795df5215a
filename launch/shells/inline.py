"""The one-process shell: the same World and Craft as in processes, called in turn."""

import contextlib
import io
import os
import sys
import time
from collections.abc import Callable, Collection, Coroutine, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgpack

from ...agent.core.craft import LAW_ERRORS, Craft, describe_failure
from ...agent.loader.law_code import SHARED, LawCodes
from ...agent.loader.law_copy import LawCopy
from ...groundsim.serve.loop import Interrupted, Shell, fly
from ...groundsim.serve.simulation import RunError, law_failed
from ...groundsim.serve.watcher import Watcher
from ...groundsim.world import World
from ...protocol.contract.briefing import Briefing
from ...protocol.wire.frames import Act, Sense
from ..results.run_folder import RunFailed
from ..scenario.checking import Checked
from .choice import ShellChoice
from .new_simulation import new_simulation
from .signals import on_interrupt

T = TypeVar("T")


def fly_inline(
    checked: Checked,
    folder: Path | None = None,
    watcher: Watcher | None = None,
    until: Callable[[World], bool] | None = None,
    pace: float | None = None,
) -> dict[str, Any]:
    """The summary of the run. Without a `folder` nothing is written.

    The run ends early, as interrupted, on Ctrl-C or at the first tick at which `until` is true.
    """
    watcher = watcher or Watcher()
    with checked.law_copy:
        try:
            simulation = new_simulation(checked, ShellChoice("inline", pace=pace), folder)
        except RunError as error:
            raise RunFailed(str(error)) from None
        shell = InlineShell(checked.codes, simulation.world, until)
        with on_interrupt(shell.interrupt), _capturing_output(shell, folder, watcher):
            ending = _run_to_end(fly(simulation, shell, watcher, pace))
        return simulation.finish(*ending)


def _run_to_end(coroutine: Coroutine[Any, Any, tuple[str, str | None]]) -> tuple[str, str | None]:
    """This shell never awaits anything, so it needs no event loop, and works inside a notebook's running one."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    raise RuntimeError("the inline shell waited")


class InlineShell(Shell):
    def __init__(self, codes: LawCodes, world: World, until: Callable[[World], bool] | None) -> None:
        self._codes, self._world, self._until = codes, world, until
        self._craft: dict[int, Craft] = {}
        self._vacant = set(range(world.resolved.swarm.count))
        self._copies: dict[int, LawCopy] = {}
        self._interrupted = False
        self.running: int | None = None
        """The craft whose law is running now."""

    async def start_agents(self) -> None:
        await self.prepare()

    def between_ticks(self) -> None:
        if self._interrupted or (self._until and self._until(self._world)):
            raise Interrupted

    def end_agent(self, craft: int, restart: bool) -> None:
        self._craft.pop(craft, None)
        (self._vacant.add if restart else self._vacant.discard)(craft)

    async def pause(self, wall_s: float) -> None:
        time.sleep(wall_s)
        if self._interrupted:
            raise Interrupted

    async def prepare(self) -> Collection[int]:
        for craft in sorted(self._vacant):
            self._copies[craft] = LawCopy(self._codes.get(craft) or self._codes[SHARED])
            self._craft[craft] = self._call_law(craft, self._new_craft, craft)
        self._vacant.clear()
        return ()

    async def exchange(self, senses: Iterable[tuple[int, Sense]]) -> Iterable[tuple[int, Act]]:
        return [(craft, self._call_law(craft, self._craft[craft].step, sense)) for craft, sense in senses]

    def interrupt(self) -> None:
        """Stop between ticks, so that the record is whole; but at once inside a law, which may never return."""
        self._interrupted = True
        if self.running is not None:
            raise KeyboardInterrupt

    def _new_craft(self, craft: int) -> Craft:
        # Through msgpack, as on the wire, so that no craft shares an object that can be changed. The roster cannot be.
        fields = self._world.briefing(craft).to_map()
        roster = {"roster": fields.pop("roster")}
        briefing = Briefing.from_map(msgpack.unpackb(msgpack.packb(fields) or b"", use_list=False) | roster)
        return Craft(self._copies[craft].load(), briefing)

    def _call_law(self, craft: int, function: Callable[[Any], T], argument: Any) -> T:
        with self._copies[craft]:
            try:
                self.running = craft
                return function(argument)
            except LAW_ERRORS as error:
                raise law_failed(craft, self._world.t, describe_failure(error)) from None
            finally:
                self.running = None


@contextlib.contextmanager
def _capturing_output(shell: InlineShell, folder: Path | None, watcher: Watcher) -> Iterator[None]:
    """Send what a law prints to its craft's log, until it opens a debugger."""
    if folder is None:
        yield
        return
    saved = sys.stdout, sys.stderr, sys.breakpointhook

    def restore() -> None:
        sys.stdout, sys.stderr, sys.breakpointhook = saved

    def open_debugger(*args: Any, **kwargs: Any) -> None:
        law_frame = sys._getframe(1)
        restore()
        watcher.release_terminal()
        # Left to itself pdb would stop in this function, so it is pointed at the law.
        if saved[2] is sys.__breakpointhook__ and "PYTHONBREAKPOINT" not in os.environ:
            import pdb

            pdb.Pdb().set_trace(law_frame)
        else:
            saved[2](*args, **kwargs)

    sys.stdout, sys.stderr = (_CraftLog(shell, folder / "logs", stream) for stream in saved[:2])
    sys.breakpointhook = open_debugger
    try:
        yield
    finally:
        restore()


class _CraftLog(io.TextIOBase):
    """Stands in for stdout or stderr, and is the real one whenever no law is running."""

    def __init__(self, shell: InlineShell, logs: Path, stream: Any) -> None:
        self._shell, self._logs, self._stream = shell, logs, stream

    def write(self, text: str) -> int:
        if self._shell.running is None:
            return self._stream.write(text)
        with (self._logs / f"craft-{self._shell.running}.log").open("a", encoding="utf-8", errors="replace") as log:
            return log.write(text)

    def flush(self) -> None:
        if not self._stream.closed:
            self._stream.flush()
