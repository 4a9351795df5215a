"""The scenario's faults, with their victims and times drawn and put on ticks."""

from dataclasses import dataclass
from itertools import chain

from ...protocol.maths.streams import stream
from ..config.fault import FaultSettings
from ..config.top_level import SettingsError, WorldSettings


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

    def headline(self, t: float) -> str:
        """A line for whoever watches the run, about a kill or a restart."""
        return f"t = {t:g} s: craft {self.craft} {'died' if self.kind == 'kill' else 'restarted'} ({self.describe()})"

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
        settings.check_ids(f"fault[{index}]", chain([fault.craft, fault.peer], *fault.groups or ()))
        if any(len(group) == settings.count for group in fault.groups or ()):
            raise SettingsError(f"fault[{index}].groups: one group holds every craft, so no link would be cut")
        random = stream(settings.seed, "fault", index)
        at = random.uniform(*fault.at) if isinstance(fault.at, tuple) else fault.at
        if fault.craft == "random":
            spared = sorted(set(range(settings.count)) - drawn - killed - {fault.peer})
            if not spared:
                raise SettingsError(f"fault[{index}].craft: the faults above have drawn or killed every craft")
            victim = spared[random.integers(len(spared))]
            drawn.add(victim)
        elif fault.craft == "previous":
            if not faults or faults[-1].craft < 0:
                raise SettingsError(f'fault[{index}].craft: "previous" needs a fault with a craft above it')
            victim = faults[-1].craft
        else:
            victim = -1 if fault.craft is None else fault.craft
        if victim == fault.peer:
            raise SettingsError(f"fault[{index}].peer: a craft has no link with itself")
        if fault.kind in ("kill", "restart"):
            (killed.add if fault.kind == "kill" else killed.discard)(victim)
        ticks = settings.ticks_in(at, None if fault.duration is None else at + fault.duration)
        faults.append(Fault(fault, ticks.start, victim, None if fault.duration is None else ticks.stop))
    return faults
