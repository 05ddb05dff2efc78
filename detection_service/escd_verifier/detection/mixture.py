"""Mixture betting: one statistic for each rung of a fixed ladder, added up."""

from typing import Any, Literal, NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_verifier.detection.constraints import Constraints
from escd_verifier.detection.ladder import Ladder, build_ladder
from escd_verifier.lanes import (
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

STRIDE = 8
"""Far from the threshold, the rungs need adding up only once in this many rounds."""

Switch = Literal[True] | None
"""True and None differ in type, so each gets a kernel of its own, with no test in its loop."""


class Rungs(NamedTuple):
    """The ladder as the kernel takes it: an increment is max(slope · estimate + offset, floor)."""

    rows: Integers
    slopes: Floats
    offsets: Floats
    floors: Floats
    weights: Floats
    floored: Switch
    cusum: Switch
    total_at_zero: float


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
        self._at_zero = np.zeros_like(ladder.weight) if cusum else ladder.weight
        self.rungs = Rungs(
            constraints.row,
            slope,
            offset,
            floors=ladder.floor / ladder.normaliser,
            weights=ladder.weight,
            floored=True if ladder.floor.any() else None,
            cusum=cusum or None,
            total_at_zero=float(self._at_zero.sum()),
        )

    def fresh(self) -> Floats:
        return self._at_zero.copy()

    def advance(self, state: Floats, rounds_before: int, values: Floats) -> tuple[Floats, Floats]:
        return advance_rungs(values, self.rungs, state, False)

    def evidence(self, state: Floats) -> Floats:
        return np.asarray((state - self._at_zero).sum(axis=1))

    def calm_below(self, threshold: float, largest: Floats) -> float:
        """A total below this cannot reach `threshold` in fewer than STRIDE rounds.

        `largest` bounds the size of each observable's estimates, and so each increment by a G ≥ 1.
        The states add up to at most the total plus W, the sum of the weights. Either update takes
        that sum S to at most G(S + W), so k rounds leave a total of at most G^k (total + kW + W).
        """
        r = self.rungs
        linear = np.abs(r.slopes) * largest[r.rows, None] + np.abs(r.offsets)
        growth = float(max(1, linear.max(), r.floors.max()))
        # Halving the threshold leaves ample room for rounding.
        return threshold / 2 * growth ** (1 - STRIDE) - STRIDE * float(r.weights.sum())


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
def _round(
    states: Any, first: float, second: float, line: Any, weight: Any, floored: Switch, cusum: Switch
) -> Any:
    """Two constraints' rungs after a round in which their estimates were `first` and `second`."""
    x, y = splat(first), splat(second)
    return (
        _update(states[0], _increment(x, line, 0, floored), weight[0], cusum),
        _update(states[1], _increment(x, line, 1, floored), weight[1], cusum),
        _update(states[2], _increment(y, line, 2, floored), weight[2], cusum),
        _update(states[3], _increment(y, line, 3, floored), weight[3], cusum),
    )


@kernel
def _tally(so_far: Any, states: Any, counted: Any) -> Any:
    a, b, c, d = states
    return multiply_add(counted, add(c, d), add(so_far, add(a, b)))


@kernel
def advance_rungs(
    values: Floats, rungs: Rungs, before: Floats, strided: bool
) -> tuple[Floats, Floats]:
    """The new states, and the total evidence after each round.

    If `strided`, only one total in STRIDE is found, and the last. The rest are at or below 0.

    An update must wait for the one before it, so constraints go two at a time to keep the
    processor busy. An odd one out is paired with itself, and counted once.
    """
    rows, slopes, offsets, floors, weights, floored, cusum, total_at_zero = rungs
    states, totals = before.copy(), np.empty(values.shape[1])
    partial = aligned_rows(_TILE)
    for start in range(0, len(totals), _TILE):
        rounds = min(_TILE, len(totals) - start)
        strides = rounds // STRIDE if strided else 0
        partial[:] = 0
        for first in range(0, len(rows), 2):
            second = min(first + 1, len(rows) - 1)
            counted = splat(second - first)
            xs, ys = values[rows[first], start:], values[rows[second], start:]
            line = (
                _vectors(slopes, first, second),
                _vectors(offsets, first, second),
                _vectors(floors, first, second),
            )
            weight, pair = _vectors(weights, first, second), _vectors(states, first, second)
            # Indices are unsigned, which spares the test for negative ones.
            for stride in range(strides):
                for within in range(STRIDE):
                    at = np.uint64(STRIDE * stride + within)
                    pair = _round(pair, xs[at], ys[at], line, weight, floored, cusum)
                t = STRIDE * stride + STRIDE - 1
                store(partial, t, _tally(load(partial, t), pair, counted))
            for t in range(STRIDE * strides, rounds):
                at = np.uint64(t)
                pair = _round(pair, xs[at], ys[at], line, weight, floored, cusum)
                store(partial, t, _tally(load(partial, t), pair, counted))
            for part, vector in enumerate((2 * first, 2 * first + 1, 2 * second, 2 * second + 1)):
                store(states, vector, pair[part])
        for t in range(rounds):
            totals[start + t] = _sum_of_row(partial, t) - total_at_zero
    return states, totals
