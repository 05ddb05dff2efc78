"""Mixture betting: one statistic for each rung of a fixed ladder, added up."""

from typing import Any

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
        self._cusum = cusum
        self._at_zero = ladder.weight * (not cusum)
        self._total_at_zero = float(self._at_zero.sum())

    def fresh(self) -> Floats:
        return self._at_zero.copy()

    def advance(self, state: Floats, rounds_before: int, values: Floats) -> tuple[Floats, Floats]:
        state = state.copy()
        totals = _advance(values, self._rows, *self._rungs, self._cusum, state)
        return state, totals - self._total_at_zero

    def evidence(self, state: Floats) -> Floats:
        return np.asarray((state - self._at_zero).sum(axis=1))


@kernel
def _increment(estimate: Any, slope: Any, offset: Any, floor: Any, floored: bool) -> Any:
    """L = max(1 + λx, floor) / normaliser, with the constants folded together."""
    linear = multiply_add(slope, estimate, offset)
    return if_less(floor, linear, linear, floor) if floored else linear


@kernel
def _update(state: Any, increment: Any, weight: Any, cusum: bool) -> Any:
    """CUSUM, M ← L·max(M, 1), or Shiryaev-Roberts, M ← L(M + 1)."""
    if cusum:
        return multiply(increment, if_less(weight, state, state, weight))
    return multiply_add(increment, state, weight)


@kernel
def _advance(
    values: Floats,
    rows: Integers,
    slope: Floats,
    offset: Floats,
    floor: Floats,
    weight: Floats,
    cusum: bool,
    state: Floats,
) -> Floats:
    """The sum of the states after each round. A constraint's 16 rungs are two vectors, a and b."""
    totals = np.empty(values.shape[1])
    partial = aligned_rows(_TILE)
    for start in range(0, len(totals), _TILE):
        partial[:] = 0
        for constraint in range(len(rows)):
            estimates = values[rows[constraint], start : start + _TILE]
            a, b = 2 * constraint, 2 * constraint + 1
            floored = floor[constraint, 0] > 0  # the boldest rung is the first to need a floor
            rung_a = load(slope, a), load(offset, a), load(floor, a), floored
            rung_b = load(slope, b), load(offset, b), load(floor, b), floored
            weight_a, weight_b = load(weight, a), load(weight, b)
            state_a, state_b = load(state, a), load(state, b)
            for t in range(len(estimates)):
                estimate = splat(estimates[t])
                state_a = _update(state_a, _increment(estimate, *rung_a), weight_a, cusum)
                state_b = _update(state_b, _increment(estimate, *rung_b), weight_b, cusum)
                store(partial, t, add(load(partial, t), add(state_a, state_b)))
            store(state, a, state_a)
            store(state, b, state_b)
        for t in range(min(_TILE, len(totals) - start)):
            totals[start + t] = partial[t].sum()
    return totals
