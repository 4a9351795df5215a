"""Outside truth for orbits: scipy's integration of J2, written from the textbook's formula."""

import numpy as np
from scipy.integrate import solve_ivp

from orbitswarm.protocol.maths.earth import J2, MU, RADIUS


def coasted(state_eci, times):
    def rates(_, state):
        r = np.linalg.norm(state[:3])
        bulge = 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (state[2] / r) ** 2)
        return [*state[3:], *(-MU / r**3 * state[:3] * (1 + bulge))]

    return solve_ivp(rates, (0, times[-1]), state_eci, "DOP853", t_eval=times, rtol=1e-12, atol=1e-7).y.T
