"""Radio packets: the bytes that cross the simulated link, and that the bandwidth figures count."""

from typing import Any

import msgpack
import numpy as np

_VECTOR_EXT = 1  # a one-dimensional float64 array: its bytes alone
_ARRAY_EXT = 2  # any other numeric array: [dtype, shape, bytes]
_NUMERIC_KINDS = "biufc"


class PacketError(ValueError):
    """A payload that cannot be encoded, or bytes that are no packet."""


def encode_payload(payload: Any) -> bytes:
    try:
        return msgpack.Packer(default=_encode_numpy, buf_size=1024).pack(payload)
    except (TypeError, ValueError, OverflowError) as error:
        raise PacketError(
            f"the payload cannot be encoded ({error}); send numbers, text, bytes, numeric numpy arrays, "
            "or lists and dicts of them"
        ) from None


def encode_packet(sender: int, sent_tick: int, topic: str, payload: bytes) -> bytes:
    """The msgpack array [sender, sent_tick, topic, payload], round a payload that is already encoded."""
    return b"\x94" + _pack_header((sender, sent_tick, topic))[1:] + payload


def decode_packet(packet: bytes) -> tuple[int, int, str, Any]:
    """(sender, sent_tick, topic, payload). Lists arrive as tuples, and arrays as the receiver's own copy."""
    try:
        return msgpack.unpackb(packet, ext_hook=_decode_numpy, use_list=False, strict_map_key=False)
    except (TypeError, ValueError, msgpack.UnpackException) as error:
        raise PacketError(f"not a packet: {error}") from None


_pack_header = msgpack.Packer().pack


def _encode_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        if value.ndim == 1 and value.dtype.str == "<f8":
            return msgpack.ExtType(_VECTOR_EXT, value.tobytes())
        return msgpack.ExtType(_ARRAY_EXT, _pack_header((value.dtype.str, value.shape, value.tobytes())))
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    raise TypeError(f"it holds a {type(value).__name__}")


def _decode_numpy(code: int, data: bytes) -> Any:
    if code == _VECTOR_EXT:
        return np.frombuffer(data, "<f8").copy()
    if code == _ARRAY_EXT:
        name, shape, raw = msgpack.unpackb(data)
        if isinstance(name, str) and name[1:2] in _NUMERIC_KINDS and name[2:].isdigit():
            return np.frombuffer(raw, name).reshape(shape).copy()
    raise ValueError(f"unknown extension {code}")
