"""Passively safe e/i formation keeping (D'Amico and Montenbruck, 2006), by short burns, in rtn axes."""

import math

from orbitswarm.agent import Burn, Law, NeighbourTable, Pacer, Params, setting
from orbitswarm.agent.onboard import EciState, relative_orbit


class Chief(Law):
    """Coasts, and tells the others where it is."""

    sensors = ("orbit",)

    def start(self):
        self.pacer = Pacer(60.0)

    def step(self, obs):
        if self.pacer.is_due(obs.t):
            self.radio.publish("chief", (obs.position_eci, obs.velocity_eci))


class Deputy(Law):
    sensors = ("orbit", "propellant")

    class Params(Params):
        target: tuple[float, float, float, float, float, float] = setting(..., "m", "Relative elements to keep.")
        window: float = setting(5.0, "m", "An error smaller than this is left alone.", gt=0)
        settling: float = setting(30000.0, "s", "To close an error along the track.", gt=0)

    def start(self):
        self.radio.subscribe("chief", [0])
        self.heard = NeighbourTable(self, "chief", timeout=600.0)

    def step(self, obs):
        self.heard.update(obs)
        message, craft = self.heard.latest.get(0), self.briefing.craft
        if message is None:
            return None  # coasting is safe
        chief, own = EciState(message.sent_at, *message.payload), EciState(obs.t, obs.position_eci, obs.velocity_eci)
        orbit = relative_orbit(chief, own, self.briefing.gravity)
        da, dlambda, dex, dey, dix, diy = orbit.elements - self.params.target
        self.log(along_track_error=dlambda, e_error=math.hypot(dex, dey), i_error=math.hypot(dix, diy))

        n, cos, sin = orbit.mean_motion, math.cos(orbit.latitude), math.sin(orbit.latitude)

        def in_line(x, y):
            """A burn moves the e or i vector along (cos, sin). Twice an orbit, that is the error's own line."""
            return abs(x * sin - y * cos) <= 0.6 * n * craft.period * math.hypot(x, y)

        # A lower orbit gains along the track, so da is steered to what closes dlambda in the settling time.
        da = -(orbit.drift[1] + dlambda / self.params.settling) / (1.5 * n)
        # An along-track burn of 1 m/s changes da and the e vector by 2 / n metres. Half an orbit apart, two mend both.
        along = -(da + dex * cos + dey * sin) / 2 if in_line(dex, dey) else 0.0
        normal = -(dix * cos + diy * sin) if in_line(dix, diy) else 0.0
        along_speed = n * along / 2 if 2 * abs(along) > self.params.window else 0.0
        normal_speed = n * normal if abs(normal) > self.params.window else 0.0
        if not (speed := math.hypot(along_speed, normal_speed)):
            return None
        force, mass = craft.thruster.force, craft.dry_mass + obs.propellant
        direction = (0.0, along_speed / speed, normal_speed / speed)
        return Burn([force * part for part in direction], min(mass * speed / force, craft.period))
