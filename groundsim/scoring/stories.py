"""The story of each fault: who noticed, when the topology was whole again, and how the shape fared."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from ...protocol.contract.scorer import Truth
from ..geometry.pairs import count_pieces
from ..setup.fault_schedule import Fault
from ..world import World


@dataclass
class Story:
    """Times ending in `_after` are seconds from the fault. None means never, or no way to tell."""

    kind: str
    craft: int | None
    at: float
    until: float  # the topology and the shape are followed up to here
    detail: str
    unplanned: bool
    noticed_after: float | None = None
    whole_after: float | None = None
    worst_shape_error: float | None = None
    recovered_after: float | None = None
    wreck_approach: float | None = None
    most_pieces: int | None = None
    split: bool | None = None  # still in pieces at `until`
    collided_after: float | None = None  # of any craft up to `until`, and with this fault's wreck at any time
    first_collision: str | None = None
    collisions: int = 0


@dataclass(eq=False)
class _Case:
    """A story, and what is needed to go on telling it."""

    fault: Fault
    story: Story
    end_tick: float  # when the fault is over; a restart ends a death or a freeze
    last_silence_tick: float = math.inf  # a neighbour that times out later has some other cause
    broke_topology: bool = False

    def end_at(self, tick: int, delay_ticks: int) -> None:
        """A gap shows late, by the link's delay and the wait for the next packet, which is less than the gap."""
        self.end_tick = tick
        self.last_silence_tick = 2 * tick - self.fault.tick + delay_ticks


class FaultStories:
    def __init__(self, formed_within_m: float | None) -> None:
        self.formed_within_m = formed_within_m
        self.pieces: int | None = None
        """How many separate groups the flying craft form, or None if the law names no neighbours."""
        self._cases: list[_Case] = []
        self._open: list[_Case] = []
        self._unnoticed: list[_Case] = []
        self._deaths: dict[int, _Case] = {}
        self._silent_since_tick: dict[tuple[int, int], int] = {}  # by listener and sender
        self._whole = False
        self._surveyed_version = self._paired_version = -1
        self._never_paired: set[int] | None = None  # None until some craft names a neighbour

    def observe(self, world: World, truth: Truth, shape_error: float | None) -> None:
        for wreck, distance in world.proximity.to_wreck.items():
            story = self._deaths[wreck].story
            story.wreck_approach = min(distance, math.inf if story.wreck_approach is None else story.wreck_approach)
        if world.topology_version != self._paired_version:
            self._paired_version = world.topology_version
            self._find_pairs(truth.neighbours)
        if len(world.faults_begun) > len(self._cases):
            self._begin(world, world.faults_begun[len(self._cases) :])
        for craft, detail in world.proximity.collisions:
            self._count_collision(world, craft, detail)
        if not self._open:
            return
        if self._unnoticed and truth.events:
            self._take_notice(world.tick, truth)
        self.survey(world, truth)
        for case in self._open:
            self._follow(case, truth.t, shape_error)

    def survey(self, world: World, truth: Truth) -> None:
        """Whole means that the flying craft are one group, and that each hears every neighbour it names."""
        if self._never_paired is None or world.topology_version == self._surveyed_version:
            return
        self._surveyed_version = world.topology_version
        flying = [craft for craft, is_flying in enumerate(world.flying) if is_flying]
        named = {(craft, other) for craft in flying for other in truth.neighbours[craft]}
        working = {(a, b) for a, b in named if world.flying[b] and not world.channel.links.is_cut(b, a)}
        # A link takes both its ends, except where the law's links run one way, as they do to a leader.
        links = (link for link in working if link[::-1] in working or not self._never_paired.isdisjoint(link))
        self.pieces = count_pieces(flying, links)
        self._whole = self.pieces == 1 and working == named

    def stories(self, world: World) -> list[dict[str, Any]]:
        return [asdict(case.story) | {"noticing_measured": world.silence_is_reported} for case in self._cases]

    def _find_pairs(self, neighbours: list[tuple[int, ...]]) -> None:
        if self._never_paired is None and any(neighbours):
            self._never_paired = set(range(len(neighbours)))
        if self._never_paired:
            self._never_paired -= {a for a in self._never_paired for b in neighbours[a] if a in neighbours[b]}

    def _begin(self, world: World, faults: list[Fault]) -> None:
        # A story that has come right ends at the next fault, so that it is not blamed for that one too.
        self._open = [case for case in self._open if not self._has_come_right(case, world.tick)]
        delay_ticks = world.resolved.settings.tick_at(world.resolved.setup.delay) + 1
        for fault in faults:
            craft, unplanned = None if fault.craft < 0 else fault.craft, fault.settings.unplanned is not None
            case = _Case(fault, Story(fault.kind, craft, world.t, world.t, fault.describe(), unplanned), math.inf)
            if fault.end_tick is not None:
                case.end_at(fault.end_tick, delay_ticks)
            elif fault.kind == "kill":
                self._deaths[fault.craft] = case
            elif fault.kind == "restart":
                case.end_at(fault.tick, delay_ticks)
                for earlier in self._cases:
                    stopped_it = earlier.fault.craft == craft and earlier.fault.kind in ("kill", "freeze")
                    if stopped_it and earlier.end_tick > fault.tick:
                        earlier.end_at(fault.tick, delay_ticks)
                        case.last_silence_tick = max(case.last_silence_tick, earlier.last_silence_tick)
            self._cases.append(case)
            self._open.append(case)
            if fault.kind != "thruster":
                self._unnoticed.append(case)

    def _count_collision(self, world: World, craft: int, detail: str) -> None:
        hit = [wreck for wreck in self._deaths if wreck == craft or detail == f"with craft {wreck}"]
        for case in {*self._open, *(self._deaths[wreck] for wreck in hit if not world.alive[wreck])}:
            # The collision fell within the tick that has just ended, before any fault of this one.
            if case.fault.tick < world.tick:
                story = case.story
                story.collisions += 1
                if story.collisions == 1:
                    story.collided_after = round(world.t - story.at, 9)
                    story.first_collision = f"craft {craft} {detail}"

    def _has_come_right(self, case: _Case, tick: int) -> bool:
        story = case.story
        # A death lasts, but the swarm can get over it.
        in_force = case.end_tick > tick and story.kind != "kill"
        recovered = story.recovered_after is not None or self.formed_within_m is None
        return not in_force and recovered and (story.whole_after is not None or self.pieces is None)

    def _take_notice(self, tick: int, truth: Truth) -> None:
        """From the events of the other craft's neighbour tables."""
        for listener, kind, detail in truth.events:
            if kind not in ("silent", "heard") or not detail.isdecimal():
                continue
            sender = int(detail)
            if kind == "silent":
                self._silent_since_tick[listener, sender] = tick
            silent_since_tick = self._silent_since_tick.get((listener, sender), -1)
            for case in list(self._unnoticed):
                if silent_since_tick <= case.last_silence_tick and _shows(case.fault, listener, kind, sender):
                    case.story.noticed_after = round(truth.t - case.story.at, 9)
                    self._unnoticed.remove(case)

    def _follow(self, case: _Case, t: float, shape_error: float | None) -> None:
        story = case.story
        story.until, since = t, round(t - story.at, 9)
        if self.pieces is not None:
            if not self._whole and not case.broke_topology:
                case.broke_topology, story.whole_after = True, None
            elif self._whole and story.whole_after is None:
                story.whole_after = since
            story.most_pieces = max(self.pieces, story.most_pieces or 0)
            story.split = self.pieces > 1
        if shape_error is not None:
            story.worst_shape_error = max(shape_error, story.worst_shape_error or 0.0)
        if shape_error is None or self.formed_within_m is None or shape_error > self.formed_within_m:
            story.recovered_after = None
        elif story.recovered_after is None:
            story.recovered_after = since


def _shows(fault: Fault, listener: int, kind: str, sender: int) -> bool:
    if kind != ("heard" if fault.kind == "restart" else "silent"):
        return False
    return fault.cuts(sender, listener) if fault.kind in ("outage", "partition") else sender == fault.craft
