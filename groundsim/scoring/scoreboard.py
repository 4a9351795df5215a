"""Turns the truth of every tick into series, metrics, fault stories and verdicts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...protocol.contract.scorer import Truth
from ...protocol.contract.settings import suggest
from ...protocol.maths.arrays import Floats
from ..config.top_level import SettingsError
from ..radio import information_age, traffic
from ..setup.resolved import ResolvedScenario
from ..world import World
from . import safety_account
from .expectations import Expected
from .law_scorer import LawScorer
from .measured_orbits import MISS_UNITS, MeasuredOrbits
from .stories import FaultStories

SERIES_UNITS = {
    "separation": "m",
    "wreck_separation": "m",
    "obstacle_clearance": "m",
    "force": "N",
    "delta_v": "m/s",
    **information_age.SERIES_UNITS,
}
METRIC_UNITS = {
    "closest_approach": "m",
    "closest_wreck_approach": "m",
    "closest_any_approach": "m",
    "closest_obstacle_approach": "m",
    "collisions": "",
    "delta_v_mean": "m/s",
    "delta_v_max": "m/s",
    "peak_force": "N",
    "peak_acceleration": "m/s^2",
    "peak_torque": "N m",
    "deaths": "",
    "restarts": "",
    "survivors": "",
    "pieces": "",
    **traffic.METRIC_UNITS,
}
PROPELLANT_UNITS = {"propellant_used_mean": "kg", "propellant_used_max": "kg"}


class Scoreboard:
    def __init__(self, resolved: ResolvedScenario) -> None:
        self._spends_propellant = any(craft.spends_propellant for craft in resolved.swarm.properties)
        self._safety = safety_account.SafetyAccount() if resolved.safety else None
        series_units = SERIES_UNITS | (safety_account.SERIES_UNITS if self._safety else {})
        metric_units = METRIC_UNITS | (safety_account.METRIC_UNITS if self._safety else {})
        metric_units |= PROPELLANT_UNITS if self._spends_propellant else {}
        self._measured = MeasuredOrbits(resolved.settings)
        if self._measured.by_tick:
            series_units, metric_units = series_units | MISS_UNITS, metric_units | MISS_UNITS
        self._law = law = LawScorer(resolved.new_scorer(), {*metric_units, *series_units, "missed_deadlines"})
        self.warnings = [
            f"law: its scorer's '{name}' is recorded as '{ours}', because a built-in name is like it"
            for name, ours in law.renamed.items()
        ]
        self.series_units = series_units | law.series
        peaks = {f"{name}_max": unit for name, unit in law.series.items()}
        self.metric_units = metric_units | peaks | law.series | law.figures
        self._expected = [Expected(expectation, resolved.settings) for expectation in resolved.settings.expect]
        self._windows = [expected for expected in self._expected if expected.expectation.statistic]
        self._check_expectations()
        self._stories = FaultStories(resolved.settings.record.formed_within or law.formed_within)

        self._delta_v = np.zeros(resolved.swarm.count)
        self._peak_force = 0.0
        self._peak_acceleration = np.zeros(resolved.swarm.count)
        self._peak_torque: float | None = None
        self._collisions = 0
        self._latest: Mapping[str, float] = {}
        self._low: dict[str, float] = {}
        self._high: dict[str, float] = {}
        self._ranges: dict[str, list[float]] = {}

    def observe(self, world: World, truth: Truth) -> None:
        series = {"force": 0.0, "delta_v": float(self._delta_v.sum()) / len(self._delta_v)}
        for span_s, applied, mass in world.thrusters.spans:
            force = _lengths(applied[:, :3])
            series["force"] = max(series["force"], float(force.max()))
            self._delta_v += force * span_s / mass
            np.maximum(self._peak_acceleration, force / mass, out=self._peak_acceleration)
            if truth.torque is not None:
                self._peak_torque = max(float(_lengths(applied[:, 3:]).max()), self._peak_torque or 0.0)
        self._peak_force = max(self._peak_force, series["force"])

        proximity = world.proximity
        self._collisions += len(proximity.collisions)
        if proximity.between_living < math.inf:
            series["separation"] = proximity.between_living
        if proximity.to_wreck:
            series["wreck_separation"] = min(proximity.to_wreck.values())
        if proximity.to_obstacle < math.inf:
            series["obstacle_clearance"] = proximity.to_obstacle
        series |= world.channel.information_age.measure(world.tick, truth.alive)
        if self._safety:
            series |= self._safety.observe(world, truth)
        if self._measured.by_tick:
            series |= self._measured.observe(world.tick, truth)
        series |= self._law.measure(truth)

        self._latest = series
        for name, value in series.items():
            span = self._ranges.get(name)
            if span is None:
                self._ranges[name] = [value, value]
            elif value < span[0]:
                span[0] = value
            elif value > span[1]:
                span[1] = value
        for window in self._windows:
            window.observe(world.tick, series)
        self._stories.observe(world, truth, series.get("shape_error"))

    def take_ranges(self) -> list[tuple[str, float | None, float, float]]:
        """Each series' name, its value now, and its least and greatest since the last call."""
        ranges, self._ranges = self._ranges, {}
        for name, (low, high) in ranges.items():
            self._low[name] = min(low, self._low.get(name, low))
            self._high[name] = max(high, self._high.get(name, high))
        return [(name, self._latest.get(name), low, high) for name, (low, high) in ranges.items()]

    def results(self, world: World, truth: Truth) -> dict[str, Any]:
        """The summary's figures. Call after the last `observe` and `take_ranges`."""
        self._stories.survey(world, truth)
        kinds = [fault.kind for fault in world.faults_begun]
        metrics: dict[str, float | None] = {
            "closest_approach": self._low.get("separation"),
            "closest_wreck_approach": self._low.get("wreck_separation"),
            "closest_any_approach": closest_m if (closest_m := world.proximity.closest_of_any) < math.inf else None,
            "closest_obstacle_approach": self._low.get("obstacle_clearance"),
            "collisions": self._collisions,
            "delta_v_mean": float(self._delta_v.mean()),
            "delta_v_max": float(self._delta_v.max()),
            "peak_force": self._peak_force,
            "peak_acceleration": float(self._peak_acceleration.max()),
            "peak_torque": self._peak_torque,
            "deaths": kinds.count("kill"),
            "restarts": kinds.count("restart"),
            "survivors": int(truth.alive.sum()),
            "pieces": self._stories.pieces,
            **world.channel.traffic.metrics(world.t),
            **world.channel.information_age.metrics(),
            **(self._safety.metrics() if self._safety else {}),
        }
        if self._measured.by_tick:
            metrics |= {name: self._high.get(name) for name in MISS_UNITS}
        used_kg = world.thrusters.tanks.used
        if self._spends_propellant:
            metrics |= dict(zip(PROPELLANT_UNITS, (float(used_kg.mean()), float(used_kg.max())), strict=True))
        for name in self._law.series:
            metrics[name] = self._latest.get(name)
            metrics.setdefault(f"{name}_max", self._high.get(name))
        metrics |= dict.fromkeys(self._law.figures) | self._law.finish(metrics)
        units = {name: self.metric_units[self._family(name)] for name in metrics}
        return {
            "metrics": metrics,
            "units": units | self.series_units,
            "headline": self._law.headline(),
            "notes": self._law.notes(),
            "expectations": [
                expected.result(world.tick, metrics, (units | self.series_units).get(expected.expectation.metric, ""))
                for expected in self._expected
            ],
            "faults": self._stories.stories(world),
            "formed_within": self._stories.formed_within_m,
            "delta_v": self._delta_v.tolist(),
            **({"propellant_used": used_kg.tolist()} if self._spends_propellant else {}),
            "traffic": world.channel.traffic.by_craft_and_topic(world.t),
        }

    def _family(self, metric: str) -> str:
        """The name under which a metric is declared: a topic's figure goes under the total's."""
        family = metric.partition(".")[0]
        return family if family in traffic.PER_TOPIC_METRICS else metric

    def _check_expectations(self) -> None:
        for index, expected in enumerate(self._expected):
            name, statistic = expected.expectation.metric, expected.expectation.statistic
            known = self.series_units if statistic else self.metric_units
            if (name if statistic else self._family(name)) not in known:
                kind = "series" if statistic else "metric"
                raise SettingsError(f"expect[{index}].metric: there is no {kind} '{name}'; {suggest(name, known)}")


def _lengths(vectors: Floats) -> Floats:
    """Without squaring, which would overflow long before the length does."""
    return np.hypot.reduce(vectors, axis=1)
