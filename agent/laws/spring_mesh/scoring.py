"""The shape's error from truth, and eq. 20 and 22 beside what was flown."""

import math
from collections.abc import Mapping

import numpy as np

from ....protocol.maths import earth
from ....protocol.maths.arrays import Floats
from ... import Scorer, Setup, Truth
from ...toolkit.spacing import distances_within
from .forces import LEAST_SHARE, AvoidancePotential
from .graphs import Graph, edge_lengths, is_connected, mutual, planned_graph
from .layouts import slots_for
from .parameters import MeshParams, periods_in
from .predictions import holding_matrix, sag
from .topology import SWITCH_EVENT

# Every run begins with a few ticks of it, before the first packets arrive.
_NOTED_PERCENT_ON_SENSORS = 5


class _Comparison:
    """Flown vectors against predicted ones, in root mean square over craft and ticks."""

    def __init__(self) -> None:
        self._count = 0
        self._flown = self._predicted = self._difference = 0.0

    def add(self, flown: Floats, predicted: Floats) -> None:
        difference = flown - predicted
        self._count += len(flown)
        self._flown += float(np.vdot(flown, flown))
        self._predicted += float(np.vdot(predicted, predicted))
        self._difference += float(np.vdot(difference, difference))

    def figures(self, name: str) -> dict[str, float]:
        if not self._count:
            return {}
        figures = {name: math.sqrt(self._flown / self._count)}
        if self._predicted:
            figures[f"{name}_predicted"] = math.sqrt(self._predicted / self._count)
            figures[f"{name}_mismatch"] = 100 * math.sqrt(self._difference / self._predicted)
        return figures


class MeshScorer(Scorer):
    series = {
        "shape_error": "m",
        "shape_error_predicted": "m",
        "shape_error_rms": "m",
        "drift_speed": "m/s",
        "thrust": "m/s^2",
        "thrust_predicted": "m/s^2",
        "energy": "m^2/s^2",
        "energy_with_orbit": "m^2/s^2",
    }
    figures = {
        "steady_error": "m",
        "steady_error_predicted": "m",
        "steady_error_mismatch": "%",
        "steady_thrust": "m/s^2",
        "steady_thrust_predicted": "m/s^2",
        "steady_thrust_mismatch": "%",
        "switches": "",
        "on_own_sensors": "%",
    }
    headline = (
        "shape_error",
        "steady_error",
        "steady_error_predicted",
        "steady_thrust",
        "steady_thrust_predicted",
        "switches",
    )

    def __init__(self, params: MeshParams, setup: Setup) -> None:
        super().__init__(params, setup)
        self._all_slots = slots_for(params, setup.count)
        self._round_s = params.timing(setup.craft[0].period, setup.count, setup.radio).round
        self._ramp_end_s = params.ramp_end
        steady_after = setup.duration / 2 if params.steady_after is None else params.steady_after
        self._steady_after_s = max(steady_after, params.ramp_end)
        self._error, self._thrust = _Comparison(), _Comparison()
        self._switches, self._last_switch_round = 0, -1
        self._craft_ticks = self._craft_ticks_on_sensors = 0
        self._alive = b""
        self._neighbours: list[tuple[int, ...]] = []
        self._graph: Graph = {}
        self._springs = np.zeros((2, 0), int)  # the two ends of each, as rows among the living
        self._sag: Floats | None = None
        self._sag_is_stale = True
        self._avoidance = AvoidancePotential(params) if params.avoidance else None
        self._orbital_datum: float | None = None
        self.formed_within = self._formed_within()

    def measure(self, truth: Truth) -> Mapping[str, float]:
        if any(kind == SWITCH_EVENT for _, kind, _ in truth.events):
            round_now = periods_in(truth.t, self._round_s)
            self._switches += round_now != self._last_switch_round
            self._last_switch_round = round_now
        if (alive := truth.alive.tobytes()) != self._alive:
            self._alive, self._living, self._neighbours = alive, truth.alive.nonzero()[0], []
            self._orbital_datum = None
            if len(self._living):
                self._slots = self._all_slots[self._living] - self._all_slots[self._living].mean(axis=0)
        count = len(self._living)
        if not count:
            return {}
        if self.setup.radio:
            self._count_craft_on_sensors(truth)
        if truth.neighbours != self._neighbours:
            self._follow_graph(truth)
        position = truth.position.take(self._living, 0)
        error = position - self._slots
        error -= error.sum(axis=0) / count
        squares = np.vecdot(error, error)
        series = {"shape_error": math.sqrt(squares.max()), "shape_error_rms": math.sqrt(squares.sum() / count)}
        velocity = truth.velocity.take(self._living, 0)
        centre_velocity = velocity.sum(axis=0) / count
        velocity -= centre_velocity
        series["drift_speed"] = math.sqrt(np.vecdot(velocity, velocity).max())
        series["energy"] = self._energy(truth.t, position, error, velocity)
        # The theorem is for a shape that is fixed in inertial axes.
        if self.setup.orbit and self.setup.frame == "inertial":
            series["energy_with_orbit"] = series["energy"] + self._orbital_gain(truth, position, centre_velocity)
        # No thrust is applied at the last instant, so there is none to compare.
        thrust = None
        if truth.t < self.setup.duration:
            thrust = (truth.force / truth.mass[:, None]).take(self._living, 0)
            series["thrust"] = _rms(thrust)
        if truth.t >= self._ramp_end_s:
            self._predict(truth, error, thrust, series)
        return series

    def finish(self, metrics: Mapping[str, float | None]) -> Mapping[str, float | None]:
        figures = self._error.figures("steady_error") | self._thrust.figures("steady_thrust")
        return figures | {"switches": self._switches, "on_own_sensors": self._percent_on_sensors()}

    def notes(self) -> list[str]:
        notes = [
            "Shape error is the worst living craft's, about their centroid. Steady figures are rms over craft from "
            f"t = {self._steady_after_s:g} s, while the mesh is whole; the predicted ones are eq. 20 and 22."
        ]
        if (percent := self._percent_on_sensors() or 0.0) >= _NOTED_PERCENT_ON_SENSORS:
            notes.append(
                f"The radio did not carry the mesh: for {percent:.3g}% of the time a craft held a spring by its own "
                "sensors, as its measurements were too old."
            )
        return notes

    def _count_craft_on_sensors(self, truth: Truth) -> None:
        alive = truth.alive.tolist()
        for logged, neighbours in zip(truth.telemetry, truth.neighbours, strict=True):
            # A dead neighbour's silence is no fault of the radio's.
            if "gain_share" in logged and all(alive[other] for other in neighbours):
                self._craft_ticks += 1
                self._craft_ticks_on_sensors += logged["gain_share"] <= LEAST_SHARE

    def _percent_on_sensors(self) -> float | None:
        return 100 * self._craft_ticks_on_sensors / self._craft_ticks if self._craft_ticks else None

    def _follow_graph(self, truth: Truth) -> None:
        self._neighbours, self._sag_is_stale = list(truth.neighbours), True
        self._graph = mutual({craft: truth.neighbours[craft] for craft in self._living.tolist()})
        pairs = [(craft, other) for craft, others in self._graph.items() for other in others if craft < other]
        self._springs = self._living.searchsorted(np.reshape(pairs, (-1, 2)).T)

    def _energy(self, t: float, position: Floats, error: Floats, velocity: Floats) -> float:
        """Eq. 25 without the orbit: motion about the centroid, the springs and avoidance, for unit masses."""
        stretch = error.take(self._springs[0], 0) - error.take(self._springs[1], 0)
        energy = float(np.vdot(velocity, velocity) + self.params.ks_at(t) * np.vdot(stretch, stretch)) / 2
        if self._avoidance and len(near := distances_within(position, self._avoidance.reach_m)):
            energy += self._avoidance.total(near)
        return energy

    def _orbital_gain(self, truth: Truth, position: Floats, centre_velocity: Floats) -> float:
        """The rest of eq. 25, gravity's potential and the centroid's motion, since the last death or restart."""
        position_eci = position + truth.reference_eci[:3]
        inverse_radius = np.vecdot(position_eci, position_eci) ** -0.5
        potential = -earth.MU * float(inverse_radius.sum())
        if self.setup.gravity == "j2":
            sine = position_eci[:, 2] * inverse_radius
            potential += earth.MU * earth.J2 * earth.RADIUS**2 * float(inverse_radius**3 @ (1.5 * sine * sine - 0.5))
        velocity_eci = centre_velocity + truth.reference_eci[3:]
        energy = potential + len(position) * float(velocity_eci @ velocity_eci) / 2
        if self._orbital_datum is None:
            self._orbital_datum = energy
        return energy - self._orbital_datum

    def _predict(self, truth: Truth, error: Floats, thrust: Floats | None, series: dict[str, float]) -> None:
        if self._sag_is_stale:
            self._sag = sag(self._graph, self._slots) if is_connected(self._graph) else None
            self._sag_is_stale = False
        if self._sag is None:
            return
        setup, reference = self.setup, truth.reference_eci
        holding = np.zeros((3, 3))
        if setup.orbit:
            holding = holding_matrix(reference[:3], reference[3:], setup.gravity, setup.frame).T
        predicted_thrust = self._slots @ holding
        # Feed-forward takes the load off the springs, and eq. 20's error with it.
        predicted_error = self._sag @ (holding * (0.0 if self.params.feed_forward else -1 / self.params.ks))
        if setup.orbit:
            series["thrust_predicted"] = _rms(predicted_thrust)
            if not self.params.feed_forward:
                series["shape_error_predicted"] = math.sqrt(np.vecdot(predicted_error, predicted_error).max())
        if truth.t >= self._steady_after_s:
            self._error.add(error, predicted_error)
            if thrust is not None:
                self._thrust.add(thrust, predicted_thrust)

    def _formed_within(self) -> float | None:
        """Half as much again as the worst of eq. 20, but at least 1% of the shortest spring."""
        graph = planned_graph(self.params, self._all_slots)
        if not is_connected(graph):
            return None
        threshold_m = 0.01 * min(edge_lengths(graph, self._all_slots))
        if (orbit := self.setup.orbit) and not self.params.feed_forward:
            perigee_m = orbit.semi_major_axis * (1 - orbit.eccentricity)
            strongest_tide = (3 if self.setup.frame == "rtn" else 2) * earth.MU / perigee_m**3
            worst_sag = np.linalg.norm(sag(graph, self._all_slots), axis=1).max()
            threshold_m = max(threshold_m, 1.5 * strongest_tide * float(worst_sag) / self.params.ks)
        return threshold_m


def _rms(vectors: Floats) -> float:
    return math.sqrt(np.vdot(vectors, vectors) / len(vectors))
