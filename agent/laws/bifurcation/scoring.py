"""Sizes of the patterns as flown, beside what the theory predicts for each stage."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping

import numpy as np

from ....protocol.maths.arrays import Floats
from ... import Scorer, Setup, Truth
from ...toolkit.spacing import distances_within
from .field import steering_potential
from .parameters import BifurcationParams, Pattern
from .predictions import ForceBound, cluster_radii, critical_mu, equilibria, force_bound, well_radii

_COUNTED_REACH = 15  # in repulsion lengths; a pair's energy is then 3e-7 of its peak


def swarm_force_bound(pattern: Pattern, setup: Setup) -> ForceBound:
    """For the heaviest craft at the fastest start."""
    start_speed = float(np.linalg.norm(setup.velocity, axis=1).max())
    return force_bound(pattern, max(craft.mass for craft in setup.craft), start_speed)


class BifurcationScorer(Scorer):
    series = {
        "shape_error": "m",
        "mean_diameter": "m",
        "full_diameter": "m",
        "full_diameter_predicted": "m",
        "outer_diameter": "m",
        "outer_diameter_predicted": "m",
        "inner_diameter": "m",
        "inner_diameter_predicted": "m",
        "inner_count": "",
        "out_of_plane": "m",
        "force_predicted": "N",
        "separation_predicted": "m",
        "energy": "J",
    }
    headline = ("shape_error", "mean_diameter", "full_diameter", "out_of_plane")
    formed_within = 1.0

    def __init__(self, params: BifurcationParams, setup: Setup) -> None:
        super().__init__(params, setup)
        self._patterns = params.patterns()
        self._starts = [pattern.at for pattern in self._patterns]
        self._wells = [np.array(well_radii(pattern)) for pattern in self._patterns]
        self._bounds = [swarm_force_bound(pattern, setup) for pattern in self._patterns]
        self._clusters: dict[tuple[int, int], tuple[float, float]] = {}
        self._mass = max(craft.mass for craft in setup.craft)
        self._predictions = self._predict()
        self.figures = {name: unit for name, (_, unit) in self._predictions.items()}

    def measure(self, truth: Truth) -> Mapping[str, float]:
        bound = self._bounds[bisect_right(self._starts, truth.t) - 1]
        series = {"force_predicted": bound.total, "separation_predicted": bound.closest_approach}
        position = truth.position[truth.alive]
        x, y, z = position.T
        if not (count := len(x)):
            return series
        # At the instant when a stage begins, the shape is still the work of the one before.
        stage = max(bisect_left(self._starts, truth.t) - 1, 0)
        wells, from_axis = self._wells[stage], np.hypot(x, y)
        mean_radius = float(from_axis.sum()) / count
        if len(wells) == 1 and wells[0] == 0:
            mean_predicted, full_predicted = self._cluster(stage, count)
            squared_error = (mean_radius - mean_predicted) ** 2
            series["full_diameter_predicted"] = 2 * full_predicted
        else:
            misses = np.abs(from_axis - wells[:, None]).min(axis=0)
            squared_error = float(misses.dot(misses)) / count
            if len(wells) > 1:
                series |= _two_rings(from_axis, self._patterns[stage].radius, wells)
        series["shape_error"] = math.sqrt(squared_error + float(z.dot(z)) / count)
        series["mean_diameter"] = 2 * mean_radius
        series["full_diameter"] = 2 * float(from_axis.max())
        series["out_of_plane"] = float(np.abs(z).max())
        velocity, pattern = truth.velocity[truth.alive], self._patterns[stage]
        kinetic = truth.mass[truth.alive].dot(np.vecdot(velocity, velocity)) / 2
        steering = steering_potential(pattern, from_axis, z).sum()
        series["energy"] = float(kinetic + steering) + self._repulsive_energy(pattern, position)
        return series

    def finish(self, metrics: Mapping[str, float | None]) -> Mapping[str, float | None]:
        return {name: value for name, (value, _) in self._predictions.items()}

    def notes(self) -> list[str]:
        notes = []
        for pattern, bound in zip(self._patterns, self._bounds, strict=True):
            circles = ", ".join(
                f"{circle.radius:.4g} m ({'stable' if circle.stiffness >= 0 else 'unstable'})"
                for circle in equilibria(pattern)
            )
            notes.append(f"Stage {pattern.name}: equilibria at radius {circles}; force bound {bound.total:.3g} N.")
        return notes

    def _repulsive_energy(self, pattern: Pattern, position: Floats) -> float:
        """Counted from where the repulsion ends, so that it does not jump as a pair comes into range."""
        length = pattern.repulsion_length
        reach = min(_COUNTED_REACH * length, self.setup.radio_range or math.inf)
        heights = np.exp(distances_within(position, reach) / -length) - math.exp(-reach / length)
        return pattern.repulsion * float(heights.sum())

    def _cluster(self, stage: int, count: int) -> tuple[float, float]:
        """The mean and the greatest radius at which `count` craft come to rest."""
        if (stage, count) not in self._clusters:
            radii = cluster_radii(self._patterns[stage], count)
            self._clusters[stage, count] = float(radii.mean()), float(radii.max())
        return self._clusters[stage, count]

    def _predict(self) -> dict[str, tuple[float | None, str]]:
        """Each figure's value and unit."""
        figures: dict[str, tuple[float | None, str]] = {}
        for pattern, bound in zip(self._patterns, self._bounds, strict=True):
            stage = pattern.name
            figures[f"force_bound.{stage}"] = bound.total, "N"
            figures[f"force_bound_in_plane.{stage}"] = bound.in_plane, "N"
            figures[f"critical_mu.{stage}"] = critical_mu(pattern), ""
            for index, circle in enumerate(equilibria(pattern)):
                leading, _ = circle.eigenvalues(self._mass, pattern.damping)
                figures[f"equilibrium_radius.{stage}.{index}"] = circle.radius, "m"
                figures[f"stiffness.{stage}.{index}"] = circle.stiffness, "N/m"
                figures[f"growth_rate.{stage}.{index}"] = leading.real, "1/s"
                figures[f"frequency.{stage}.{index}"] = leading.imag, "rad/s"
        return figures


def _two_rings(from_axis: Floats, ridge_radius: float, wells: Floats) -> dict[str, float]:
    inside = from_axis < ridge_radius
    inner, outer = from_axis[inside], from_axis[~inside]
    series: dict[str, float] = {"inner_count": len(inner), "outer_diameter_predicted": 2 * float(wells[-1])}
    if wells[0] < ridge_radius:
        series["inner_diameter_predicted"] = 2 * float(wells[0])
    if len(inner):
        series["inner_diameter"] = 2 * float(inner.sum()) / len(inner)
    if len(outer):
        series["outer_diameter"] = 2 * float(outer.sum()) / len(outer)
    return series
