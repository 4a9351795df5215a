"""The truth as a state machine: Acts in, Senses out, with no sockets, clock or files.

Each tick the loop calls `begin_tick`, `sense`, `apply` and `advance`. A death that a shell sees on the way
goes to `unplanned` before `apply`, and then has the same effect as one scheduled for that tick.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from ..protocol.contract.briefing import Briefing
from ..protocol.contract.names import OVERRIDDEN, WATCHING, WORLD_EVENTS, as_laws_own
from ..protocol.contract.scorer import Truth
from ..protocol.maths.arrays import WIRE_FLOAT, Floats
from ..protocol.maths.ticks import time_of
from ..protocol.wire.frames import Act, Sense
from .physics.disturbance import Disturbance
from .physics.proximity import Proximity
from .physics.rotation import Rotation
from .physics.sensors import Sensors
from .physics.thrusters import Thrusters
from .physics.translation import Translation
from .radio.channel import Channel
from .setup.fault_schedule import Fault
from .setup.resolved import ResolvedScenario

_ENDINGS = {"freeze": "thaw", "outage": "outage_end", "partition": "heal", "thruster": "thruster_end"}


class World:
    def __init__(self, resolved: ResolvedScenario, channel: Channel | None = None) -> None:
        self.resolved = resolved
        settings, swarm, count = resolved.settings, resolved.swarm, resolved.swarm.count
        self.tick = 0
        self.t = 0.0
        self.last_tick = settings.last_tick
        self._tick_s = settings.tick

        self._translation = Translation(settings.environment, swarm)
        self._rotation = None
        if any(swarm.inertia):
            self._rotation = Rotation(swarm, self._translation.scenario_basis())
        self._sensors = Sensors(settings.sensors, resolved.sensors, resolved.obstacles, settings.seed)
        bound = settings.environment.disturbance
        self._disturbance = Disturbance(bound, count, settings.seed) if bound else None
        self.thrusters = Thrusters(swarm, settings.tick, settings.seed)
        self.channel = channel or Channel(settings)
        self.proximity = Proximity(swarm.radius, resolved.obstacles)

        self.alive = np.ones(count, dtype=bool)
        self.flying = [False] * count  # alive, started and not frozen
        self._lives = [0] * count
        self._next_step = list(swarm.start_ticks)
        self._inboxes: list[list[bytes]] = [[] for _ in range(count)]
        self._neighbours: list[tuple[int, ...]] = [()] * count
        self._telemetry: list[dict[str, Any]] = [{} for _ in range(count)]
        self.newly_logged: set[tuple[int, str]] = set()
        """Each craft and telemetry name with a value that the recorder has not taken."""
        self._last_step = [0.0] * count
        self._events = [(craft, "join", "") for craft in range(count)]

        self._starting: defaultdict[int, list[int]] = defaultdict(list)
        for craft, tick in enumerate(swarm.start_ticks):
            self._starting[tick].append(craft)
        self._scheduled: defaultdict[int, list[Fault]] = defaultdict(list)
        for fault in resolved.faults:
            if fault.covers_a_tick:
                self._scheduled[fault.tick].append(fault)
        self._lasting: list[Fault] = []
        self.faults_begun: list[Fault] = []
        """Every fault so far that had an effect, unplanned ones included."""
        self.silence_is_reported = False
        """Whether the law says when a neighbour falls silent. If not, nobody can tell who noticed a fault."""
        self.overrides: dict[int, str] = {}
        """For each craft whose held command is its safety filter's, what the filter said of it."""
        self.topology_version = 0
        """Changes whenever a craft's neighbours, a link's outage or `flying` does."""

        self._hash = hashlib.sha256()
        self._states = self._translation.in_scenario_axes()
        self._sweep(self._translation.state[1:], self._states, 0.0, 0.0)
        self._seal_state()

    @property
    def digest(self) -> str:
        """A hash over the truth states of every tick so far."""
        return self._hash.hexdigest()

    def briefing(self, craft: int) -> Briefing:
        return self.resolved.briefing(craft, self._lives[craft])

    def begin_tick(self) -> list[Fault]:
        """Start and end this tick's faults. Returns the kills and restarts, for the shell to carry out."""
        for craft in self._starting.pop(self.tick, ()):
            self._update_flying(craft)
        for fault in [fault for fault in self._lasting if fault.end_tick == self.tick]:
            self._lasting.remove(fault)
            self._events.append((fault.craft, _ENDINGS[fault.kind], fault.describe()))
            self._apply_lasting(fault, begun=False)
        due = self._scheduled.pop(self.tick, ())
        return [fault for fault in due if self._begin(fault) and fault.kind in ("kill", "restart")]

    def unplanned(self, fault: Fault) -> None:
        """A fault at this tick that the scenario did not schedule. Only a kill may come after `sense`."""
        self._begin(fault)

    def snapshot(self) -> dict[str, Any]:
        """This tick and its faults as plain data, for whoever watches. Taking it changes nothing."""
        return {
            "t": self.t,
            "position": self._states[:, :3].tolist(),
            "attitude": None if self._attitudes is None else self._attitudes[:, :4].tolist(),
            "alive": self.alive.tolist(),
            "neighbours": self._neighbours,
            "obstacles": self.resolved.obstacles.rows_at(self.t).tolist(),
            "lasting": [fault.event for fault in self._lasting],
            "latest": [(time_of(fault.tick, self._tick_s), *fault.event) for fault in self.faults_begun[-20:]],
        }

    def sense(self, busy: Collection[int] = ()) -> Iterator[tuple[int, Sense]]:
        """A Sense for each craft that steps now. A `busy` craft misses its step and keeps its inbox."""
        tick, flying, inboxes, next_step = self.tick, self.flying, self._inboxes, self._next_step
        for craft, arrivals in self.channel.arriving(tick).items():
            if flying[craft]:
                inboxes[craft] += [arrival[0] for arrival in arrivals]
        due = [craft for craft, at in enumerate(next_step) if at <= tick and flying[craft] and craft not in busy]
        if not due:
            return
        periods = self.resolved.swarm.period_ticks
        inertial, tanks_kg = self._translation.state, self.thrusters.tanks.propellant
        readings = self._sensors.read(due, self._states, self._attitudes, inertial, tanks_kg, self.t)
        for craft, reading in zip(due, readings, strict=True):
            packets = tuple(inboxes[craft])
            inboxes[craft].clear()
            next_step[craft] = tick + periods[craft]
            yield craft, Sense(tick, *reading, packets)

    def apply(self, acts: Iterable[tuple[int, Act]]) -> Truth:
        """Take this tick's answers, in craft order whatever order they came in."""
        acts = sorted((pair for pair in acts if self.flying[pair[0]]), key=lambda pair: pair[0])
        channel = self.channel
        channel.begin_tick(self.tick, self._states[:, :3], self.flying, self._translation.state[0])
        for craft, act in acts:
            self.thrusters.command(craft, act.command)
            self._last_step[craft] = self.t
            self.overrides.pop(craft, None)
            if act.subscriptions is not None:
                channel.subscribe(craft, act.subscriptions)
            if act.neighbours is not None or act.telemetry or act.events:
                self._take_reports(craft, act)
        for craft, act in acts:
            for packet in act.packets:
                channel.publish(craft, act.tick, *packet)
        channel.end_tick(self.flying)
        self.thrusters.apply(self.flying)
        spans = self.thrusters.spans
        if len(spans) == 1:
            return self._truth(spans[0].applied)
        return self._truth(np.sum([span.applied * (span.seconds / self._tick_s) for span in spans], axis=0))

    def advance(self) -> None:
        """Fly to the next tick under the forces that `apply` settled."""
        disturbance = self._disturbance and self._disturbance.at(self.tick)
        has_obstacles = self.resolved.obstacles.count  # only they need the scenario's axes within a tick
        self.proximity.begin_tick()
        translation, t, inertial_before = self._translation, self.t, self._translation.state[1:]
        for span_s, applied, mass in self.thrusters.spans:
            push = applied[:, :3] / mass[:, None]
            if disturbance is not None:
                push += disturbance
            for step_s in translation.fly(t, span_s, push, mass):
                states_before = self._states
                if has_obstacles:
                    self._states = translation.in_scenario_axes()
                self._sweep(inertial_before, states_before, t, step_s)
                t, inertial_before = t + step_s, translation.state[1:]
                if self._rotation:
                    self._rotation.follow_axes(translation.scenario_basis())
            if self._rotation:
                self._rotation.advance(applied[:, 3:], span_s)
        if not has_obstacles:
            self._states = translation.in_scenario_axes()
        while self.thrusters.tanks.emptied:
            craft, into_tick_s = self.thrusters.tanks.emptied.pop(0)
            self._events.append((craft, "empty", f"at t = {self.t + into_tick_s:.10g} s"))
        self.tick += 1
        self.t = time_of(self.tick, self._tick_s)
        self._seal_state()

    def close(self) -> Truth:
        """The truth at the tick where the run ends. No command is applied there."""
        self.channel.begin_tick(self.tick, self._states[:, :3], self.flying, self._translation.state[0])
        self.channel.close()
        self.thrusters.spans = []
        return self._truth(np.zeros((len(self.alive), 6)))

    def reference_acceleration_eci(self) -> Floats:
        return self._translation.reference_acceleration()

    def _truth(self, applied: Floats) -> Truth:
        events, self._events = self._events, []
        attitudes = self._attitudes
        applied.flags.writeable = self.alive.flags.writeable = False
        return Truth(
            self.t,
            self._states[:, :3],
            self._states[:, 3:],
            applied[:, :3],
            self.alive,
            None if attitudes is None else attitudes[:, :4],
            None if attitudes is None else attitudes[:, 4:],
            None if attitudes is None else applied[:, 3:],
            self._translation.state[0],
            self._neighbours,
            self._telemetry,
            self._last_step,
            events,
            self._mass,
        )

    def _seal_state(self) -> None:
        """Seal the state of a new tick: hash it, and keep a scorer from changing it."""
        self._translation.state.flags.writeable = self._states.flags.writeable = False
        self._hash.update(self._translation.state.data)
        self._mass = self.thrusters.tanks.mass
        self._mass.flags.writeable = False
        self._attitudes = None
        if self._rotation:
            self._rotation.state.flags.writeable = False
            self._hash.update(self._rotation.state.data)
            self._attitudes = self._rotation.in_scenario_axes()
            self._attitudes.flags.writeable = False
        self._events += [(craft, "collision", detail) for craft, detail in self.proximity.collisions]

    def _sweep(self, inertial_before: Floats, states_before: Floats, t_before: float, step_s: float) -> None:
        self.proximity.sweep_craft(inertial_before, self._translation.state[1:], step_s, self.alive)
        if self.resolved.obstacles.count:
            self.proximity.sweep_obstacles(states_before, self._states, t_before, step_s, self.alive)

    def _take_reports(self, craft: int, act: Act) -> None:
        for kind, detail in act.events:
            self.silence_is_reported |= kind in (WATCHING, "silent")
            if kind == OVERRIDDEN:
                self.overrides[craft] = detail
            elif kind != WATCHING:
                # Our own agents have renamed these already, but one in another language may not have.
                self._events.append((craft, as_laws_own(kind) if kind in WORLD_EVENTS else kind, detail))
        if act.neighbours is not None:
            self._set_neighbours(craft, tuple(other for other in act.neighbours if other < len(self.flying)))
        for name, value in (act.telemetry or {}).items():
            self._telemetry[craft][name] = np.frombuffer(value, WIRE_FLOAT) if type(value) is bytes else float(value)
            self.newly_logged.add((craft, name))

    def _set_neighbours(self, craft: int, neighbours: tuple[int, ...]) -> None:
        if neighbours != self._neighbours[craft]:
            self._neighbours[craft] = neighbours
            self._events.append((craft, "neighbours", " ".join(map(str, neighbours))))
            self.topology_version += 1

    def _begin(self, fault: Fault) -> bool:
        """False for a kill of a craft that is already dead."""
        craft = fault.craft
        if fault.kind == "kill" and not self.alive[craft]:
            return False
        self.faults_begun.append(fault)
        self._events.append(fault.event)
        if fault.kind in _ENDINGS:
            self._lasting.append(fault)
            self._apply_lasting(fault, begun=True)
            return True
        # A copy, because the recorder still holds the array of earlier ticks.
        self.alive = self.alive.copy()
        self.alive[craft] = fault.kind == "restart"
        self.thrusters.cut(craft)
        self.channel.drop_queue(craft)
        self._inboxes[craft].clear()
        self._telemetry[craft] = {}
        self._set_neighbours(craft, ())
        if fault.kind == "restart":
            self._lives[craft] += 1
            self._sensors.restart(craft, self._lives[craft])
            self._next_step[craft] = self.tick
            # A freeze stops one process, so a fresh one is free of it.
            self._lasting = [f for f in self._lasting if (f.kind, f.craft) != ("freeze", craft)]
        self._update_flying(craft)
        return True

    def _apply_lasting(self, fault: Fault, begun: bool) -> None:
        if fault.kind == "freeze":
            self._update_flying(fault.craft)
        elif fault.kind == "thruster":
            (self.thrusters.begin_fault if begun else self.thrusters.end_fault)(fault)
        else:
            self.channel.links.set_cuts([f for f in self._lasting if f.kind in ("outage", "partition")])
            self.topology_version += 1

    def _update_flying(self, craft: int) -> None:
        frozen = any(fault.kind == "freeze" and fault.craft == craft for fault in self._lasting)
        started = self.tick >= self.resolved.swarm.start_ticks[craft]
        self.flying[craft] = bool(self.alive[craft]) and started and not frozen
        if not self.flying[craft]:
            self.thrusters.cut(craft)
            self.overrides.pop(craft, None)
        self.topology_version += 1
