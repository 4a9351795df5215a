"""The acceleration nearest to a command that keeps some linear bounds, or breaks them least."""

import numpy as np

from ...protocol.maths.arrays import Floats

# The weight on breaking a bound, against that on changing the command. A thrust limit outweighs both.
_BOUND_WEIGHT, _LIMIT_WEIGHT = 1e6, 1e10
_AXES = np.vstack([np.eye(3), -np.eye(3)])
_MOST_STEPS = 30
_HALVINGS = 10
_STEP_SHARES = 0.5 ** np.arange(40)[:, None]


def nearest_within(command: Floats, normals: Floats, bounds: Floats, limit: float | None) -> Floats:
    """With `normals @ u <= bounds`, and each axis within `limit`.

    It is Newton's method on a penalised least-squares cost. scipy has such solvers, but costs an agent 28 MB.
    """
    weights = np.full(len(bounds), _BOUND_WEIGHT)
    if limit is not None:
        normals, bounds = np.vstack([normals, _AXES]), np.append(bounds, np.full(6, limit))
        weights = np.append(weights, np.full(6, _LIMIT_WEIGHT))
    found = command
    for _ in range(_MOST_STEPS):
        broken = normals @ found > bounds
        weighted = normals.T * (weights * broken)
        aim = np.linalg.solve(np.eye(3) + weighted @ normals, command + weighted @ bounds)
        if ((normals @ aim > bounds) == broken).all():
            found = aim
            break
        # The whole step breaks other bounds, so go the share of it that costs least. That takes one of them in.
        tried = found + _STEP_SHARES * (aim - found)
        excess = np.maximum(tried @ normals.T - bounds, 0.0)
        found = tried[(np.vecdot(tried - command, tried - command) + excess**2 @ weights).argmin()]
    return np.asarray(found if limit is None else found.clip(-limit, limit), float)


def nearest_within_length(command: Floats, normals: Floats, bounds: Floats, limit: float) -> Floats:
    """The same, with the length within `limit`. Scaling an answer down would break the bounds that it kept.

    A penalty on the length draws the command towards zero, so search for the least that is enough.
    """
    found = nearest_within(command, normals, bounds, None)
    if np.linalg.norm(found) <= limit:
        return found
    found, low, high = nearest_within(0 * command, normals, bounds, None), 0.0, 1.0
    if (length := np.linalg.norm(found)) >= limit:
        return found * (limit / length) if length else found
    for _ in range(_HALVINGS):
        tried = nearest_within((share := (low + high) / 2) * command, normals, bounds, None)
        if np.linalg.norm(tried) <= limit:
            found, low = tried, share
        else:
            high = share
    return found
