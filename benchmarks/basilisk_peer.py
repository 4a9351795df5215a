"""The work of `spring-mesh-benchmark` in Basilisk, with one Python controller for each craft.

Prints JSON: the wall time of the flight, and each craft's final position about the centroid.
"""

import json
import time
from typing import Any

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.simulation import extForceTorque, gravityEffector, spacecraft, sphericalHarmonicsGravityModel
from Basilisk.utilities import SimulationBaseClass, macros

from orbitswarm.launch import load_scenario
from orbitswarm.protocol.maths import earth


class SpringDamper(sysModel.SysModel):
    def __init__(self, own: Any, others: list[Any], offsets: np.ndarray, stiffness: float, damping: float) -> None:
        super().__init__()
        self.own, self.others = own.addSubscriber(), [message.addSubscriber() for message in others]
        self.offsets, self.stiffness, self.damping = offsets, stiffness, damping
        self.out = messaging.CmdForceInertialMsg()

    def UpdateState(self, now: int) -> None:
        me, them = self.own(), [read() for read in self.others]
        stretch = np.array([state.r_BN_N for state in them]) - me.r_BN_N - self.offsets
        closing = np.array([state.v_BN_N for state in them]) - me.v_BN_N
        payload = messaging.CmdForceInertialMsgPayload()
        payload.forceRequestInertial = (self.stiffness * stretch.sum(0) + self.damping * closing.sum(0)).tolist()
        self.out.write(payload, now, self.moduleID)


def oblate_earth() -> Any:
    body = gravityEffector.GravBodyData()
    body.planetName, body.mu, body.radEquator, body.isCentralBody = "earth", earth.MU, earth.RADIUS, True
    model = sphericalHarmonicsGravityModel.SphericalHarmonicsGravityModel()
    model.muBody, model.radEquator, model.maxDeg = earth.MU, earth.RADIUS, 2
    model.cBar = [[1.0], [0.0, 0.0], [-earth.J2 / 5**0.5, 0.0, 0.0]]
    model.sBar = [[0.0], [0.0, 0.0], [0.0, 0.0, 0.0]]
    body.gravityModel = model
    return body


def main() -> None:
    scenario = load_scenario("spring-mesh-benchmark")
    law, mass = scenario.law.params, scenario.swarm.mass
    slots, reference = np.array(law["slots"]), scenario.environment.reference_orbit().state_eci()
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("swarm").addTask(simulation.CreateNewTask("tick", macros.sec2nano(scenario.tick)))
    gravity = oblate_earth()

    # Basilisk keeps no reference to its models, so these lists must outlive the flight.
    bodies, thrusters, controllers = [], [], []
    for craft in scenario.craft:
        body, thruster = spacecraft.Spacecraft(), extForceTorque.ExtForceTorque()
        body.hub.mHub = mass
        body.hub.r_CN_NInit = (reference[:3] + craft.position).tolist()
        body.hub.v_CN_NInit = reference[3:].tolist()
        body.gravField.gravBodies = spacecraft.GravBodyVector([gravity])
        body.addDynamicEffector(thruster)
        simulation.AddModelToTask("tick", body, 10)
        simulation.AddModelToTask("tick", thruster, 1)
        bodies.append(body)
        thrusters.append(thruster)
    for craft, body in enumerate(bodies):
        near = [first + second - craft for first, second in law["edges"] if craft in (first, second)]
        states = [bodies[other].scStateOutMsg for other in near]
        gains = mass * law["ks"], mass * law["kd"]
        controllers.append(SpringDamper(body.scStateOutMsg, states, slots[near] - slots[craft], *gains))
        thrusters[craft].cmdForceInertialInMsg.subscribeTo(controllers[-1].out)
        simulation.AddModelToTask("tick", controllers[-1], 5)

    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(scenario.duration))
    began = time.perf_counter()
    simulation.ExecuteSimulation()
    wall_seconds = time.perf_counter() - began
    positions = np.array([body.scStateOutMsg.read().r_BN_N for body in bodies])
    print(json.dumps({"wall_seconds": wall_seconds, "shape": (positions - positions.mean(axis=0)).tolist()}))


if __name__ == "__main__":
    main()
