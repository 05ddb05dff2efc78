"""Where random numbers come from."""

import hashlib
import json

import numpy as np

MAX_SHOTS_A_RUN = 2000
"""Aer seeds shot j of run i with seed + 2113 i + j, so longer runs would repeat each other."""


def generator(seed: int | None, *purpose: object) -> np.random.Generator:
    """A generator of its own for each seed and purpose; without a seed, one from OS entropy.

    `purpose` must name the stream and the very records that the numbers are for. Then drawing
    them again after a restart can only remake records, never pass old numbers off as new ones.
    """
    if seed is None:
        return np.random.default_rng()
    digest = hashlib.sha256(json.dumps([seed, *purpose]).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))
