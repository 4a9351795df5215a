"""Each craft's state at the run's epoch, from its ephemeris."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from ....groundsim.config.top_level import SettingsError
from ....groundsim.earth.library import as_utc, require
from ....protocol.contract.names import printable
from ...errors import InputError
from .coasting import check_in_orbit
from .element_sets import ElementSets
from .entry import datetime_of
from .file_objects import FileObjects
from .state_vectors import StateVectors

_TOO_NEAR_M = 2000.0  # each of two starts may be a kilometre out


@dataclass(frozen=True)
class Starts:
    epoch: datetime
    """In UTC."""
    states_gcrf: dict[int, tuple[float, ...]]
    """In m and m/s."""
    names: dict[int, str]
    warnings: list[str]


def starts_from(wanted: dict[int, tuple[Path, str | int | None]], epoch: datetime | None) -> Starts:
    """`wanted` has the file and `object` of one craft or more. With no epoch, the first craft's first state sets it."""
    try:
        require(f"craft[{min(wanted)}].ephemeris: reading it")
    except SettingsError as error:
        raise InputError(str(error)) from None
    read, epoch = cache(FileObjects), epoch and as_utc(epoch)
    states, names, warnings, from_elements = {}, {}, [], []
    for craft, (path, wanted_object) in sorted(wanted.items()):
        where, notes = f"craft[{craft}].ephemeris: {path}", []
        try:
            entries = read(path).entries_of(wanted_object)
            names[craft] = printable(entries[0].name)
            where += f" ({names[craft][:40]})"
            if len({bool(entry.dates) for entry in entries}) > 1:
                raise InputError("it has both mean elements and states; put them in separate files")
            source = StateVectors(entries) if entries[0].dates else ElementSets(entries)
            epoch = epoch or datetime_of(source.first_instant())
            state = source.state_gcrf(epoch, notes.append)
            check_in_orbit(state)
        except InputError as error:
            raise InputError(printable(f"{where}: {error}")) from None
        states[craft] = tuple(state.tolist())
        warnings += [printable(f"{where}: {note}") for note in notes]
        if isinstance(source, ElementSets):
            from_elements.append(craft)
    assert epoch
    return Starts(epoch, states, names, [*warnings, *_too_near(states, from_elements)])


def _too_near(states_gcrf: dict[int, tuple[float, ...]], from_elements: list[int]) -> Iterator[str]:
    ids, positions, told = list(states_gcrf), np.array(list(states_gcrf.values()))[:, :3], set()
    for craft in reversed(from_elements):
        distances = np.linalg.norm(positions - states_gcrf[craft][:3], axis=1)
        distances[ids.index(craft)] = np.inf
        other = ids[distances.argmin()]
        if distances.min() < _TOO_NEAR_M and (other, craft) not in told:
            told.add((craft, other))
            yield (
                f"craft[{craft}].ephemeris: it starts {distances.min():,.0f} m from craft {other}, but a TLE or OMM is "
                "about a kilometre out, so this is not their real formation. Use precise orbits, or `relative_elements`"
            )
