"""Changes a law's force as little as leaves the craft room to stop short of all that it senses."""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.contract.briefing import Briefing, Safety
from ...protocol.contract.names import OVERRIDDEN
from ...protocol.maths.arrays import WIRE_FLOAT, Floats
from ...protocol.maths.earth import MU
from ...protocol.wire.frames import Sense
from ..api.observation import Observation
from ..api.outbox import Outbox
from .barrier import NOISE_SIGMAS, PLANNED_SHARE, Barrier, Bodies, keep_out_with_noise, lengths, right_of, to_surface
from .prediction import Prediction
from .projection import nearest_within

# Steering that starts again within this many steps is the same intervention.
_QUIET_STEPS = 10
_BREACH_SHARE = 0.99  # of keep_out
# A command that points at a body, to within this sine, is pushed aside by up to this share of what was taken from it.
_HEAD_ON_SINE, _SIDESTEP_SHARE = 0.5, 0.5
_SUM_POSITION_AND_VELOCITY = np.repeat(np.eye(2), 3, axis=0)


class SafetyFilter:
    def __init__(self, safety: Safety, briefing: Briefing, outbox: Outbox) -> None:
        self._safety, self._frame, self._outbox = safety, briefing.frame, outbox
        self._mass, self._period_s = briefing.craft.mass, briefing.craft.period
        self._limit = None if briefing.craft.max_force is None else briefing.craft.max_force / self._mass
        self._keep_out_m = keep_out_with_noise(safety)
        self._fastest_rate = 0.0  # rad/s, of the orbit at its perigee
        if orbit := briefing.orbit:
            perigee_m = orbit.semi_major_axis * (1 - orbit.eccentricity)
            self._fastest_rate = math.sqrt(MU * (1 + orbit.eccentricity) / perigee_m**3)
        self._quiet_steps = _QUIET_STEPS
        self._breached: set[str] = set()

    def apply(self, force: Sequence[float], sense: Sense, obs: Observation) -> Sequence[float]:
        """The force to fly, which is `force` itself if that is safe. `obs` has the filter's own sensors."""
        self._quiet_steps += 1
        if self._is_far_from_all(force, sense, obs):
            self._breached.clear()
            return force
        command = np.array(force) / self._mass
        if self._limit is not None:
            command = command.clip(-self._limit, self._limit)
        prediction, bodies, velocity, names = self._sensed(obs)
        barrier = Barrier(self._safety, self._period_s, prediction, bodies)
        bounds, flown = barrier.facing_bounds, command
        if (barrier.lines_of_sight @ command > bounds).any():
            # No acceleration that the craft might end with can break the others.
            near = (bounds < math.hypot(*command) + self._hardest()).nonzero()[0]
            normals, bounds = Barrier(self._safety, self._period_s, prediction, bodies.rows(near)).best_planes(command)
            excess = normals @ command - bounds
            if excess.max() > 0:
                flown = self._steer(command, normals, bounds, barrier.lines_of_sight[near[excess.argmax()]])
                self._report_steering(command, flown, names[near[excess.argmax()]])
        self._report_breaches(bodies, velocity, flown, names)
        return force if flown is command else (self._mass * flown).tolist()

    def _hardest(self) -> float:
        """The most that the filter asks for along any line. A body that it cannot avoid must not outweigh the rest."""
        return self._safety.braking if self._limit is None else math.sqrt(3) * self._limit

    def _is_far_from_all(self, force: Sequence[float], sense: Sense, obs: Observation) -> bool:
        """A quick test that is enough: the nearest body, closing at the highest speed of any, leaves room to stop."""
        nearest_m, farthest_m, speed = math.inf, 0.0, 0.0
        if sense.contacts:
            rows = np.frombuffer(sense.contacts, WIRE_FLOAT).reshape(-1, 6)
            distances, speeds = (rows * rows).dot(_SUM_POSITION_AND_VELOCITY).T.tolist()
            nearest_m, farthest_m, speed = math.sqrt(min(distances)), math.sqrt(max(distances)), math.sqrt(max(speeds))
        rate, period_s, own_speed = self._fastest_rate, self._period_s, 0.0
        if sense.obstacles:
            _, position, velocity, half_sides = obs.obstacles
            nearest_m = min(nearest_m, lengths(to_surface(position, half_sides)).min())
            speed = max(speed, lengths(velocity).max())
            if rate:
                farthest_m, own_speed = max(farthest_m, math.hypot(*obs.position)), math.hypot(*obs.velocity)
        # Twice the tide and the Coriolis term as they are now, since both grow along a path.
        gravity = 2 * rate * (3 * rate * farthest_m + 2 * max(speed, own_speed))
        braking = 0.75 * PLANNED_SHARE * self._safety.braking - gravity
        push = min(math.hypot(*force) / self._mass, math.inf if self._limit is None else self._hardest())
        speed += NOISE_SIGMAS * self._safety.velocity_noise + (push + gravity) * period_s
        gap_m = nearest_m - self._keep_out_m - speed * period_s
        return nearest_m == math.inf or (braking > 0 and 2 * braking * gap_m > speed * speed)

    def _sensed(self, obs: Observation) -> tuple[Prediction, Bodies, Floats, list[str]]:
        """With each body's relative velocity, and its name."""
        craft, obstacles, in_orbit = obs.contacts, obs.obstacles, self._fastest_rate > 0
        orbit_eci = np.concatenate([obs.position_eci, obs.velocity_eci]) if in_orbit else None
        prediction = Prediction(self._period_s, orbit_eci, self._frame)
        relative = np.hstack([craft.position, craft.velocity])
        half_sides, path = np.zeros((len(relative), 3)), prediction.of_craft(relative)
        if len(obstacles.ids):
            more = np.hstack([obstacles.position, obstacles.velocity])
            own = np.concatenate([obs.position, obs.velocity]) if in_orbit else np.zeros(6)
            relative, half_sides = np.vstack([relative, more]), np.vstack([half_sides, obstacles.half_sides])
            path = np.vstack([path, prediction.of_obstacles(more, own)])
        names = [f"craft {i}" for i in craft.ids.tolist()] + [f"obstacle {i}" for i in obstacles.ids.tolist()]
        return prediction, Bodies(relative[:, :3], half_sides, path), relative[:, 3:], names

    def _steer(self, command: Floats, normals: Floats, bounds: Floats, line_of_sight: Floats) -> Floats:
        bounds = np.maximum(bounds, -self._hardest())
        wanted, ahead = command, float(command @ line_of_sight)
        if ahead > 0:
            # With no push to one side, two craft that meet head-on would face each other for ever.
            sine = math.sqrt(max(0.0, 1 - ahead**2 / float(command @ command)))
            taken = min(ahead, float((normals @ command - bounds).max()), self._hardest())
            sidestep = _SIDESTEP_SHARE * taken * max(0.0, 1 - sine / _HEAD_ON_SINE)
            wanted = command + sidestep * right_of(line_of_sight[None])[0]
        return nearest_within(wanted, normals, bounds, self._limit)

    def _report_steering(self, command: Floats, flown: Floats, name: str) -> None:
        if self._quiet_steps > _QUIET_STEPS:
            self._outbox.add_event("safety", f"steers clear of {name}")
        self._quiet_steps = 0
        changed, extra = math.dist(flown, command), math.hypot(*flown) - math.hypot(*command)
        self._outbox.add_event(OVERRIDDEN, f"{self._mass * changed!r} {self._mass * extra!r}")

    def _report_breaches(self, bodies: Bodies, velocity: Floats, flown: Floats, names: list[str]) -> None:
        """Once for each body that is inside the zone, or will be before the next step."""
        position, period_s = bodies.position, self._period_s
        # A fast pass can fall between any fixed times, so its closest is one of them.
        closest_s = (-np.vecdot(position, velocity) / np.maximum(np.vecdot(velocity, velocity), 1e-300)).clip(
            0, period_s
        )
        t = np.column_stack([closest_s, np.tile(np.linspace(0, period_s, 5), (len(names), 1))])[..., None]
        path = position[:, None] + t * (velocity[:, None] - 0.5 * t * flown)
        least_m = lengths(to_surface(path, bodies.half_sides[:, None])).min(axis=1)
        keep_out = self._safety.keep_out
        inside = {names[row]: least_m[row] for row in (least_m < keep_out).nonzero()[0]}
        self._breached &= inside.keys()
        for name, distance in inside.items():
            if distance < _BREACH_SHARE * keep_out and name not in self._breached:
                self._breached.add(name)
                self._outbox.add_event("safety_breach", f"cannot keep {keep_out:g} m from {name}")
