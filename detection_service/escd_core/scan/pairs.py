"""The pairs of adjacent windows that are compared. They depend on nothing but the cells' number."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers


class Pairs(NamedTuple):
    """Narrowest first. One window runs from edge `start` to `split`, and the other on to `stop`."""

    start: Integers
    split: Integers
    stop: Integers
    cost: Floats
    """−ln of the share of the risk that a rise gets, and a fall."""


@lru_cache(4)
def pairs_for(cells: int) -> Pairs:
    """A window of 2^j cells meets one 1, 2, 8, 32, … times as long, at each quarter of its length.

    The cells are taken for the next power of two, so that the longest windows are exact halves.
    """
    scales = (cells - 1).bit_length()
    size, keys, shares = 2**scales, [], []
    for short in (2**scale for scale in range(scales)):
        splits = np.arange(0, size, max(short // 4, 1))[1:]
        longs = short * np.array([1, *2 ** np.arange(1, scales + 2, 2)])
        lengths = [
            (-left, 0, right) for long in longs for left, right in ((short, long), (long, short))
        ]
        ends = (splits[:, None, None] + lengths).clip(0, size).reshape(-1, 3)
        start, split, stop = ((ends * cells + size // 2) // size).T
        own = (start * (cells + 1) + split) * (cells + 1) + stop
        keys.append(np.unique(own[(start < split) & (split < stop)]))
        shares.append(np.full(len(keys[-1]), 1 / max(len(keys[-1]), 1)))
    # Slow drift is the commonest change, so the two halves count as a scale of their own.
    keys.append(np.array([(cells + 1) // 2 * (cells + 1) + cells][:scales], np.int64))
    shares.append(np.ones(len(keys[-1])))
    distinct, which = np.unique(np.concatenate(keys), return_inverse=True)
    share = np.bincount(which, np.concatenate(shares))
    start, split, stop = np.unravel_index(distinct, (cells + 1,) * 3)
    order = np.argsort(stop - start, kind="stable")
    return Pairs(start[order], split[order], stop[order], np.log(2 * share.sum() / share[order]))
