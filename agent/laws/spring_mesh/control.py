"""The law that each craft flies."""

from collections.abc import Collection

from ... import Command, Contacts, Law, Observation, Vector
from .checks import check_setup
from .crosslink import Crosslink
from .forces import SensedSprings, Springs, avoidance, soften
from .graphs import planned_neighbours
from .layouts import RestOffsets, slots_for
from .parameters import MeshParams, periods_in
from .predictions import holding_matrix
from .scoring import MeshScorer
from .topology import LocalTopology, Topology, VotedTopology


class SpringMesh(Law):
    sensors = ("contacts", "radio")
    Params = MeshParams
    Scorer = MeshScorer
    check = staticmethod(check_setup)

    @classmethod
    def sensors_for(cls, params: MeshParams) -> Collection[str]:
        return (*cls.sensors, "orbit") if params.feed_forward else cls.sensors

    def start(self) -> None:
        params: MeshParams = self.params
        briefing = self.briefing
        slots = slots_for(params, len(briefing.roster))
        self._slot = slots[self.id]
        rest = RestOffsets(slots, self.id)
        fixed, by_radio = params.topology == "fixed", params.measurements == "radio"
        self._sensed_springs = None
        if fixed and not by_radio:
            self._sensed_springs = SensedSprings(params, rest, planned_neighbours(params, slots, self.id))
            return
        self._timing = timing = params.timing(briefing.craft.period, len(slots), briefing.radio)
        self._sends_due = -1
        self._springs = Springs(params, rest, capture_after_s=timing.timeout)
        self._crosslink = Crosslink(self, timing, measurements=by_radio, beacons=not fixed)
        if fixed:
            self._topology = Topology(self, self._crosslink, planned_neighbours(params, slots, self.id))
        elif params.topology == "local":
            self._topology = LocalTopology(self, self._crosslink, timing.round)
        else:
            self._topology = VotedTopology(self, self._crosslink, timing.round, rest)

    def step(self, obs: Observation) -> Command:
        params, briefing, contacts = self.params, self.briefing, obs.contacts
        ks = params.ks_at(obs.t)
        if springs := self._sensed_springs:
            if springs.look(contacts):
                self.set_neighbours(springs.in_range)
            x, y, z = springs.pull(contacts, ks)
        else:
            x, y, z = self._step_with_radio(obs, contacts, ks)
        if params.avoidance and (push := avoidance(params, contacts.position)):
            x, y, z = x + push[0], y + push[1], z + push[2]
        if params.feed_forward:
            matrix = holding_matrix(obs.position_eci, obs.velocity_eci, briefing.gravity, briefing.frame)
            holding = (matrix @ self._slot).tolist()
            x, y, z = x + holding[0], y + holding[1], z + holding[2]
        mass = briefing.craft.mass
        return Command((mass * x, mass * y, mass * z))

    def _step_with_radio(self, obs: Observation, contacts: Contacts, ks: float) -> Vector:
        t, topology, crosslink = obs.t, self._topology, self._crosslink
        by_radio = self.params.measurements == "radio"
        topology.update(obs, contacts)
        slow = self.briefing.radio is not None
        # A short queue keeps what is published first. So the rare beacon leads, and the rest draw lots.
        if slow:
            crosslink.send_beacon_if_due(t)
        if (due := periods_in(t, self._timing.send)) != self._sends_due:
            self._sends_due = due
            if shares_first := slow and self.rng.random() < 0.5:
                topology.send()
            if by_radio:
                crosslink.send_measurements(contacts)
            if not shares_first:
                topology.send()
        crosslink.send_beacon_if_due(t)
        neighbours, shares = topology.neighbours, None
        measurements = crosslink.received(neighbours, t) if by_radio else crosslink.sensed(neighbours, contacts)
        if slow and by_radio:
            sensed = crosslink.sensed(neighbours, contacts)
            measurements, shares = soften(self.params, self.briefing.craft.period, measurements, sensed)
            self.log(gain_share=min(shares.values(), default=1.0))
        pull = self._springs.pull(measurements, ks, t, shares)
        if isinstance(topology, VotedTopology):
            topology.damped += self._springs.damping_power * self.briefing.craft.period
        return pull
