"""The straight path between two craft at this tick: its length, and whether the Earth is in the way."""

import math
from functools import cached_property

import numpy as np

from ...protocol.maths import earth
from ...protocol.maths.arrays import Floats
from ..config.top_level import WorldSettings


class Paths:
    def __init__(self, settings: WorldSettings) -> None:
        self._in_orbit = settings.environment.gravity != "none"
        self._in_rtn = settings.environment.frame == "rtn"
        self._blocking_radius_m = earth.RADIUS + settings.link.grazing_height_m()
        self._position: Floats = np.zeros((settings.count, 3))
        self._points: list[list[float]] = []
        self._reference_eci: Floats | None = None

    def move(self, position: Floats, reference_eci: Floats | None) -> None:
        self._position, self._points, self._reference_eci = position, [], reference_eci
        vars(self).pop("earth_centre", None)

    @cached_property
    def earth_centre(self) -> list[float] | None:
        """In scenario axes, until the next `move`. None while no path can come near the Earth."""
        if not self._in_orbit or self._reference_eci is None:
            return None
        x, y, z = self._reference_eci[:3].tolist()
        radius_m = math.hypot(x, y, z)
        # A swarm that fits in a ball clear of the Earth, as nearly all do, is spared the test of each path.
        if math.sqrt(3) * np.abs(self._position).max() < radius_m - self._blocking_radius_m:
            return None
        return [-radius_m, 0.0, 0.0] if self._in_rtn else [-x, -y, -z]

    def length(self, first: int, second: int) -> float:
        points = self._points = self._points or self._position.tolist()
        return math.dist(points[first], points[second])

    def is_behind_earth(self, first: int, second: int) -> bool:
        if self.earth_centre is None:
            return False
        length_m, centre = self.length(first, second), self.earth_centre
        start, end = self._points[first], self._points[second]
        # The point of the path that is nearest to the centre, as a share of the way along it.
        along = sum((c - a) * (b - a) for a, b, c in zip(start, end, centre, strict=True))
        share = min(1.0, max(0.0, along / length_m / length_m)) if length_m else 0.0
        nearest = [a + share * (b - a) for a, b in zip(start, end, strict=True)]
        return math.dist(nearest, centre) < self._blocking_radius_m
