"""A run's states about the Earth's centre, and its craft's relative elements."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...protocol.maths import earth, elements
from ...protocol.maths.arrays import Floats
from ...protocol.maths.axes import RtnAxes
from ..errors import InputError

if TYPE_CHECKING:
    from .run_folder import Run

RELATIVE_ELEMENTS = ("da", "dlambda", "dex", "dey", "dix", "diy")
_MOTION = ["x", "y", "z", "vx", "vy", "vz"]


class OrbitPiece(NamedTuple):
    t: Floats  # (times,) s
    states_eci: Floats  # (times, craft, 6)
    reference_acceleration_eci: Floats  # (times, 3)


def orbit_pieces(run: "Run") -> Iterator[OrbitPiece]:
    """In order, some times at a time. After a crash, they end with the last time that both tables have whole."""
    scenario = run.scenario
    environment, count = scenario["environment"], len(scenario.get("craft", ())) or scenario["swarm"]["count"]
    if environment["gravity"] == "none":
        raise InputError(f'{run.path} was flown in free space (gravity = "none"), so it has no orbit')
    full_model = environment["gravity"] == "earth"
    references = _rows(run, "reference", ["t", *_MOTION, *(["ax", "ay", "az"] if full_model else [])])
    reference, left = np.zeros((0, 10 if full_model else 7)), np.zeros((0, 7))
    for rows in _rows(run, "states", ["t", *_MOTION]):
        rows = np.vstack([left, rows])
        whole, left = np.split(rows, [len(rows) // count * count])
        if not len(states := whole.reshape(-1, count, 7)):
            continue
        while not (reference[:, 0] >= states[-1, 0, 0]).any() and (more := next(references, None)) is not None:
            reference = np.vstack([reference, more])
        t, in_states, in_reference = np.intersect1d(states[:, 0, 0], reference[:, 0], return_indices=True)
        relative, origins = states[in_states, :, 1:], reference[in_reference, 1:]
        reference = reference[reference[:, 0] > states[-1, 0, 0]]
        pulls = origins[:, 6:] if full_model else earth.gravity_eci(origins[:, :3], environment["gravity"] == "j2")
        if environment["frame"] == "rtn":
            for index, (origin, pull) in enumerate(zip(origins[:, :6], pulls, strict=True)):
                relative[index] = RtnAxes(origin, pull).to_inertial(relative[index])
        if len(t):
            yield OrbitPiece(t, relative + origins[:, None, :6], pulls)


def relative_elements(run: "Run", states_eci: Floats, chief: int) -> Floats:
    """(times, craft, 6) m, from a piece's states. Under the full model they refer to the true equator at the epoch."""
    if not 0 <= chief < states_eci.shape[1]:
        raise InputError(f"there is no craft {chief}; ids run from 0 to {states_eci.shape[1] - 1}")
    to_equator = np.array(run.summary.get("true_equator_to_gcrf", np.eye(3)))
    states = (states_eci.reshape(-1, 3) @ to_equator).reshape(states_eci.shape)
    with np.errstate(invalid="ignore"):  # a craft that has escaped has no elements
        mean = elements.mean_elements(states, oblate=run.scenario["environment"]["gravity"] != "point")
    if elements.is_equatorial(mean[:, chief]):
        raise InputError(f"relative elements are singular on an equatorial orbit, such as craft {chief}'s")
    return elements.relative_to(mean[:, chief, None], mean)


def _rows(run: "Run", table: str, columns: list[str]) -> Iterator[Floats]:
    for piece in run.pieces(table, columns):
        yield np.column_stack([piece[name].to_numpy() for name in columns])
