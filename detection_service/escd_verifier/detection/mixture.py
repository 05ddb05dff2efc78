"""Mixture betting: one statistic for each rung of a fixed ladder, added up."""

from typing import Any, Literal

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_verifier.detection.constraints import Constraints
from escd_verifier.detection.ladder import Ladder, build_ladder
from escd_verifier.detection.lanes import (
    add,
    aligned_rows,
    if_less,
    load,
    multiply,
    multiply_add,
    splat,
    store,
)

_TILE = 256
"""Rounds whose running totals stay in the first-level cache."""

Switch = Literal[True] | None
"""True and None differ in type, so each gets a kernel of its own, with no test in its loop."""


class Mixture:
    """A rung's state is its weight times M under CUSUM, and times M + 1 under Shiryaev-Roberts.

    Then an update is one instruction, and the total is a plain sum.
    """

    def __init__(
        self, constraints: Constraints, alpha: float, cusum: bool, ladder: Ladder | None = None
    ) -> None:
        ladder = ladder or build_ladder(constraints, alpha)
        slope = ladder.bet * constraints.sign[:, None] / ladder.normaliser
        offset = 1 / ladder.normaliser - slope * constraints.limit[:, None]
        self._rungs = slope, offset, ladder.floor / ladder.normaliser, ladder.weight
        self._rows = constraints.row
        self._floored: Switch = True if ladder.floor.any() else None
        self._cusum: Switch = cusum or None
        self._at_zero = ladder.weight * (not cusum)
        self._total_at_zero = float(self._at_zero.sum())

    def fresh(self) -> Floats:
        return self._at_zero.copy()

    def advance(self, state: Floats, rounds_before: int, values: Floats) -> tuple[Floats, Floats]:
        switches = self._floored, self._cusum
        return _advance(values, self._rows, *self._rungs, *switches, self._total_at_zero, state)

    def evidence(self, state: Floats) -> Floats:
        return np.asarray((state - self._at_zero).sum(axis=1))


@kernel
def _increment(estimate: Any, line: Any, vector: int, floored: Switch) -> Any:
    """L = max(1 + λx, floor) / normaliser, with the constants folded together."""
    slope, offset, floor = line[0][vector], line[1][vector], line[2][vector]
    linear = multiply_add(slope, estimate, offset)
    return linear if floored is None else if_less(floor, linear, linear, floor)


@kernel
def _update(state: Any, increment: Any, weight: Any, cusum: Switch) -> Any:
    """CUSUM, M ← L·max(M, 1), or Shiryaev-Roberts, M ← L(M + 1)."""
    if cusum is not None:
        return multiply(increment, if_less(weight, state, state, weight))
    return multiply_add(increment, state, weight)


@kernel
def _vectors(array: Floats, first: int, second: int) -> Any:
    """The 32 rungs of two constraints."""
    a, b = 2 * first, 2 * second
    return load(array, a), load(array, a + 1), load(array, b), load(array, b + 1)


@kernel
def _sum_of_row(rows: Floats, t: int) -> Any:
    first_half = (rows[t, 0] + rows[t, 1]) + (rows[t, 2] + rows[t, 3])
    return first_half + ((rows[t, 4] + rows[t, 5]) + (rows[t, 6] + rows[t, 7]))


@kernel
def _advance(
    values: Floats,
    rows: Integers,
    slopes: Floats,
    offsets: Floats,
    floors: Floats,
    weights: Floats,
    floored: Switch,
    cusum: Switch,
    total_at_zero: float,
    before: Floats,
) -> tuple[Floats, Floats]:
    """The new states, and the total evidence after each round.

    An update must wait for the one before it, so constraints go two at a time to keep the
    processor busy. An odd one out is paired with itself, and counted once.
    """
    states, totals = before.copy(), np.empty(values.shape[1])
    partial = aligned_rows(_TILE)
    for start in range(0, len(totals), _TILE):
        partial[:] = 0
        for first in range(0, len(rows), 2):
            second = min(first + 1, len(rows) - 1)
            counted = splat(second - first)
            xs = values[rows[first], start : start + _TILE]
            ys = values[rows[second], start : start + _TILE]
            line = (
                _vectors(slopes, first, second),
                _vectors(offsets, first, second),
                _vectors(floors, first, second),
            )
            weight = _vectors(weights, first, second)
            a, b, c, d = _vectors(states, first, second)
            for t in range(len(xs)):
                x, y = splat(xs[t]), splat(ys[t])
                a = _update(a, _increment(x, line, 0, floored), weight[0], cusum)
                b = _update(b, _increment(x, line, 1, floored), weight[1], cusum)
                c = _update(c, _increment(y, line, 2, floored), weight[2], cusum)
                d = _update(d, _increment(y, line, 3, floored), weight[3], cusum)
                store(
                    partial, t, multiply_add(counted, add(c, d), add(load(partial, t), add(a, b)))
                )
            for block, state in (
                (2 * first, a),
                (2 * first + 1, b),
                (2 * second, c),
                (2 * second + 1, d),
            ):
                store(states, block, state)
        for t in range(min(_TILE, len(totals) - start)):
            totals[start + t] = _sum_of_row(partial, t) - total_at_zero
    return states, totals
