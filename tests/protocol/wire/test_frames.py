"""The frame codec: every frame survives it, and no bytes get anything from the decoder but a frame or FrameError."""

import contextlib
import math
import pickle
import tracemalloc

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.rig import TETHER

from orbitswarm.groundsim.serve.simulation import Simulation
from orbitswarm.launch.scenario.checking import check_scenario
from orbitswarm.protocol.contract import limits
from orbitswarm.protocol.wire import frames
from orbitswarm.protocol.wire.frames import FORCE_AND_TORQUE, Act, FrameError, Hello, decode, encode

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

ADDRESS = frames.new_address(1)
IDLE = FORCE_AND_TORQUE.pack(0, 0, 0, 0, 0, 0)


def tuples_of(items):
    return st.lists(items, max_size=3).map(tuple)


names, text, blobs = st.text(min_size=1, max_size=4), st.text(max_size=4), st.binary(max_size=8)
ticks, ids = st.integers(0, limits.MAX_TICKS), tuples_of(st.integers(0, limits.MAX_CRAFT - 1))
numbers = st.floats(-1e6, 1e6)
acts = st.builds(
    Act,
    ticks,
    st.builds(FORCE_AND_TORQUE.pack, *[numbers] * 6),
    tuples_of(st.tuples(names, blobs)),
    st.none() | st.dictionaries(names, st.none() | ids, max_size=2),
    st.none() | ids,
    st.none() | st.dictionaries(names, numbers | st.just(bytes(16)), max_size=2),
    tuples_of(st.tuples(names | st.just("silent"), text)),
)
any_frame = st.one_of(
    acts,
    st.builds(Hello, st.just(frames.PROTOCOL_VERSION), text, ticks, st.booleans()),
    st.builds(frames.Welcome, st.dictionaries(names, numbers, max_size=2), numbers, st.booleans(), st.booleans()),
    st.builds(frames.Sense, ticks, *[blobs] * 5, tuples_of(blobs)),
    st.builds(frames.Failure, text, text),
    st.builds(frames.Directory, st.dictionaries(st.integers(0, 9), text, max_size=2)),
    st.builds(frames.Receipt, tuples_of(blobs), tuples_of(blobs)),
    *(st.builds(kind, text) for kind in (frames.Ready, frames.Refuse, frames.Stop)),
    st.sampled_from([frames.Invite(), frames.Die()]),
)
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | text | blobs
anything = st.recursive(
    scalars | st.just(msgpack.ExtType(1, b"x")) | st.just(msgpack.Timestamp(1)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(scalars, inner, max_size=2),
    max_leaves=5,
)


def decodes_or_is_refused(data):
    with contextlib.suppress(FrameError):
        frame = decode(data)
        assert isinstance(frame, frames.Frame)
        return frame


@seeded
@given(any_frame)
def test_a_frame_survives_the_codec(frame):
    decoded = decode(encode(ADDRESS, frame))
    assert (type(decoded), decoded) == (type(frame), frame)


@seeded
@given(any_frame, st.integers(min_value=0))
def test_a_frame_cut_short_or_run_on_is_refused(frame, place):
    data = encode(ADDRESS, frame)
    for damaged in (data[: place % len(data)], data + b"\x00"):
        with pytest.raises(FrameError):
            decode(damaged)


@seeded
@given(any_frame, st.integers(min_value=0), st.binary(min_size=1, max_size=3))
def test_damaged_bytes_raise_nothing_but_a_frame_error(frame, place, junk):
    data = encode(b"", frame)
    place %= len(data)
    decodes_or_is_refused(ADDRESS + data[:place] + junk + data[place + len(junk) :])


@seeded
@given(st.integers(-1, 13) | anything, st.lists(anything, max_size=7))
def test_any_msgpack_raises_nothing_but_a_frame_error(kind, fields):
    decodes_or_is_refused(ADDRESS + msgpack.packb([kind, *fields]))
    decodes_or_is_refused(ADDRESS + msgpack.packb(kind))


@pytest.fixture(scope="module")
def resolved():
    return check_scenario(TETHER, {"fault": [{"kind": "kill", "craft": 0, "at": 0}]}).resolved


@seeded
@given(acts, st.dictionaries(st.sampled_from(Act._fields[1:]), anything, max_size=1))
def test_the_world_can_take_any_act_that_the_decoder_lets_in(resolved, act, changes):
    if act := decodes_or_is_refused(encode(ADDRESS, act._replace(tick=0, **changes))):
        simulation = Simulation(resolved, {"shell": "inline"}, None, {})
        simulation.world.begin_tick()
        simulation.advance([(1, act), (2, act)])
        assert simulation.finish("interrupted")["ticks"] == 1


@pytest.mark.parametrize(
    "fields",
    [
        {"command": FORCE_AND_TORQUE.pack(0, math.nan, 0, 0, 0, 0)},
        {"command": FORCE_AND_TORQUE.pack(0, 0, 0, 0, 0, math.inf)},
        {"command": IDLE[:-1]},
        {"packets": (("t", bytes(limits.MAX_PAYLOAD_BYTES + 1)),)},
        {"packets": (("t", b""),) * (limits.MAX_PACKETS_PER_STEP + 1)},
        {"packets": (("t" * (limits.MAX_NAME_CHARS + 1), b""),)},
        {"subscriptions": {"t": (-1,)}},
        {"neighbours": (limits.MAX_CRAFT,)},
        {"telemetry": {"x": bytes(7)}},
        {"events": (("e", "x" * (limits.MAX_DETAIL_CHARS + 1)),)},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_an_act_beyond_a_limit_is_refused(fields):
    with pytest.raises(FrameError):
        decode(encode(ADDRESS, Act(0, IDLE)._replace(**fields)))


@pytest.mark.parametrize(
    "body",
    [b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\x91" * 100_000, pickle.dumps(Act(0, IDLE))],
    ids=["a list of four billion", "four gigabytes", "deep nesting", "a pickle"],
)
def test_a_frame_that_claims_too_much_is_refused_without_the_memory_for_it(body):
    tracemalloc.start()
    try:
        with pytest.raises(FrameError):
            decode(ADDRESS + body)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_a_hello_of_another_version_is_read_whatever_its_fields():
    code = msgpack.unpackb(encode(b"", Hello(1, "", 0, False)))[0]
    assert decode(ADDRESS + msgpack.packb([code, 99, {"new": "field"}])).version == 99
