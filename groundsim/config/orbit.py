"""`[environment.orbit]`."""

import math
from typing import Any, Self

from pydantic import model_validator

from ...protocol.contract.settings import Settings, setting
from ...protocol.maths import earth, elements

FARTHEST_M = 1.5e9
"""The edge of the Earth's sphere of influence, beyond which Earth-only gravity means nothing."""

_SUN_RATE = math.tau / (365.2421897 * 86400)  # rad/s, of the mean Sun along the equator
# Each key, and the one that may stand in its place.
_ALTERNATIVES = {
    "semi_major_axis": "altitude",
    "inclination_deg": "sun_synchronous",
    "true_anomaly_deg": "mean_anomaly_deg",
}


class OrbitSettings(Settings):
    """The reference point's elements at t = 0. Under `gravity = "earth"` they refer to the true equator at `epoch`."""

    semi_major_axis: float | None = setting(None, "m", "From the Earth's centre.", gt=0, le=FARTHEST_M)
    altitude: float | None = setting(
        None, "m", "In place of semi_major_axis: that, less the equatorial radius.", gt=0, le=FARTHEST_M
    )
    eccentricity: float = setting(0.0, "", "Eccentricity.", ge=0, lt=1)
    inclination_deg: float | None = setting(None, "deg", "Inclination; 0 if absent.", ge=0, le=180)
    sun_synchronous: bool | None = setting(
        None, "", "In place of inclination_deg: the one at which J2 turns the node once a year."
    )
    raan_deg: float = setting(0.0, "deg", "Right ascension of the ascending node.", ge=-360, le=360)
    arg_perigee_deg: float = setting(0.0, "deg", "Argument of perigee.", ge=-360, le=360)
    true_anomaly_deg: float | None = setting(None, "deg", "True anomaly; 0 if absent.", ge=-360, le=360)
    mean_anomaly_deg: float | None = setting(None, "deg", "In place of true_anomaly_deg.", ge=-360, le=360)
    mean: bool | None = setting(
        None, "", "The elements are mean: free of J2's short-period terms. Osculating if absent."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_the_angles(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        angles = ("inclination_deg", "true_anomaly_deg")
        absent = [key for key in angles if table.get(key) is None and not _is_given(table.get(_ALTERNATIVES[key]))]
        return table | dict.fromkeys(absent, 0.0)

    @model_validator(mode="after")
    def _is_one_orbit_clear_of_the_earth(self) -> Self:
        for key, other in _ALTERNATIVES.items():
            if (getattr(self, key) is not None) == _is_given(getattr(self, other)):
                raise ValueError(
                    f"give either {key} or {other}" + (", not both" if _is_given(getattr(self, key)) else "")
                )
        if self.size_m * (1 - self.eccentricity) <= earth.RADIUS:
            key, value = ("altitude", self.altitude) if self.altitude else ("semi_major_axis", self.size_m)
            in_kilometres = self.size_m < earth.RADIUS < 1000 * self.size_m < 1e9
            raise ValueError(
                f"{key} = {value:g} with eccentricity = {self.eccentricity:g} puts the perigee inside the Earth "
                f"(radius {earth.RADIUS:.0f} m)"
                + ("" if self.altitude else "; it is measured from the Earth's centre in metres")
                + (", not kilometres or altitude" if in_kilometres else "")
            )
        if self.altitude and self.altitude < 80e3:
            raise ValueError(f"altitude = {self.altitude:g} is inside the atmosphere; it is in metres, not kilometres")
        if self.sun_synchronous:
            _sun_synchronous_inclination(self.size_m, self.eccentricity)
        return self

    @property
    def size_m(self) -> float:
        """The semi-major axis, whichever way it was given."""
        return self.semi_major_axis or earth.RADIUS + (self.altitude or 0.0)

    def osculating(self, oblate: bool) -> earth.Orbit:
        a, e = self.size_m, self.eccentricity
        anomaly = math.radians(self.true_anomaly_deg or 0.0)
        if self.mean_anomaly_deg is not None:
            anomaly = elements.true_anomaly(math.radians(self.mean_anomaly_deg), e)
        angles = math.radians(self.raan_deg), math.radians(self.arg_perigee_deg), anomaly
        inclination = math.radians(self.inclination_deg or 0.0)
        if self.sun_synchronous:
            inclination = _sun_synchronous_inclination(a, e)
            # The node turns as the mean elements say, so osculating ones need another inclination.
            for _ in range(3 if oblate and not self.mean else 0):
                mean = elements.mean_elements(earth.Orbit(a, e, inclination, *angles).state_eci(), oblate)
                inclination += _sun_synchronous_inclination(mean[0], math.hypot(*mean[2:4])) - float(mean[4])
        given = earth.Orbit(a, e, inclination, *angles)
        if not (self.mean and oblate):
            return given
        return elements.orbit_from_state(elements.state_from_mean(elements.elements_from_orbit(given), oblate))


def _is_given(value: Any) -> bool:
    return value is not None and str(value).lower() != "false"


def _sun_synchronous_inclination(a: float, e: float) -> float:
    cosine = -_SUN_RATE / (1.5 * earth.J2 * math.sqrt(earth.MU / a**3) * (earth.RADIUS / (a * (1 - e * e))) ** 2)
    if cosine < -1:
        raise ValueError("no orbit this high is sun_synchronous, because J2 cannot turn its node once a year")
    return math.acos(cosine)
