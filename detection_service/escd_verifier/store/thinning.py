"""Which points of a trace to merge, so that it shows the whole run and every recent fault."""

import heapq
from collections.abc import Sequence

import numpy as np

from escd_shared.arrays import Integers

NEWEST_KEPT = 150


def kept_ends(records: Integers, landmarks: Sequence[int], count: int) -> Integers:
    """Of points that end at `records`, the positions of the `count` that still end one.

    The newest points stay as they are, and so do those that hold a landmark. Of the rest, the
    shortest pair is merged first. Lengths count against the square root of their age, so the
    oldest points are about twice as long as they would be if all were alike.
    """
    ends, size = records.tolist(), len(records)
    holders = np.searchsorted(records, np.array(landmarks, np.int64))
    fixed = {*holders.tolist(), *(holders - 1).tolist(), 0, *range(size - NEWEST_KEPT - 1, size)}
    before, after = list(range(-1, size - 1)), list(range(1, size + 1))
    kept = np.ones(size, bool)

    def cost(at: int) -> float:
        return float((ends[after[at]] - ends[before[at]]) / (ends[-1] - ends[at]) ** 0.5)

    queue = sorted((cost(at), at) for at in range(size) if at not in fixed)
    while size > count and queue:
        known, at = heapq.heappop(queue)
        # A merger beside it has made it longer.
        if (present := cost(at)) > known:
            heapq.heappush(queue, (present, at))
        else:
            after[before[at]], before[after[at]] = after[at], before[at]
            kept[at], size = False, size - 1
    return np.flatnonzero(kept)
