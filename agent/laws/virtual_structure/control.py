"""One craft's step: move its own instance, keep that with its neighbours', and follow it."""

import math
from dataclasses import dataclass

from ....protocol.maths.ticks import TICK_SLACK, first_tick_at
from ... import Command, Law, Message, Observation, Ring
from .checks import check_setup
from .codec import TOPIC, Codec, Report
from .parameters import VirtualStructureParams
from .predictions import Predictor
from .scoring import VirtualStructureScorer
from .sending import SendRule
from .structure import STEADY, Instance, advance, gap, pull
from .supervisor import Supervisor
from .tracking import Tracker

# The share of a neighbour's braking that is passed on, for each hop or second, so that it dies out.
_BRAKING_KEPT = 0.95
# Feedback below this share of the goal damping is too gentle to upset a structure at full speed.
_GENTLE_SHARE = 0.1
# A gap between steps that is shorter than this share of the position loop's time constant leaves a craft on its slot.
_BRIEF_SHARE = 0.1


@dataclass(slots=True)
class _Neighbour:
    message: Message
    report: Report
    instance: Instance  # the report's, brought to time `t`
    t: float


class VirtualStructure(Law):
    sensors = ("position", "velocity", "attitude")
    Params = VirtualStructureParams
    Scorer = VirtualStructureScorer
    check = staticmethod(check_setup)
    params: VirtualStructureParams

    def start(self) -> None:
        params, briefing = self.params, self.briefing
        self._period_s = briefing.craft.period
        self._goals = params.goals()
        self._reach_m = params.reach_m()
        self._ring = Ring(self, TOPIC, params.timeout_s(self._period_s))
        self._codec = Codec(params)
        self._tracker = Tracker(params, briefing)
        self._predictor = Predictor(params, self._period_s, self._goal_at)
        self._send_rule = SendRule(params, self._predictor)
        self._supervisor = Supervisor(
            len(self._goals), len(briefing.roster), first_tick_at(params.switch_delay, briefing.tick)
        )
        self._neighbours: dict[int, _Neighbour] = {}
        # A restarted craft cannot know where the structure has got to, and must not drag it back to the start.
        self._instance = None if briefing.restarted else params.first_instance()
        self._acceleration = STEADY
        self._stepped_at: float | None = None
        self._tracking_time_s = 1 / math.sqrt(params.position_gain)
        self._catching_up_until = 0.0
        self._pattern = 0
        self._done_with: int | None = None

    def step(self, obs: Observation) -> Command | None:
        params, now = self.params, obs.t
        neighbours = [self._read(message, now) for message in self._ring.update(obs)]
        instance = self._own_instance(obs, neighbours)
        if instance is None:
            return None
        if (pattern := self._supervisor.pattern_at(obs.tick)) != self._pattern:
            self._pattern = pattern
            self.event("pattern", pattern)

        error = self._tracker.compare(obs, instance)
        braking = self._braking(now, error, neighbours)
        # More damping than one over the period would reverse the motion within a step.
        damping = params.goal_damping + min(params.feedback_gain * braking, 1 / self._period_s)
        acceleration = pull(instance, self._goals[pattern], params.goal_gain, damping)
        # Like is compared with like. Against our exact copy, a neighbour's rounding would hold us off the goal.
        codes = self._codec.quantise(instance)
        rounded = self._codec.restore(codes)
        for neighbour in neighbours:
            acceleration = pull(rounded, neighbour.instance, params.sync_gain, params.sync_damping, acceleration)
        self._instance, self._acceleration, self._stepped_at = instance, acceleration, now

        self._supervise(obs.tick, instance, error, neighbours)
        progress = self._supervisor.progress
        if self._send_rule.is_due(now, instance, progress, switch_pending=progress.epoch != pattern):
            self.radio.publish(TOPIC, self._codec.pack(codes, braking, progress), replace=True)
        self.log(instance=instance.flat(), damping=damping)
        return self._tracker.command(instance, acceleration)

    def _goal_at(self, t: float) -> Instance:
        return self._goals[self._supervisor.pattern_at(t / self.briefing.tick + TICK_SLACK)]

    def _read(self, message: Message, now: float) -> _Neighbour:
        neighbour = self._neighbours.get(message.sender)
        if neighbour is None or neighbour.message is not message:
            report = self._codec.unpack(message.payload)
            neighbour = self._neighbours[message.sender] = _Neighbour(message, report, report.instance, message.sent_at)
            self._supervisor.hear(report.progress)
        neighbour.instance, neighbour.t = self._predictor.treat(neighbour.instance, neighbour.t, now), now
        return neighbour

    def _own_instance(self, obs: Observation, neighbours: list[_Neighbour]) -> Instance | None:
        """Our instance now, or None while a restarted craft has heard nobody."""
        if self._instance is None:
            if not neighbours:
                return None
            freshest = max(neighbours, key=lambda neighbour: neighbour.message.sent_at)
            self._pattern = self._supervisor.pattern_at(obs.tick)
            self._catching_up_until = obs.t + self._tracking_time_s
            self.event("rejoin", f"from craft {freshest.message.sender}, in pattern {self._pattern}")
            return self._predictor.fly(freshest.report.instance, freshest.message.sent_at, obs.t)
        if self._stepped_at is None:
            return self._instance
        elapsed_s = obs.t - self._stepped_at
        if elapsed_s < 1.5 * self._period_s:
            return advance(self._instance, self._acceleration, elapsed_s)
        # After a freeze, the held acceleration would carry the instance far from the others.
        if elapsed_s > _BRIEF_SHARE * self._tracking_time_s:
            self._catching_up_until = obs.t + self._tracking_time_s
        return self._predictor.fly(self._instance, self._stepped_at, obs.t)

    def _braking(self, now: float, error: float, neighbours: list[_Neighbour]) -> float:
        """The tracking error to slow down for."""
        params, braking = self.params, error
        if now < self._catching_up_until:
            # The error of a craft that has been away would halt the structure faster than the others can follow.
            braking = 0.0
            if params.feedback_gain * error > _GENTLE_SHARE * params.goal_damping:
                self._catching_up_until = now + self._tracking_time_s
        if params.shared_braking:
            for neighbour in neighbours:
                kept = _BRAKING_KEPT ** max(1.0, now - neighbour.message.sent_at)
                braking = max(braking, kept * neighbour.report.braking)
        return braking

    def _supervise(self, tick: int, instance: Instance, error: float, neighbours: list[_Neighbour]) -> None:
        params, pattern = self.params, self._pattern
        if self._done_with != pattern:
            goal = self._goals[pattern]
            if (
                error >= params.arrival_error
                or gap(instance, goal, self._reach_m, params.lookahead) >= params.arrival_gap
            ):
                return
            self._done_with = pattern
            self.event("done", pattern)
        if self._supervisor.progress.epoch == pattern:
            all_heard = len(neighbours) == len(self._ring.neighbours)
            self._supervisor.count_done(tick, [each.report.progress for each in neighbours] if all_heard else [])
