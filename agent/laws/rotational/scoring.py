"""Judges the shape from truth, against the ground's own copy of the leader."""

import math
from collections.abc import Mapping
from itertools import combinations, compress, starmap

from ... import Scorer, Setup, Truth, Vector
from ...toolkit.vectors import dot, minus, unit
from .leader import ARRIVAL_M, Leader
from .parameters import RotationalParams
from .predictions import ideal_distances, resting_radius

# The swarm counts as formed within this share of the radius, beyond the error that it has at rest.
_FORMED_SHARE = 1 / 60


class RotationalScorer(Scorer):
    series = {
        "shape_error": "m",
        "radius_error": "m",
        "radius_error_predicted": "m",
        "pair_error": "m",
        "pair_error_predicted": "m",
        "goal_distance": "m",
    }
    figures = {"arrival_time": "s"}
    headline = ("shape_error", "radius_error", "pair_error", "goal_distance", "arrival_time")

    def __init__(self, params: RotationalParams, setup: Setup) -> None:
        super().__init__(params, setup)
        self._leader = Leader(params, setup.obstacles, setup.tick)
        self._axis = unit(params.ring_axis)
        self._arrived_at: float | None = None
        self._count = 0
        if params.shape == "solo":
            self.headline = ("goal_distance", "arrival_time")
        else:
            self._expect(setup.count)
            self.formed_within = max(self._predicted.values()) + _FORMED_SHARE * params.radius

    def measure(self, truth: Truth) -> Mapping[str, float]:
        living = list(compress(truth.position.tolist(), truth.alive.tolist()))
        if not living:
            self._arrived_at = None
            return {}
        params = self.params
        if params.shape == "solo":
            series = {}
            goal_distance = max(math.dist(position, params.goal) for position in living)
        else:
            series = self._shape_errors(living, self._leader.state_at(round(truth.t / self.setup.tick))[0])
            centre = [sum(axis) / len(living) for axis in zip(*living, strict=True)]
            goal_distance = math.dist(centre, params.goal)
        if goal_distance > ARRIVAL_M:
            self._arrived_at = None
        elif self._arrived_at is None:
            self._arrived_at = truth.t
        series["goal_distance"] = goal_distance
        return series

    def finish(self, metrics: Mapping[str, float | None]) -> Mapping[str, float | None]:
        return {"arrival_time": self._arrived_at}

    def _shape_errors(self, living: list[Vector], leader: Vector) -> dict[str, float]:
        if len(living) != self._count:
            self._expect(len(living))
        radius_error = max(abs(math.dist(position, leader) - self.params.radius) for position in living)
        errors = {"radius_error": radius_error}
        if self._ideal:
            # No craft has a slot, so the distances are matched by rank.
            distances = sorted(starmap(math.dist, combinations(living, 2)))
            errors["pair_error"] = max(abs(got - ideal) for got, ideal in zip(distances, self._ideal, strict=True))
        off_plane = 0.0
        if self.params.shape == "ring":
            off_plane = max(abs(dot(minus(position, leader), self._axis)) for position in living)
        return {"shape_error": max(off_plane, *errors.values()), **errors, **self._predicted}

    def _expect(self, count: int) -> None:
        self._count = count
        self._ideal = ideal_distances(self.params, count)
        swelling = max(0.0, resting_radius(self.params, count) - self.params.radius)
        self._predicted = {"radius_error_predicted": swelling}
        if self._ideal:
            self._predicted["pair_error_predicted"] = self._ideal[-1] * swelling / self.params.radius
