"""The point that the scenario's axes ride on: where it starts, how it falls, and the starts given by an orbit."""

import math
from collections.abc import Sequence

import numpy as np

from ...protocol.maths import earth, elements
from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import RtnAxes
from ..config.orbit import FARTHEST_M
from ..config.swarm import CraftSettings
from ..config.top_level import SettingsError, WorldSettings
from ..earth.earth_forces import EarthForces, true_equator_to_gcrf

_NO_AREA = np.zeros(1)


class ReferencePoint:
    """In free space it has no `orbit`, and stays at the origin."""

    def __init__(self, settings: WorldSettings) -> None:
        environment = settings.environment
        self.oblate, self._rotating = environment.oblate, environment.frame == "rtn"
        self.earth_forces: EarthForces | None = None
        self.equator_to_inertial = np.eye(3)
        """From the axes that given elements refer to."""
        if model := environment.full_model:
            self.earth_forces = EarthForces(settings.epoch, **model.model_dump())
            self.equator_to_inertial = true_equator_to_gcrf(settings.epoch)

        self.orbit = environment.reference_orbit()
        self.start_eci = self.orbit.state_eci() if self.orbit else np.zeros(6)
        if self.orbit and self.earth_forces:
            self.start_eci = _turned(self.equator_to_inertial, self.start_eci)
            self.orbit = elements.orbit_from_state(self.start_eci)
        elif not self.orbit and environment.gravity != "none":
            if not (settings.craft and settings.craft[0].state_eci):
                raise SettingsError(
                    f'environment: gravity = "{environment.gravity}" needs an [environment.orbit] table, '
                    "or an ephemeris for craft 0"
                )
            self.start_eci = np.array(settings.craft[0].state_eci)
            self.orbit = orbit_through("craft[0].state_eci", settings.craft[0].state_eci)

    def acceleration(self, t: float, state_eci: Floats) -> Floats:
        if self.earth_forces:
            return self.earth_forces.acceleration(t, state_eci[None], _NO_AREA, _NO_AREA)[0]
        return earth.gravity_eci(state_eci[None, :3], self.oblate)[0]

    def axes(self, t: float, state_eci: Floats) -> RtnAxes:
        return RtnAxes(state_eci, self.acceleration(t, state_eci))

    def start_of(self, index: int, craft: CraftSettings) -> Floats | None:
        """Position and velocity in the scenario's axes, of a craft whose start is given by its orbit."""
        if not (given := craft.state_eci or craft.relative_elements):
            return None
        key = f"craft[{index}].{'state_eci' if craft.state_eci else 'relative_elements'}"
        if not self.orbit:
            raise SettingsError(f"{key}: a start in orbit needs environment.gravity")
        if craft.state_eci:
            orbit_through(key, given)
            offset = np.array(given) - self.start_eci
        else:
            offset = self._offset(key, np.array(given))
        return self.axes(0.0, self.start_eci).from_inertial(offset[None])[0] if self._rotating else offset

    def _offset(self, key: str, relative: Floats) -> Floats:
        chief = elements.mean_elements(_turned(self.equator_to_inertial.T, self.start_eci), self.oblate)
        if elements.is_equatorial(chief):
            raise SettingsError(
                f"{key}: relative elements are singular on an equatorial orbit, which has no node; give the orbit "
                f"an inclination over {elements.EQUATORIAL_WITHIN_DEG} degrees, or the craft a position and velocity"
            )
        a, _, ex, ey, inclination, raan = deputy = elements.offset_from(chief, relative)
        if not (_clears_the_earth(a, ex, ey) and 0 < inclination < math.pi and abs(raan - chief[5]) <= math.pi):
            raise SettingsError(
                f"{key}: they are so large that they give no orbit clear of the Earth; each is in metres"
            )
        # Both go the same way back, so that zeros give the reference point itself.
        offset = elements.state_from_mean(deputy, self.oblate) - elements.state_from_mean(chief, self.oblate)
        return _turned(self.equator_to_inertial, offset)


def _turned(rotation: Floats, state: Floats) -> Floats:
    return (state.reshape(2, 3) @ rotation.T).ravel()


def orbit_through(key: str, state_eci: Sequence[float]) -> earth.Orbit:
    with np.errstate(all="ignore"):
        a, _, ex, ey, _, _ = osculating = elements.osculating_elements(np.array(state_eci))
    if not _clears_the_earth(a, ex, ey):
        raise SettingsError(f"{key}: that is no closed orbit clear of the Earth; it is in m and m/s, from the centre")
    return elements.orbit_from_elements(osculating)


def _clears_the_earth(a: float, ex: float, ey: float) -> bool:
    return earth.RADIUS < a * (1 - math.hypot(ex, ey)) <= a <= FARTHEST_M
