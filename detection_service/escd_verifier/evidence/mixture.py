"""Mixture betting: one statistic for each rung of a fixed ladder, added up."""

from typing import Any, Literal, NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_verifier.evidence.constraints import Constraints
from escd_verifier.evidence.ladder import Ladder, build_ladder
from escd_verifier.vectors import (
    add,
    aligned_rows,
    broadcast,
    if_less,
    load,
    multiply,
    multiply_add,
    store,
)

_TILE = 256
"""Rounds whose running totals stay in the first-level cache."""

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
        return _advance(values, self.rungs, state)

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
def load_rungs(array: Floats, constraint: int) -> Any:
    """One constraint's 16 rungs, as two vectors."""
    return load(array, 2 * constraint), load(array, 2 * constraint + 1)


@kernel
def store_rungs(array: Floats, constraint: int, states: Any) -> None:
    store(array, 2 * constraint, states[0])
    store(array, 2 * constraint + 1, states[1])


@kernel
def load_ladder(rungs: Rungs, constraint: int) -> Any:
    line = (
        load_rungs(rungs.slopes, constraint),
        load_rungs(rungs.offsets, constraint),
        load_rungs(rungs.floors, constraint),
    )
    return line, load_rungs(rungs.weights, constraint)


@kernel
def bet(states: Any, estimate: Any, ladder: Any, floored: Switch, cusum: Switch) -> Any:
    """One constraint's rungs after a round."""
    line, weights = ladder
    return (
        _update(states[0], _increment(estimate, line, 0, floored), weights[0], cusum),
        _update(states[1], _increment(estimate, line, 1, floored), weights[1], cusum),
    )


@kernel
def tally(tallies: Floats, row: int, states: Any) -> None:
    store(tallies, row, add(load(tallies, row), add(states[0], states[1])))


@kernel
def sum_of_row(rows: Floats, t: int) -> Any:
    first_half = (rows[t, 0] + rows[t, 1]) + (rows[t, 2] + rows[t, 3])
    return first_half + ((rows[t, 4] + rows[t, 5]) + (rows[t, 6] + rows[t, 7]))


@kernel
def _advance(values: Floats, rungs: Rungs, before: Floats) -> tuple[Floats, Floats]:
    """The new states, and the total evidence after each round."""
    after, totals = before.copy(), np.empty(values.shape[1])
    tallies = aligned_rows(_TILE)
    for start in range(0, len(totals), _TILE):
        rounds = min(_TILE, len(totals) - start)
        tallies[:] = 0
        for constraint in range(len(rungs.rows)):
            estimates = values[rungs.rows[constraint], start:]
            ladder, states = load_ladder(rungs, constraint), load_rungs(after, constraint)
            for t in range(rounds):
                states = bet(states, broadcast(estimates[t]), ladder, rungs.floored, rungs.cusum)
                tally(tallies, t, states)
            store_rungs(after, constraint, states)
        for t in range(rounds):
            totals[start + t] = sum_of_row(tallies, t) - rungs.total_at_zero
    return after, totals
