"""Judges the structure from the craft's true states and the instances that they log."""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ....protocol.maths import quaternions
from ....protocol.maths.arrays import Floats
from ... import Scorer, Setup, Truth
from ...onboard.orbital import OrbitalModel
from ...toolkit.vectors import dot, minus
from .algebra import Quaternion, angle_between, inverse, product, rotate, transform, unit
from .codec import Codec
from .parameters import VirtualStructureParams
from .predictions import Predictor
from .structure import STEADY, Instance, advance, slot_position, slot_velocity

# Of the time constant of a craft's position loop, which is the quickest thing scored: 1 s by default.
_SAMPLE_SHARE = 0.02
_ATTITUDE = slice(6, 10)


class VirtualStructureScorer(Scorer):
    series = {
        "shape_error": "m",
        "position_error": "m",
        "attitude_error": "rad",
        "relative_attitude_error": "rad",
        "distance_mismatch": "m",
        "disagreement": "",
        "goal_error": "m",
        "goal_error_predicted": "m",
        "turned": "deg",
        "energy": "",
    }
    figures = {
        "final_error": "m",
        "settling_time": "s",
        "switches": "",
        "first_switch": "s",
        "last_switch": "s",
        "switch_skew": "s",
        "switch_error": "m",
        "early_switches": "",
        "send_rate": "Hz",
        "estimated_bit_rate": "bit/s",
    }
    headline = (
        "shape_error_max",
        "position_error_max",
        "attitude_error_max",
        "disagreement_max",
        "final_error",
        "settling_time",
        "estimated_bit_rate",
        "payload_bit_rate",
        "offered_bit_rate",
    )
    params: VirtualStructureParams

    def __init__(self, params: VirtualStructureParams, setup: Setup) -> None:
        super().__init__(params, setup)
        self.formed_within = params.arrival_gap / 2
        self._first = params.first_instance()
        self._goals = params.goals()
        self._slots = np.array(params.slots)
        self._slot_attitudes = np.array([params.slot_attitude(craft) for craft in range(setup.count)])
        self._goal_slots = [self._slots_of(goal) for goal in self._goals]
        self._pattern = 0
        self._predictor = Predictor(params, setup.tick, lambda _: self._goals[self._pattern])
        self._predicted = self._first
        self._scale = self._first.scale
        self._orbital = OrbitalModel(setup)

        self._sample_every_s = _SAMPLE_SHARE / math.sqrt(params.position_gain) - setup.tick / 2
        self._sampled_at = self._now = 0.0
        self._sample: dict[str, float] = {}
        self._settled_at: float | None = None
        self._done_with = [-1] * setup.count
        self._switch_times: defaultdict[int, list[float]] = defaultdict(list)
        self._switch_errors: list[float] = []
        self._early_switches = 0

    def measure(self, truth: Truth) -> Mapping[str, float]:
        self._now = t = truth.t
        if truth.events or not t or t - self._sampled_at >= self._sample_every_s or t >= self.setup.duration:
            self._predicted = self._predictor.fly(self._predicted, self._sampled_at, t)
            self._follow_supervisor(truth)
            self._sample, self._sampled_at = self._take_sample(truth) if truth.alive.any() else {}, t
            if self._sample.get("goal_error", math.inf) >= self.params.arrival_gap:
                self._settled_at = None
            elif self._settled_at is None:
                self._settled_at = t
        return self._sample

    def finish(self, metrics: Mapping[str, float | None]) -> Mapping[str, float | None]:
        switches = [times for _, times in sorted(self._switch_times.items())]
        published, craft_seconds = metrics["packets_published"] or 0, self.setup.count * self._now
        return {
            "final_error": metrics["goal_error"],
            "settling_time": self._settled_at,
            "switches": len(switches),
            "first_switch": switches[0][0] if switches else None,
            "last_switch": switches[-1][0] if switches else None,
            "switch_skew": max((round(times[-1] - times[0], 9) for times in switches), default=None),
            "switch_error": max(self._switch_errors, default=None),
            "early_switches": self._early_switches,
            "send_rate": published / craft_seconds if craft_seconds else None,
            "estimated_bit_rate": 38 * self.params.bits * self._periodic_rate_hz(),
        }

    def notes(self) -> list[str]:
        triggered = ", the rate without event triggering" if self.params.trigger_gap else ""
        return [
            f"Bit rates are means per craft. The estimate is the paper's 38·B·L, with B = {self.params.bits} bits and "
            f"L = {self._periodic_rate_hz():.4g} Hz{triggered}: 19 numbers, counted once for each neighbour. "
            f"Here one packet of {Codec(self.params).numbers} numbers serves both neighbours and is counted once. "
            "Payload adds any braking and supervisor fields and the length prefix; offered is the total, "
            "with sender, time, topic and link.header."
        ]

    def _periodic_rate_hz(self) -> float:
        return sum(1 / self.params.send_interval_s(craft.period) for craft in self.setup.craft) / self.setup.count

    def _slots_of(self, instance: Instance) -> Floats:
        return np.array([slot_position(instance, slot) for slot in self.params.slots])

    def _follow_supervisor(self, truth: Truth) -> None:
        for craft, kind, detail in truth.events:
            if kind == "done":
                self._done_with[craft] = int(detail)
            elif kind == "pattern":
                pattern = int(detail)
                if pattern > self._pattern:
                    self._switch_errors.append(_farthest((truth.position - self._goal_slots[pattern - 1])[truth.alive]))
                    self._pattern = pattern
                    living = np.flatnonzero(truth.alive)
                    self._early_switches += any(self._done_with[other] < pattern - 1 for other in living)
                self._switch_times[pattern].append(truth.t)

    def _instances(self, truth: Truth, living: list[int]) -> dict[int, Instance]:
        """Each at this instant. A craft that is frozen, or restarted and still waiting, has none."""
        instances = {}
        for craft in living:
            properties, logged = self.setup.craft[craft], truth.telemetry[craft].get("instance")
            age_s = truth.t - truth.last_step[craft]
            if truth.t < properties.start:
                instances[craft] = self._first
            elif logged is not None and age_s < 2 * properties.period + self.setup.tick:
                instance = Instance.from_flat(logged.tolist())
                instances[craft] = advance(instance, STEADY, age_s) if age_s else instance
        return instances

    def _take_sample(self, truth: Truth) -> dict[str, float]:
        assert truth.attitude is not None
        alive, position = truth.alive, truth.position
        # The structure's attitude as each craft's own would have it.
        implied = quaternions.multiply(truth.attitude, quaternions.conjugate(self._slot_attitudes))
        sample = {
            "goal_error": _farthest((position - self._goal_slots[-1])[alive]),
            "goal_error_predicted": _farthest((self._slots_of(self._predicted) - self._goal_slots[-1])[alive]),
            "relative_attitude_error": 2 * math.acos(min(1.0, np.abs(implied[alive] @ implied[alive].T).min())),
        }
        points, attitudes = position.tolist(), implied.tolist()
        if instances := self._instances(truth, np.flatnonzero(alive).tolist()):
            slots = self.params.slots
            sample["position_error"] = max(
                math.dist(points[i], slot_position(own, slots[i])) for i, own in instances.items()
            )
            sample["attitude_error"] = max(angle_between(own.attitude, attitudes[i]) for i, own in instances.items())
            vectors = np.array([instance.flat() for instance in instances.values()])
            vectors[vectors[:, _ATTITUDE] @ vectors[0, _ATTITUDE] < 0, _ATTITUDE] *= -1
            mean = vectors.mean(axis=0)
            sample["disagreement"] = float(_lengths(vectors - mean).mean())
            common = Instance.from_flat(mean.tolist())
            sample["turned"] = math.degrees(angle_between(self._first.attitude, unit(common.attitude)))
            self._scale = common.scale
            sample["energy"] = self._tracking_energy(truth, instances) + self._ring_energy(list(instances.values()))
        wanted, actual = (self._slots * self._scale)[alive], position[alive]
        sample["shape_error"] = float(
            np.abs(_lengths(actual[:, None] - actual) - _lengths(wanted[:, None] - wanted)).max()
        )
        if rows := [row for row in self.params.equal_distances if all(alive[craft] for craft in row)]:
            sample["distance_mismatch"] = max(
                abs(math.dist(points[a], points[b]) - math.dist(points[c], points[d])) for a, b, c, d in rows
            )
        return sample

    def _tracking_energy(self, truth: Truth, instances: dict[int, Instance]) -> float:
        """The part of eq. 12 that is in each craft's errors against its own instance."""
        assert truth.attitude is not None and truth.angular_velocity is not None
        params, energy = self.params, 0.0
        positions, velocities = truth.position.tolist(), truth.velocity.tolist()
        attitudes, gyros = truth.attitude.tolist(), truth.angular_velocity.tolist()
        for craft, own in instances.items():
            slot, slot_attitude, inertia = (
                params.slots[craft],
                params.slot_attitude(craft),
                self.setup.craft[craft].inertia,
            )
            assert inertia
            spin = self._orbital.turning(truth.t, attitudes[craft], gyros[craft])[0]
            spin_error = minus(spin, rotate(inverse(slot_attitude), own.spin))
            mean_moment = (inertia[0][0] + inertia[1][1] + inertia[2][2]) / 3
            energy += (
                params.position_gain * math.dist(positions[craft], slot_position(own, slot)) ** 2 / 2
                + math.dist(velocities[craft], slot_velocity(own, slot)) ** 2 / 2
                + params.attitude_gain
                * mean_moment
                * _chord(attitudes[craft], product(own.attitude, slot_attitude)) ** 2
                + dot(spin_error, transform(inertia, spin_error)) / 2
            )
        return energy

    def _ring_energy(self, ring: list[Instance]) -> float:
        """The rest of eq. 12: each instance's motion, and its springs to the pattern and to the next on the ring."""
        params, goal = self.params, self._goals[self._pattern]
        # A ring of two has one link.
        links = pairwise([*ring, ring[0]] if len(ring) > 2 else ring)
        return (
            sum(math.hypot(*own.velocity, *own.spin, *own.scale_rate) ** 2 / 2 for own in ring)
            + params.goal_gain * sum(_spring_energy(own, goal) for own in ring)
            + params.sync_gain * sum(_spring_energy(own, following) for own, following in links)
        )


def _spring_energy(a: Instance, b: Instance) -> float:
    """For a gain of one."""
    return math.dist(a.position + a.scale, b.position + b.scale) ** 2 / 2 + 2 * _chord(a.attitude, b.attitude) ** 2


def _chord(a: Quaternion, b: Quaternion) -> float:
    """The distance between two quaternions, with their signs matched."""
    return 2 * math.sin(angle_between(a, b) / 4)


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def _farthest(offsets: Floats) -> float:
    return float(_lengths(offsets).max())
