"""The scenario's faults, with their victims and times drawn and put on ticks."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from ...protocol.maths.streams import stream
from ...protocol.maths.ticks import time_of
from ..config.fault import FaultSettings
from ..config.top_level import SettingsError, WorldSettings

_HAPPENED = {
    "kill": "died",
    "restart": "restarted",
    "freeze": "froze",
    "outage": "was cut off",
    "partition": "was partitioned",
    "thruster": "had a thruster fault",
}


@dataclass(frozen=True, eq=False)
class Fault:
    settings: FaultSettings
    tick: int
    craft: int  # -1 for a partition, which has no one victim
    end_tick: int | None = None

    @property
    def kind(self) -> str:
        return self.settings.kind

    @property
    def covers_a_tick(self) -> bool:
        return self.end_tick is None or self.end_tick > self.tick

    def cuts(self, src: int, dst: int) -> bool:
        """Whether this fault, while it lasts, keeps `dst` from hearing `src`."""
        if self.kind == "outage":
            return self.craft in (src, dst) and self.settings.peer in (None, src, dst)
        return any((src in group) != (dst in group) for group in self.settings.groups or ())

    @property
    def event(self) -> tuple[int, str, str]:
        """The craft, kind and detail of the event that its beginning is."""
        return self.craft, "death" if self.kind == "kill" else self.kind, self.describe()

    def table(self) -> dict[str, Any]:
        """As `[[fault]]` holds it."""
        return self.settings.model_dump(mode="json", exclude_none=True)

    def headline(self, tick_s: float) -> str:
        """A line for whoever watches the run."""
        who = "the swarm" if self.craft < 0 else f"craft {self.craft}"
        until = "" if self.end_tick is None else f", until {time_of(self.end_tick, tick_s):.10g} s"
        return f"t = {time_of(self.tick, tick_s):.10g} s: {who} {_HAPPENED[self.kind]} ({self.describe()}){until}"

    def rounding(self, settings: WorldSettings) -> str | None:
        """A warning, if it is not flown for the duration that it was given."""
        asked_s = self.settings.duration
        if asked_s and self.end_tick is not None and self.end_tick <= settings.last_tick:
            flown_s = time_of(self.end_tick - self.tick, settings.tick)
            if abs(flown_s - asked_s) > 0.01 * asked_s:
                return f"duration: {asked_s:g} s is flown as {flown_s:g} s, in whole ticks of {settings.tick:g} s"
        return None

    def describe(self) -> str:
        settings = self.settings
        if settings.groups:
            return " | ".join(" ".join(map(str, group)) for group in settings.groups)
        if self.kind == "outage":
            return "whole radio" if settings.peer is None else f"link with craft {settings.peer}"
        if self.kind == "thruster":
            return settings.mode or "dead"
        return settings.unplanned or "scheduled"


def schedule_faults(settings: WorldSettings) -> list[Fault]:
    """In the order listed. Each draw is keyed by a fault's place, so appending more changes none."""
    faults: list[Fault] = []
    drawn: set[int] = set()
    killed: set[int] = set()  # by the faults above: drawing one of these could leave a fault with no effect
    for index, fault in enumerate(settings.fault):
        faults.append(_placed(settings, f"fault[{index}]", fault, faults, drawn | killed))
        if fault.craft == "random":
            drawn.add(faults[-1].craft)
        if fault.kind in ("kill", "restart"):
            (killed.add if fault.kind == "kill" else killed.discard)(faults[-1].craft)
    return faults


def fault_now(settings: WorldSettings, fault: FaultSettings, above: list[Fault], alive: list[bool]) -> Fault:
    """A fault that joins the end of the list in flight. Raises SettingsError, also if it would have no effect."""
    dead = {craft for craft, is_alive in enumerate(alive) if not is_alive}
    placed = _placed(settings, "fault", fault, above, dead)
    if placed.craft in dead and fault.kind in ("kill", "freeze"):
        raise SettingsError(f"fault.craft: craft {placed.craft} is already dead")
    if not placed.covers_a_tick:
        raise SettingsError(f"fault.duration: no tick of {settings.tick:g} s lies in it")
    # It is stored with its victim's id, because a replay would draw from other craft.
    return placed if placed.craft < 0 else replace(placed, settings=fault.model_copy(update={"craft": placed.craft}))


def _placed(settings: WorldSettings, key: str, fault: FaultSettings, above: list[Fault], not_drawn: set[int]) -> Fault:
    settings.check_ids(key, chain([fault.craft, fault.peer], *fault.groups or ()))
    if any(len(group) == settings.count for group in fault.groups or ()):
        raise SettingsError(f"{key}.groups: one group holds every craft, so no link would be cut")
    random = stream(settings.seed, "fault", len(above))
    at = random.uniform(*fault.at) if isinstance(fault.at, tuple) else fault.at
    if fault.craft == "random":
        spared = sorted(set(range(settings.count)) - not_drawn - {fault.peer})
        if not spared:
            raise SettingsError(f"{key}.craft: the faults above have drawn or killed every craft")
        victim = spared[random.integers(len(spared))]
    elif fault.craft == "previous":
        if not above or above[-1].craft < 0:
            raise SettingsError(f'{key}.craft: "previous" needs a fault with a craft above it')
        victim = above[-1].craft
    else:
        victim = -1 if fault.craft is None else fault.craft
    if victim == fault.peer:
        raise SettingsError(f"{key}.peer: a craft has no link with itself")
    ticks = settings.ticks_in(at, None if fault.duration is None else at + fault.duration)
    return Fault(fault, ticks.start, victim, None if fault.duration is None else ticks.stop)
