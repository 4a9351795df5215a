"""A state from an OEM or an OPM."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import cached_property

import numpy as np

from ....groundsim.earth.instants import Instant, for_earth_rotation, instant_of
from ....groundsim.earth.library import data_warnings, load_brahe
from ....protocol.maths.arrays import Floats
from ...errors import InputError
from .coasting import DEGREE, MAX_DAYS, check_in_orbit, coast_to_epoch
from .entry import Entry, quoted, shown
from .interpolation import NODES, interpolate_to_epoch

_FRAMES = {
    "GCRF": r"[GI]CRF\d?",
    "EME2000": r"EME2000|J2000",
    "ITRF": r"ITRF\d*|IG[SB]\d\d|WGS84",
    "TEME": r"TEME",
    "TOD": r"TOD",
    "MOD": r"MOD",
}
_ROUNDING_S = 6e-7  # an epoch is rounded to a microsecond
_GAP_STEPS = 5
_TRUSTED_M = 10.0
_MAX_AREA_PER_MASS = 100.0  # m^2/kg: more than a bare solar sail's


class _Segment:
    """States in one frame, with no manoeuvre or gap that the file declares."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        entry.one_of("CENTER_NAME", ("EARTH",))
        given = re.sub(r"[\s_-]", "", entry.text("REF_FRAME").upper())
        self.frame = next((frame for frame, names in _FRAMES.items() if re.fullmatch(names, given)), "")
        if not self.frame:
            raise InputError(
                f"its REF_FRAME is {quoted(entry.text('REF_FRAME'))}; only {', '.join(_FRAMES)} can be used"
            )
        self.start, self.stop = entry.instant(entry.dates[0]), entry.instant(entry.dates[-1])
        if self.stop < self.start:
            raise InputError(f"its dates run backwards, from {entry.dates[0]} to {entry.dates[-1]}")
        if usable := entry.values.get("USEABLE_START_TIME"):
            self.start = max(self.start, entry.instant(usable))
        if usable := entry.values.get("USEABLE_STOP_TIME"):
            self.stop = min(self.stop, entry.instant(usable))

    @cached_property
    def instants(self) -> list[Instant]:
        return [self.entry.instant(date) for date in self.entry.dates]

    def state_gcrf(self, row: int) -> Floats:
        brahe, instant = load_brahe(), self.instants[row]
        state = np.array([1e3 * figure for figure in self.entry.states_km[row]])
        if self.frame == "ITRF":
            state = brahe.state_itrf_to_gcrf(for_earth_rotation(instant), state)
        elif self.frame == "EME2000":
            state = brahe.state_eme2000_to_gcrf(state)
        elif self.frame != "GCRF":
            fixed_at = self.entry.values.get("REF_FRAME_EPOCH")
            to_gcrf = getattr(brahe, f"state_{self.frame.lower()}_to_gcrf")
            state = to_gcrf(self.entry.instant(fixed_at) if fixed_at else instant, state)
        check_in_orbit(state)
        return state


class StateVectors:
    """Those of one object."""

    def __init__(self, entries: list[Entry]) -> None:
        self._segments = [_Segment(entry) for entry in entries]

    def first_instant(self) -> Instant:
        return self._segments[0].start

    def state_gcrf(self, epoch: datetime, warn: Callable[[str], None]) -> Floats:
        now = instant_of(epoch)
        if all(len(segment.entry.dates) == 1 for segment in self._segments):
            segment = min(reversed(self._segments), key=lambda segment: abs(segment.instants[0] - now))
            state = _from_one_state(segment, epoch, warn)
        else:
            covering = [s for s in self._segments if s.start - now <= _ROUNDING_S and s.stop - now >= -_ROUNDING_S]
            if not covering:
                spans = [f"{shown(segment.start)} to {shown(segment.stop)}" for segment in self._segments]
                spans[3:-3] = ["..."] if len(spans) > 6 else spans[3:-3]
                raise InputError(f"the epoch, {shown(now)}, is outside its usable states; it holds {', '.join(spans)}")
            # Where two meet at a manoeuvre, the run starts after it.
            segment = max(reversed(covering), key=lambda segment: segment.start)
            state = _from_table(segment, epoch, warn)
        if segment.frame == "ITRF":
            for warning in data_warnings(epoch, 0.0, atmosphere=False):
                warn(f"its axes are Earth-fixed, and {warning.removeprefix('epoch: ')}")
        return state


def _from_table(segment: _Segment, epoch: datetime, warn: Callable[[str], None]) -> Floats:
    now, dates, states_km = instant_of(epoch), segment.entry.dates, segment.entry.states_km
    times_s = np.array([instant - now for instant in segment.instants])
    for row in np.flatnonzero(np.diff(times_s) <= 0):
        if times_s[row] != times_s[row + 1] or states_km[row] != states_km[row + 1]:
            raise InputError(f"its dates must increase within a segment, but {dates[row + 1]} follows {dates[row]}")
    times_s, rows = np.unique(times_s, return_index=True)
    nearest = np.abs(times_s).argmin()
    if abs(times_s[nearest]) <= _ROUNDING_S:
        state = segment.state_gcrf(rows[nearest])
        return state if abs(times_s[nearest]) < 1e-9 else coast_to_epoch(epoch, times_s[nearest], state)

    after, steps_s = int(np.searchsorted(times_s, 0.0)), np.diff(times_s)
    step_s = steps_s[after - 1]
    between = f"{shown(now + times_s[after - 1])} and {shown(now + times_s[after])}"
    # A file may change its step, as round a manoeuvre. A gap is far longer than the usual step and those beside it.
    others_s = np.delete(steps_s, after - 1)
    usual_s = max(np.median(others_s), *others_s[max(after - 2, 0) : after]) if len(others_s) else step_s
    if step_s > min(_GAP_STEPS * usual_s, MAX_DAYS * 86400):
        raise InputError(f"the epoch, {shown(now)}, is in a gap: it has no state between {between}")
    first = max(min(after - NODES // 2, len(rows) - NODES), 0)
    window = slice(first, first + NODES)
    states = np.array([segment.state_gcrf(row) for row in rows[window]])
    state, doubt_m = interpolate_to_epoch(epoch, times_s[window], states)
    if doubt_m > _TRUSTED_M:
        warn(
            f"its states are too coarse to trust between {between}, {step_s:,.0f} s apart: the start may be about "
            f"{float(f'{doubt_m:.1g}'):,.0f} m out. Make one of those times the epoch, or use a finer file"
        )
    return state


def _from_one_state(segment: _Segment, epoch: datetime, warn: Callable[[str], None]) -> Floats:
    entry, now, state = segment.entry, instant_of(epoch), segment.state_gcrf(0)
    from_s = segment.instants[0] - now
    dated = f"its one state is for {shown(segment.instants[0])}"
    if abs(from_s) > MAX_DAYS * 86400:
        raise InputError(f"{dated}, more than {MAX_DAYS} days from the epoch, {shown(now)}")
    is_moved, ignitions = abs(from_s) > _ROUNDING_S, []
    for manoeuvre in entry.manoeuvres:
        ignition = entry.instant(manoeuvre.text("MAN_EPOCH_IGNITION"))
        begins_s = ignition - now
        ends_s = begins_s + manoeuvre.number("MAN_DURATION", "s")
        if is_moved and begins_s < max(from_s, 0.0) and ends_s >= min(from_s, 0.0):
            raise InputError(
                f"{dated}, and its manoeuvre at {shown(ignition)} lies between that and the epoch, {shown(now)}. "
                "Manoeuvres are not flown; choose an epoch on the state's side of it"
            )
        ignitions.append(shown(ignition))
    if ignitions:
        warn(f"its manoeuvres are not flown; it has {len(ignitions)}, from {min(ignitions)} to {max(ignitions)}")
    if abs(from_s) < 1e-9:
        return state
    drag, sunlight = _area_per_mass(entry, "DRAG"), _area_per_mass(entry, "SOLAR_RAD")
    if is_moved:
        given = [name for name, area in (("drag", drag), ("sunlight", sunlight)) if area]
        missing = [name for name in ("drag", "sunlight") if name not in given]
        warn(
            f"{dated}, and was flown {abs(from_s):,.6g} s {'on' if from_s < 0 else 'back'} to the epoch "
            f"with no thrust, under gravity to degree {DEGREE}, the Sun and the Moon"
            + (f", with {' and '.join(given)} from the file's mass and areas" if given else "")
            + (f", without {' or '.join(missing)}, for which it gives no mass, area or coefficient" if missing else "")
        )
    return coast_to_epoch(epoch, from_s, state, drag, sunlight)


def _area_per_mass(entry: Entry, prefix: str) -> float:
    if not entry.values.keys() >= {"MASS", f"{prefix}_AREA", f"{prefix}_COEFF"}:
        return 0.0
    mass, area = entry.number("MASS", "kg"), entry.number(f"{prefix}_AREA", "m**2") * entry.number(f"{prefix}_COEFF")
    if not 0 <= area <= _MAX_AREA_PER_MASS * mass:
        raise InputError(f"no craft has a MASS of {mass:g} kg with a {prefix}_AREA times coefficient of {area:g} m^2")
    return area and area / mass
