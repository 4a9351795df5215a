"""How the craft near each craft move about it. Each is the chief in turn, and they are its deputies."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ....protocol.maths import earth, elements
from ....protocol.maths.arrays import Floats, Ints
from ...errors import InputError
from ...results.orbits import orbit_pieces, relative_elements
from ..page import COLOURS
from ..source_run import SourceRun

# A swarm with more craft than there are colours shows only so many about each.
_NEAREST_DEPUTIES = 6
# These bound the page's size, at about 2.6 MB.
_MOST_POINTS, _MOST_SAMPLES, _FEWEST_SAMPLES = 120_000, 3_000, 12
_SAMPLES_PER_ELEMENTS = 4
# A chord then cuts less than 1% inside the ellipse that a coasting deputy flies.
_LONGEST_CHORD_RAD = math.tau / 24
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass
class RelativePaths:
    """Each array but the times starts with the axes (chief, deputy)."""

    deputies: Ints
    times: Floats
    joined: bool
    """Whether the times are near enough for a line through them to follow an orbit."""
    position_rtn: Floats
    """(..., time, 3)"""
    nearest: Floats
    """(..., 2, 5): the least distance, then the least across the track, of every record. Each has its t, R, T and N."""
    element_times: Floats
    e_and_i_m: Floats | None
    """(..., element time, 4): the chief's `a` times dex, dey, dix and diy. None on an equatorial orbit."""


def relative_paths(record: SourceRun) -> RelativePaths | None:
    """None in free space, for one craft, and if no state was recorded."""
    if record.start_eci is None or record.count < 2:
        return None
    if not (deputies := _deputies(record)).size:
        return None
    samples = int(np.clip(_MOST_POINTS // deputies.size, _FEWEST_SAMPLES, _MOST_SAMPLES))
    wanted, joined = _sample_times(record.times, samples, record.start_eci)
    nearest = np.full((*deputies.shape, 2, 5), np.inf)
    sampled, last = [], None
    for times, states_eci, _ in orbit_pieces(record.run):
        position_rtn = _position_rtn(states_eci, deputies)
        distance = np.linalg.norm(states_eci[:, deputies, :3] - states_eci[:, :, None, :3], axis=-1)
        distances = np.stack([distance, np.hypot(position_rtn[..., 0], position_rtn[..., 2])], axis=-1)
        when = distances.argmin(axis=0)
        where = np.take_along_axis(np.moveaxis(position_rtn, 0, 2), when[..., None], axis=2)
        found = np.concatenate([distances.min(axis=0)[..., None], times[when][..., None], where], axis=-1)
        nearest = np.where(found[..., :1] < nearest[..., :1], found, nearest)
        if (kept := np.isin(times, wanted)).any():
            sampled.append((times[kept], states_eci[kept]))
        last = times[-1:], states_eci[-1:]
    if last is None:
        return None
    times, states_eci = map(np.concatenate, zip(*sampled, last, strict=True))
    fewer = np.r_[: len(times) - 1 : -(-len(times) * _SAMPLES_PER_ELEMENTS // samples), len(times) - 1]
    e_and_i_m = _e_and_i_m(record, states_eci[fewer], deputies)
    position_rtn = np.moveaxis(_position_rtn(states_eci, deputies), 0, 2)
    return RelativePaths(deputies, times, joined, position_rtn, nearest, times[fewer], e_and_i_m)


def _deputies(record: SourceRun) -> Ints:
    """For each craft: all the others, or those that came nearest to it at any record."""
    count = record.count
    if count <= len(COLOURS):
        return np.array([[other for other in range(count) if other != chief] for chief in range(count)])
    # One that is among a craft's nearest over all records is among them at its own nearest record.
    ids, least = np.zeros((count, 0), int), np.zeros((count, 0))
    for _, states_eci, _ in orbit_pieces(record.run):
        for position in np.nan_to_num(states_eci[..., :3]):
            distances, near = KDTree(position).query(position, _NEAREST_DEPUTIES + 1)
            ids, least = np.hstack([ids, near]), np.hstack([least, distances])
            ids, least = _in_order(np.lexsort((least, ids)), ids, least)
            least[(np.diff(ids, prepend=-1) == 0) | (ids == np.arange(count)[:, None])] = np.inf
            ids, least = _in_order(np.argsort(least, kind="stable")[:, :_NEAREST_DEPUTIES], ids, least)
    return ids


def _in_order(order: Ints, ids: Ints, distances: Floats) -> tuple[Ints, Floats]:
    return np.take_along_axis(ids, order, axis=1), np.take_along_axis(distances, order, axis=1)


def _e_and_i_m(record: SourceRun, states_eci: Floats, deputies: Ints) -> Floats | None:
    groups = states_eci[:, np.column_stack([np.arange(record.count), deputies])]
    try:
        relative = relative_elements(record.run, groups.reshape(-1, *groups.shape[2:]), chief=0)
    except InputError:  # an equatorial orbit
        return None
    return np.moveaxis(relative.reshape(groups.shape)[:, :, 1:, 2:], 0, 2)


def _sample_times(times: Floats, most: int, start_eci: Floats) -> tuple[Floats, bool]:
    """Some of the recorded times before the last, and whether they may be joined."""
    stride = -(-len(times) // most)
    rows = np.arange(0, len(times) - 1, stride)
    orbit = elements.osculating_elements(start_eci)
    eccentricity = math.hypot(orbit[2], orbit[3])
    rate_at_perigee = math.sqrt(earth.MU / orbit[0] ** 3 * (1 + eccentricity) / (1 - eccentricity) ** 3)
    joined = np.diff(times[rows], append=times[-1]).max(initial=0.0) * rate_at_perigee <= _LONGEST_CHORD_RAD
    if not joined:
        # Even steps could keep time with the orbit, and show only one side of it.
        rows += (np.arange(len(rows)) * _GOLDEN_RATIO % 1 * stride).astype(int)
    return times[rows[rows < len(times) - 1]], bool(joined)


def _position_rtn(states_eci: Floats, deputies: Ints) -> Floats:
    """(time, chief, deputy, 3) in the chief's axes, with T curved along its orbit.

    On straight axes, a craft 100 km ahead in the same orbit would seem to pass 730 m below.
    """
    position = states_eci[..., :3]
    radius = np.linalg.norm(position, axis=-1, keepdims=True)
    radial, normal = position / radius, np.cross(position, states_eci[..., 3:])
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    basis = np.stack([radial, np.cross(normal, radial), normal], axis=-1)
    up, ahead, aside = np.moveaxis(position[:, deputies] @ basis, -1, 0)
    return np.stack([np.hypot(up, ahead) - radius, radius * np.arctan2(ahead, up), aside], axis=-1)
