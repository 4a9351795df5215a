"""Random streams keyed by (seed, purpose, craft or link), so that no draw disturbs another stream."""

import hashlib

import numpy as np


def stream_seed(seed: int, purpose: str, *key: int) -> int:
    """A 64-bit seed for one stream. It is one-way: a craft cannot derive the world's noise from its own."""
    text = "/".join(map(str, (seed, purpose, *key)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "big")


def stream(seed: int, purpose: str, *key: int) -> np.random.Generator:
    return np.random.default_rng(stream_seed(seed, purpose, *key))
