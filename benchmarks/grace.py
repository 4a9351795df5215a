"""A day of GRACE in orbitswarm, over the same forces straight from brahe under scipy's DOP853."""

import statistics
import time

import numpy as np
from scipy.integrate import solve_ivp
from timing import flown, machine

from orbitswarm.groundsim.earth.instants import instant_of
from orbitswarm.groundsim.earth.library import load_brahe
from orbitswarm.launch import load_scenario

ROUNDS = 3


def peer_seconds() -> float:
    bh, scenario = load_brahe(), load_scenario("grace")
    field = bh.GravityModel.from_model_type(bh.GravityModelType.EGM2008_120)
    epoch, mass, drag_area, sun_area = instant_of(scenario.epoch), 480.0, 2.3, 3.9

    def rates(t: float, flat: np.ndarray) -> np.ndarray:
        now = epoch + t
        to_itrf, sun, moon = bh.rotation_gcrf_to_itrf(now), bh.sun_position(now), bh.moon_position(now)
        rows = []
        for state in flat.reshape(-1, 6):
            r = state[:3]
            a = bh.accel_gravity_spherical_harmonics(r, to_itrf, field, 40, 40)
            a += bh.accel_point_mass_gravity(r, sun, bh.GM_SUN) + bh.accel_point_mass_gravity(r, moon, bh.GM_MOON)
            a += bh.accel_drag(state, bh.density_nrlmsise00(now, to_itrf @ r), mass, drag_area, 1.0, to_itrf)
            a += bh.eclipse_conical(r, sun) * bh.accel_solar_radiation_pressure(r, sun, mass, 1.0, sun_area, bh.P_SUN)
            rows.append([*state[3:], *a])
        return np.ravel(rows)

    starts, began = np.ravel([craft.state_eci for craft in scenario.craft]), time.perf_counter()
    solve_ivp(rates, (0, scenario.duration), starts, "DOP853", rtol=1e-11, atol=1e-6, max_step=20.0)
    return time.perf_counter() - began


def ratio(inline: bool) -> float:
    with flown("grace", inline=inline) as run:
        return run.summary["wall_seconds"] / peer_seconds()


if __name__ == "__main__":
    print(machine())
    for inline in (True, False):
        median = statistics.median(ratio(inline) for _ in range(ROUNDS))
        print(f"{'inline' if inline else 'in processes'}: {median:.2f}", flush=True)
