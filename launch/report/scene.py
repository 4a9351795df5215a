"""The frames of the 3-D view, which viewer.js draws for the report and for the live page."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ...protocol.contract.names import printable
from ...protocol.maths.arrays import Floats, Ints
from .events import HARM, RELIEF
from .page import Html, craft_colour, json_script, tag, template, time_unit
from .source_run import SourceRun
from .thinning import packed

# These bound the page's size: about 1.3 MB of states and 1.4 MB of links at most.
_MOST_FRAMES, _FEWEST_FRAMES = 600, 5
_BODY_FRAMES = 48_000
# In orbit a few craft get more frames, up to this many, so that a trail has some 27 points to the lowest orbit.
_MOST_FRAMES_IN_ORBIT, _ORBIT_FRAME_S = 6000, 200.0
_LINK_FRAMES = 270_000
_MOST_LINKS_A_FRAME = 2_000
# How near an obstacle or a wreck must be to be kept in view, in half-widths of the swarm.
_PASSING_SIZES = 3
_NEAR_WRECK_SIZES = 1.8

_AXIS_TITLES = {
    "inertial": ("x (m)", "y (m)", "z (m)"),
    "rtn": ("x radial (m)", "y along-track (m)", "z normal (m)"),
}
_POSITION, _ATTITUDE, _HALF_SIDES = ["x", "y", "z"], ["qx", "qy", "qz", "qw"], ["hx", "hy", "hz"]


def scene(record: SourceRun) -> Html:
    content = scene_data(record)
    if content is None:
        return tag("p", "No states were recorded.")
    return tag("div", template("viewer.html"), json_script(content, id="scene"), id="viewer")


def scene_data(record: SourceRun) -> dict[str, Any] | None:
    scenario = record.scenario
    obstacle_count, turning = len(scenario.get("obstacle", ())), _turning(scenario)
    times = _frame_times(record, record.count + obstacle_count)
    obstacles = record.table("obstacles", ["t", *_POSITION, *_HALF_SIDES], times)
    # A crash can fall between the writing of one table and the next.
    times = np.intersect1d(times, obstacles["t"]) if obstacle_count else times
    states = record.table("states", ["t", *_POSITION, "alive", *(_ATTITUDE if turning else ())], times)
    times = np.unique(states["t"])
    if not len(times):
        return None

    def by_frame(rows: pd.DataFrame, columns: list[str]) -> Floats:
        return rows.loc[np.isin(rows["t"], times), columns].to_numpy(float).reshape(len(times), -1, len(columns))

    named = any((rows["kind"] == "neighbours").any() for rows in record.pieces("events", ["kind"]))
    return scene_of_frames(
        scenario,
        times,
        by_frame(states, _POSITION),
        by_frame(states, ["alive"])[..., 0] > 0,
        by_frame(states, _ATTITUDE) if turning else None,
        by_frame(obstacles, _POSITION + _HALF_SIDES),
        _named_links(record, times) if named else _heard_links(record, times),
        named,
    ) | {"timeUnit": time_unit(record.end_s)}


def scene_of_frames(
    scenario: dict[str, Any],
    times: Floats,
    position: Floats,
    alive: Any,
    attitude: Floats | None,
    obstacles: Floats,
    links: Iterable[Ints],
    links_are_named: bool,
) -> dict[str, Any]:
    """Each array is by frame, then by body. An obstacle is a position and half sides, and links are `pair_codes`."""
    count, turning = position.shape[1], _turning(scenario)
    watched = alive | ~alive.any(axis=1, keepdims=True)
    centre = position.mean(axis=1, where=watched[..., None])
    offset = position - centre[:, None]
    obstacle_offset, half_sides = obstacles[..., :3] - centre[:, None], obstacles[0, :, 3:]
    # Views never shrink below a craft's size, so a swarm that meets at a point is seen to do so.
    least_m = max(2 * scenario["swarm"]["radius"], 1e-3)
    low, high = position[watched].min(axis=0), position[watched].max(axis=0)
    whole_half = np.maximum(0.55 * (high - low), max(0.2 * (high - low).max(), least_m))
    reach = np.abs(offset).max(axis=1, where=watched[..., None], initial=0.0)
    # A wreck is kept in view while it is near.
    near = np.abs(offset).max(axis=2) < _NEAR_WRECK_SIZES * reach.max(axis=1)[:, None]
    reach = np.abs(offset).max(axis=1, where=(watched | near)[..., None], initial=0.0)
    # The near side of an obstacle comes into view while the swarm passes it.
    gap = np.maximum(np.abs(obstacle_offset) - half_sides, 0.0)
    passing = gap.max(axis=2, keepdims=True) < _PASSING_SIZES * reach.max(axis=1)[:, None, None]
    reach = np.maximum(reach, 1.3 * gap.max(axis=1, where=passing, initial=0.0))
    return {
        "times": times,
        "timeUnit": time_unit(scenario["duration"]),
        "count": count,
        "names": craft_names(scenario),
        "colours": [craft_colour(craft) for craft in range(count)],
        "titles": _AXIS_TITLES[scenario["environment"]["frame"]],
        # Offsets from a moving centre keep their precision in 32 bits, however far the swarm travels.
        "centre": packed(centre, "f8"),
        "offset": packed(offset),
        "alive": packed(alive, "u1"),
        "half": packed(_half_widths(reach, least_m)),
        "whole": {"centre": (low + high) / 2, "half": whole_half},
        "follow": count > 1,
        "eye": _eye(offset[-1, watched[-1]]),
        "turning": turning,
        "attitude": None if attitude is None else packed(np.rint(32767 * attitude[:, turning]), "i2"),
        "obstacles": packed(obstacle_offset),
        "halfSides": half_sides,
        "linkName": "neighbour link" if links_are_named else "radio link",
        **_links(links, position),
    }


def craft_names(scenario: dict[str, Any]) -> list[str]:
    """Empty for a craft that has none."""
    return [printable(own.get("name", "")) for own in _craft_tables(scenario)]


def _turning(scenario: dict[str, Any]) -> list[int]:
    return [craft for craft, own in enumerate(_craft_tables(scenario)) if "inertia" in scenario["swarm"] | own]


def _craft_tables(scenario: dict[str, Any]) -> list[dict[str, Any]]:
    return scenario.get("craft") or [{}] * scenario["swarm"]["count"]


def _frame_times(record: SourceRun, bodies: int) -> Floats:
    """Evenly spread recorded times, with the ends and the first record after each fault."""
    times = record.times
    in_orbit = record.scenario["environment"]["gravity"] != "none"
    most = max(_MOST_FRAMES, min(int(record.end_s / _ORBIT_FRAME_S), _MOST_FRAMES_IN_ORBIT) if in_orbit else 0)
    frames = min(max(_BODY_FRAMES // bodies, _FEWEST_FRAMES), most)
    if len(times) <= frames:
        return times
    fault_times = np.zeros(0)
    for rows in record.pieces("events", ["t", "kind"]):
        fault_times = np.union1d(fault_times, rows.loc[rows["kind"].isin(HARM + RELIEF), "t"])[: frames // 10]
    even = np.arange(0, len(times), -(-len(times) // frames))
    return times[np.unique(np.r_[even, np.searchsorted(times, fault_times), len(times)].clip(max=len(times) - 1))]


def _half_widths(reach: Floats, least_m: float) -> Floats:
    """(frames, 3) half-widths of a box that holds `reach`, keeps its proportions, and changes size smoothly."""
    size = np.maximum(reach.max(axis=1), least_m)
    proportions = np.maximum((reach / size[:, None]).max(axis=0), 0.4)
    window = 2 * (len(size) // 60) + 1
    # A mean of maxima over one window is never below the value at its middle.
    widest = pd.Series(size).rolling(window, center=True, min_periods=1).max()
    smooth = np.exp(pd.Series(np.log(widest)).rolling(window, center=True, min_periods=1).mean())
    return 1.2 * np.outer(smooth, proportions)


def _eye(offsets: Floats) -> Floats:
    """The direction to look from: a flat formation is seen nearly face on."""
    eye = np.array([0.55, -0.7, 0.45])
    if len(offsets) > 3:  # any three are flat
        _, spread, directions = np.linalg.svd(offsets, full_matrices=False)
        if spread[2] < 0.3 * spread[1]:
            eye += np.copysign(0.9, directions[2] @ eye) * directions[2]
    return eye / np.linalg.norm(eye)


def _links(frames: Iterable[Ints], position: Floats) -> dict[str, Any]:
    """Each frame's links as pairs of ids. Of too many to draw, the shortest are kept."""
    most = min(_LINK_FRAMES // len(position), _MOST_LINKS_A_FRAME)
    kept, totals = [], []
    for codes, where in zip(frames, position, strict=True):
        pairs = np.column_stack(np.divmod(codes, len(where)))
        if len(pairs) > most:
            lengths = np.linalg.norm(where[pairs[:, 0]] - where[pairs[:, 1]], axis=1)
            pairs = pairs[np.argsort(lengths)[:most]]
        kept.append(pairs)
        totals.append(len(codes))
    return {
        "links": packed(np.concatenate(kept), "u2"),
        "linkStarts": np.cumsum([0, *map(len, kept)]),
        "linkTotals": totals,
    }


def _named_links(record: SourceRun, times: Floats) -> Iterator[Ints]:
    """Where either craft had last named the other as a neighbour."""

    def namings() -> Iterator[tuple[int, int, str]]:
        for rows in record.pieces("events", ["t", "craft", "kind", "detail"]):
            named = rows.assign(frame=np.searchsorted(times, rows["t"])).loc[rows["kind"] == "neighbours"]
            named = named.drop_duplicates(["frame", "craft"], keep="last")
            yield from zip(named["frame"], named["craft"], named["detail"], strict=True)

    by_craft, codes, done = {}, np.zeros(0, int), 0
    for frame, changes in groupby(namings(), key=lambda naming: naming[0]):
        yield from [codes] * (frame - done)
        for _, craft, detail in changes:
            # In a run of release 0.1.0, a law's own event can have this kind, with any detail.
            others = [int(word) for word in detail.split() if word.isdecimal() and int(word) < record.count]
            by_craft[craft] = pair_codes(craft, np.array(others, int), record.count)
        codes, done = np.unique(np.concatenate(list(by_craft.values()))), frame
    yield from [codes] * (len(times) - done)


def _heard_links(record: SourceRun, times: Floats) -> Iterator[Ints]:
    """Where a packet offered in that moment's window was delivered."""
    window_s = record.summary["link_window"]
    # The last instant of a run can start a window in which nothing is sent.
    windows = (np.minimum(times, record.end_s - record.scenario["tick"]) / window_s + 1e-6).astype(int)
    heard = dict.fromkeys(windows.tolist(), np.zeros(0, int))
    for rows in record.pieces("links", ["t", "src", "dst", "delivered"]):
        window = np.rint(rows["t"].to_numpy() / window_s).astype(int)
        wanted = np.isin(window, windows) & (rows["delivered"].to_numpy() > 0)
        codes = pair_codes(rows["src"].to_numpy(int), rows["dst"].to_numpy(int), record.count)
        for index in np.unique(window[wanted]):
            heard[index] = np.union1d(heard[index], codes[wanted & (window == index)])
    return (heard[index] for index in windows)


def pair_codes(first: Ints | int, second: Ints, count: int) -> Ints:
    """One number for each pair, whichever way round it is given."""
    return np.minimum(first, second) * count + np.maximum(first, second)
