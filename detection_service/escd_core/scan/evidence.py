"""The evidence that a value is higher in one window than in the one before it: −ln of a p-value.

Each holds if the value never rises from the first window to the second, however else it moves.
`running` has each row's moments before each edge.
"""

import math

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.kernel import kernel

STAKES = 0.9 * 0.5 ** np.arange(12)
"""As shares of the largest that cannot lose everything. They share the risk equally."""


@kernel
def evidence(
    running: Floats,
    scales: Floats,
    exact: bool,
    tolerance: float,
    sign: int,
    start: int,
    split: int,
    stop: int,
) -> float:
    """For a rise of sign · value. The sizes of `scales` add up to 1."""
    if not exact:
        return _bets(running, scales, tolerance, sign, start, split, stop)
    own = running[0]
    n1, n2 = own[split, 0] - own[start, 0], own[stop, 0] - own[split, 0]
    k1, k2 = own[split, 1] - own[start, 1], own[stop, 1] - own[split, 1]
    return fisher(n1, k1, n2, k2) if sign * scales[0] > 0 else fisher(n1, n1 - k1, n2, n2 - k2)


@kernel
def fisher(n1: float, k1: float, n2: float, k2: float) -> float:
    """The hypergeometric tail from k2 on. Its terms fall faster than a geometric series."""
    ratio = k1 * (n2 - k2) / ((k2 + 1) * (n1 - k1 + 1))
    if ratio >= 1:
        return 0.0
    chance = _log_choose(n1, k1) + _log_choose(n2, k2) - _log_choose(n1 + n2, k1 + k2)
    return math.log1p(-ratio) - chance


@kernel
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def penalty(stake: float, room: float) -> float:
    """The cost of a squared distance from the centre, which can be `room` the wrong way."""
    loss = stake * room
    return stake**2 * (0.5 + loss / 2 if loss < 1e-4 else (-math.log1p(-loss) - loss) / loss**2)


@kernel
def _bets(
    running: Floats, scales: Floats, tolerance: float, sign: int, start: int, split: int, stop: int
) -> float:
    """Bet on one window and against the other, with stakes inverse to their counts.

    The centre comes from the cells before the pair. Several rows share their shots in unknown ways,
    so their winnings are averaged geometrically. A row that a window lacks counts as the worst.
    """
    start = max(start, split // 16)
    earlier, gap, largest = max(2 * start - stop, 0), -tolerance, math.inf
    sides = np.zeros((len(scales), 2, 3))
    for row, scale in enumerate(scales):
        own, direction = running[row], 1 if sign * scale > 0 else -1
        if own[start, 0] == own[split, 0] or own[split, 0] == own[stop, 0]:
            gap -= abs(scale)
            continue
        known = own[start, 0] - own[earlier, 0]
        centre = (own[start, 1] - own[earlier, 1]) / known if known else 0.5
        centre = min(max(centre, 1e-9), 1 - 1e-9)
        for side, (a, b, way) in enumerate(((start, split, -direction), (split, stop, direction))):
            n, total = own[b, 0] - own[a, 0], own[b, 1] - own[a, 1]
            squares = max(own[b, 2] - own[a, 2] - 2 * centre * total + n * centre**2, 0)
            room = centre if way > 0 else 1 - centre
            gap, largest = gap + way * abs(scale) * total / n, min(largest, n / room)
            sides[row, side, 0], sides[row, side, 1] = n, room
            sides[row, side, 2] = abs(scale) * squares
    best = 0.0
    for share in STAKES if gap > 0 else STAKES[:0]:
        won = share * largest * gap
        for side_of_row in sides.reshape(-1, 3):
            if side_of_row[0]:
                won -= side_of_row[2] * penalty(share * largest / side_of_row[0], side_of_row[1])
        best = max(best, won)
    return best - math.log(len(STAKES))
