"""Changes a law's force as little as leaves the craft room to stop short of all that it senses."""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.contract.briefing import Briefing, Safety
from ...protocol.contract.names import OVERRIDDEN
from ...protocol.maths.arrays import WIRE_FLOAT, Floats
from ...protocol.wire.frames import Sense
from ..api.observation import Observation
from ..api.outbox import Outbox
from .barrier import NOISE_SIGMAS, PLANNED_SHARE, Barrier, Bodies, keep_out_with_noise, lengths, right_of, to_surface
from .prediction import Prediction
from .projection import nearest_within, nearest_within_length

# Steering that starts again within this many steps is the same intervention.
_QUIET_STEPS = 10
_BREACH_SHARE = 0.99  # of keep_out
# A command that points at a body, to within this sine, is pushed aside by up to this share of what was taken from it.
_HEAD_ON_SINE, _SIDESTEP_SHARE = 0.5, 0.5
_SUM_POSITION_AND_VELOCITY = np.repeat(np.eye(2), 3, axis=0)


class SafetyFilter:
    def __init__(self, safety: Safety, briefing: Briefing, outbox: Outbox) -> None:
        self._safety, self._frame, self._outbox = safety, briefing.frame, outbox
        self._craft, self._period_s = briefing.craft, briefing.craft.period
        self._set_mass(briefing.craft.mass)
        self._keep_out_m = keep_out_with_noise(safety)
        self._fastest_rate = briefing.orbit.rate_at_perigee if briefing.orbit else 0.0
        self._quiet_steps = _QUIET_STEPS
        self._breached: set[str] = set()

    def apply(self, force: Sequence[float], sense: Sense, obs: Observation, share: float = 1.0) -> Sequence[float]:
        """`force` itself if that is safe, or else the one to hold. A burn lasts only a `share` of the period.

        `obs` has the filter's own sensors.
        """
        self._quiet_steps += 1
        if self._craft.spends_propellant:
            self._set_mass(self._craft.dry_mass + obs.propellant)
        if self._is_far_from_all(force, sense, obs):
            self._breached.clear()
            return force
        prediction, bodies, velocity, names = self._sensed(obs)
        command = share * self._limited(np.array(force) / self._mass)
        flown, obstructing = command, None
        if 0 < share < 1:
            # A short burn moves the craft sooner than its mean would, if held.
            burn_s, times = share * self._period_s, prediction.times
            lead_m = np.outer(_moved(times, burn_s) / share - _moved(times, self._period_s), command)
            obstructing = self._avoid(command, prediction, bodies._replace(path=bodies.path - lead_m))[1]
        if obstructing is not None or not 0 < share < 1:
            flown, row = self._avoid(command, prediction, bodies)
            obstructing = obstructing if row is None else row
        if obstructing is not None:
            self._report_steering(command, flown, names[obstructing])
        self._report_breaches(bodies, velocity, flown, names)
        return force if obstructing is None else (self._mass * flown).tolist()

    def _avoid(self, command: Floats, prediction: Prediction, bodies: Bodies) -> tuple[Floats, int | None]:
        """The nearest safe acceleration, and the row of the body that is most in the command's way, if any is."""
        barrier = Barrier(self._safety, self._period_s, prediction, bodies)
        if not (barrier.lines_of_sight @ command > barrier.facing_bounds).any():
            return command, None
        # No acceleration that the craft might end with can break the others.
        near = (barrier.facing_bounds < math.hypot(*command) + self._hardest()).nonzero()[0]
        normals, bounds = Barrier(self._safety, self._period_s, prediction, bodies.rows(near)).best_planes(command)
        excess = normals @ command - bounds
        if excess.max() <= 0:
            return command, None
        row = int(near[excess.argmax()])
        return self._steer(command, normals, bounds, barrier.lines_of_sight[row]), row

    def _set_mass(self, mass: float) -> None:
        self._mass = mass
        self._limit = None if self._craft.max_force is None else self._craft.max_force / mass

    def _limited(self, acceleration: Floats) -> Floats:
        """As the thrusters will give it."""
        if self._limit is None:
            return acceleration
        if not self._craft.thruster:
            return acceleration.clip(-self._limit, self._limit)
        length = math.hypot(*acceleration)
        return acceleration * (self._limit / length) if length > self._limit else acceleration

    def _hardest(self) -> float:
        """The most that the filter asks for along any line. A body that it cannot avoid must not outweigh the rest."""
        if self._limit is None:
            return self._safety.braking
        return self._limit if self._craft.thruster else math.sqrt(3) * self._limit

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
        if self._craft.thruster and self._limit is not None:
            return nearest_within_length(wanted, normals, bounds, self._limit)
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


def _moved(times: Floats, held_s: float) -> Floats:
    """By each time, for each m/s^2 that is held this long."""
    return 0.5 * (times**2 - np.maximum(times - held_s, 0.0) ** 2)
