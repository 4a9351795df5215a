"""The frames of the 3-D view, which viewer.js plays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...protocol.maths.arrays import Floats, Ints
from .events import HARM, RELIEF
from .page import Html, json_script, tag, template
from .source_run import SourceRun
from .thinning import packed

# These bound the page's size: about 1.3 MB of states and 1.4 MB of links at most.
_MOST_FRAMES, _FEWEST_FRAMES = 600, 5
_BODY_FRAMES = 48_000
_LINK_FRAMES = 270_000
_MOST_LINKS_A_FRAME = 2_000
# How near an obstacle counts as being passed, in half-widths of the swarm.
_PASSING_SIZES = 3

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
    scenario, count = record.scenario, record.count
    obstacle_count = len(scenario.get("obstacle", ()))
    listed = scenario.get("craft") or [{}] * count
    turning = [craft for craft, own in enumerate(listed) if "inertia" in own or "inertia" in scenario["swarm"]]

    times = _frame_times(record, count + obstacle_count)
    obstacles = record.table("obstacles", ["t", *_POSITION, *_HALF_SIDES], times)
    # A crash can fall between the writing of one table and the next.
    times = np.intersect1d(times, obstacles["t"]) if obstacle_count else times
    states = record.table("states", ["t", *_POSITION, "alive", *(_ATTITUDE if turning else ())], times)
    times = np.unique(states["t"])
    if not len(times):
        return None

    def by_frame(rows: pd.DataFrame, columns: list[str]) -> Floats:
        return rows.loc[np.isin(rows["t"], times), columns].to_numpy(float).reshape(len(times), -1, len(columns))

    position, alive = by_frame(states, _POSITION), by_frame(states, ["alive"])[..., 0] > 0
    watched = alive | ~alive.any(axis=1, keepdims=True)
    centre = position.mean(axis=1, where=watched[..., None])
    offset = position - centre[:, None]
    obstacle_offset = by_frame(obstacles, _POSITION) - centre[:, None]
    half_sides = by_frame(obstacles, _HALF_SIDES)[0]
    # Views never shrink below a craft's size, so a swarm that meets at a point is seen to do so.
    least_m = max(2 * scenario["swarm"]["radius"], 1e-3)
    low, high = position[watched].min(axis=0), position[watched].max(axis=0)
    whole_half = np.maximum(0.55 * (high - low), max(0.2 * (high - low).max(), least_m))
    reach = np.abs(offset).max(axis=1, where=watched[..., None], initial=0.0)
    # The near side of an obstacle comes into view while the swarm passes it.
    gap = np.maximum(np.abs(obstacle_offset) - half_sides, 0.0)
    passing = gap.max(axis=2, keepdims=True) < _PASSING_SIZES * reach.max(axis=1)[:, None, None]
    reach = np.maximum(reach, 1.3 * gap.max(axis=1, where=passing, initial=0.0))
    return {
        "times": times,
        "count": count,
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
        "attitude": packed(np.rint(32767 * by_frame(states, _ATTITUDE)[:, turning]), "i2") if turning else None,
        "obstacles": packed(obstacle_offset),
        "halfSides": half_sides,
        **_links(record, times, position),
    }


def _frame_times(record: SourceRun, bodies: int) -> Floats:
    """Evenly spread recorded times, with the ends and the first record after each fault."""
    times = record.times
    frames = min(max(_BODY_FRAMES // bodies, _FEWEST_FRAMES), _MOST_FRAMES)
    if len(times) <= frames:
        return times
    fault_times = record.events.loc[record.events["kind"].isin(HARM + RELIEF), "t"].unique()[: frames // 10]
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
    if len(offsets) > 2:
        _, spread, directions = np.linalg.svd(offsets, full_matrices=False)
        if spread[2] < 0.3 * spread[1]:
            eye += np.copysign(0.9, directions[2] @ eye) * directions[2]
    return eye / np.linalg.norm(eye)


def _links(record: SourceRun, times: Floats, position: Floats) -> dict[str, Any]:
    """Each frame's links as pairs of ids. Of too many to draw, the shortest are kept."""
    named = record.events.loc[record.events["kind"] == "neighbours"]
    most = min(_LINK_FRAMES // len(times), _MOST_LINKS_A_FRAME)
    frames = _named_links(named, times, record.count) if len(named) else _heard_links(record, times)
    kept, totals = [], []
    for codes, where in zip(frames, position, strict=True):
        pairs = np.column_stack(np.divmod(codes, record.count))
        if len(pairs) > most:
            lengths = np.linalg.norm(where[pairs[:, 0]] - where[pairs[:, 1]], axis=1)
            pairs = pairs[np.argsort(lengths)[:most]]
        kept.append(pairs)
        totals.append(len(codes))
    return {
        "linkName": "neighbour link" if len(named) else "radio link",
        "links": packed(np.concatenate(kept), "u2"),
        "linkStarts": np.cumsum([0, *map(len, kept)]),
        "linkTotals": totals,
    }


def _named_links(named: Any, times: Floats, count: int) -> Iterator[Ints]:
    """Where either craft had last named the other as a neighbour."""
    named = named.assign(frame=np.searchsorted(times, named["t"])).drop_duplicates(["frame", "craft"], keep="last")
    changes = dict(list(named.groupby("frame")))
    by_craft, codes = {}, np.zeros(0, int)
    for frame in range(len(times)):
        if frame in changes:
            for craft, detail in zip(changes[frame]["craft"], changes[frame]["detail"], strict=True):
                # In a run of release 0.1.0, a law's own event can have this kind, with any detail.
                others = [int(word) for word in detail.split() if word.isdecimal() and int(word) < count]
                by_craft[craft] = _pair_codes(craft, np.array(others, int), count)
            codes = np.unique(np.concatenate(list(by_craft.values())))
        yield codes


def _heard_links(record: SourceRun, times: Floats) -> Iterator[Ints]:
    """Where a packet offered in that moment's window was delivered."""
    window_s = record.summary["link_window"]
    # The last instant of a run can start a window in which nothing is sent.
    windows = (np.minimum(times, record.end_s - record.scenario["tick"]) / window_s + 1e-6).astype(int)
    heard = dict.fromkeys(windows.tolist(), np.zeros(0, int))
    for rows in record.pieces("links", ["t", "src", "dst", "delivered"]):
        window = np.rint(rows["t"].to_numpy() / window_s).astype(int)
        wanted = np.isin(window, windows) & (rows["delivered"].to_numpy() > 0)
        codes = _pair_codes(rows["src"].to_numpy(int), rows["dst"].to_numpy(int), record.count)
        for index in np.unique(window[wanted]):
            heard[index] = np.union1d(heard[index], codes[wanted & (window == index)])
    return (heard[index] for index in windows)


def _pair_codes(first: Ints | int, second: Ints, count: int) -> Ints:
    """One number for each pair, whichever way round it is given."""
    return np.minimum(first, second) * count + np.maximum(first, second)
