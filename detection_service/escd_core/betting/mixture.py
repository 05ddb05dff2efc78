"""Mixture betting: one statistic for each rung of a fixed ladder, added up."""

from typing import Any, Literal, NamedTuple

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import Ladder
from escd_core.vectors import (
    add,
    aligned_rows,
    broadcast,
    if_less,
    load,
    multiply,
    multiply_add,
    store,
    sum_of,
)
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

_TILE = 256
"""Rounds whose running totals stay in the first-level cache."""

Switch = Literal[True] | None
"""True and None differ in type, so each gets a kernel of its own, with no test in its loop."""


class _Rungs(NamedTuple):
    """The ladder as the kernel takes it: an increment is max(slope · estimate + offset, floor)."""

    rows: Integers
    slopes: Floats
    offsets: Floats
    floors: Floats
    weights: Floats
    floored: Switch
    cusum: Switch


class Mixture:
    """A rung's state is its weight times M under CUSUM, and times M + 1 under Shiryaev-Roberts.

    Then an update is one instruction, and the total is a plain sum.
    """

    def __init__(self, constraints: Constraints, ladder: Ladder, cusum: bool) -> None:
        slope = ladder.bet * constraints.sign[:, None] / ladder.normaliser
        offset = 1 / ladder.normaliser - slope * constraints.limit[:, None]
        self._at_zero = np.zeros_like(ladder.weight) if cusum else ladder.weight
        self._rungs = _Rungs(
            constraints.row,
            slope,
            offset,
            floors=ladder.floor / ladder.normaliser,
            weights=ladder.weight,
            floored=True if ladder.floor.any() else None,
            cusum=cusum or None,
        )

    def fresh(self) -> Floats:
        return self._at_zero.copy()

    def advance(
        self, state: Floats, chosen: Integers, observed: Floats, rounds: range, age: int
    ) -> Outcome:
        after = state[chosen]
        totals, peaks = _advance(observed, rounds.start, rounds.stop, self._rungs, chosen, after)
        return Outcome(after, totals - self._at_zero[chosen].sum(), peaks)

    def evidence(self, state: Floats) -> Floats:
        return np.asarray((state - self._at_zero).sum(axis=1))

    def reweighted(self, state: Floats, before: Floats, after: Floats) -> Floats:
        return state if self._rungs.cusum else state + (after - before)


@kernel
def _increment(estimate: Any, line: Any, floored: Switch) -> Any:
    """L = max(1 + λx, floor) / normaliser, with the constants folded together."""
    slope, offset, floor = line
    linear = multiply_add(slope, estimate, offset)
    return linear if floored is None else if_less(floor, linear, linear, floor)


@kernel
def _update(state: Any, increment: Any, weight: Any, cusum: Switch) -> Any:
    """CUSUM, M ← L·max(M, 1), or Shiryaev-Roberts, M ← L(M + 1)."""
    if cusum is not None:
        return multiply(increment, if_less(weight, state, state, weight))
    return multiply_add(increment, state, weight)


@kernel
def _line(rungs: _Rungs, at: int) -> Any:
    return load(rungs.slopes, at), load(rungs.offsets, at), load(rungs.floors, at)


@kernel
def _advance(
    values: Floats, first: int, stop: int, rungs: _Rungs, chosen: Integers, state: Floats
) -> tuple[Floats, Floats]:
    """The sum of all states after each round, and a bound on each constraint's peak.

    A constraint's 16 rungs are two vectors, of its high bets and its low ones.
    """
    totals, peaks = np.empty(stop - first), np.zeros(len(chosen))
    tallies = aligned_rows(_TILE)
    for start in range(first, stop, _TILE):
        rounds = min(_TILE, stop - start)
        tallies[:rounds] = 0
        for place, constraint in enumerate(chosen):
            estimates, at = values[rungs.rows[constraint], start:], 2 * constraint
            lines = _line(rungs, at), _line(rungs, at + 1)
            weights = load(rungs.weights, at), load(rungs.weights, at + 1)
            high, low, peak = load(state, 2 * place), load(state, 2 * place + 1), broadcast(0.0)
            for t in range(rounds):
                estimate = broadcast(estimates[t])
                increment = _increment(estimate, lines[0], rungs.floored)
                high = _update(high, increment, weights[0], rungs.cusum)
                increment = _increment(estimate, lines[1], rungs.floored)
                low = _update(low, increment, weights[1], rungs.cusum)
                both = add(high, low)
                store(tallies, t, add(load(tallies, t), both))
                peak = if_less(peak, both, both, peak)
            store(state, 2 * place, high)
            store(state, 2 * place + 1, low)
            peaks[place] = max(peaks[place], sum_of(peak))
        for t, row in enumerate(tallies[:rounds]):
            first_half = (row[0] + row[1]) + (row[2] + row[3])
            totals[start - first + t] = first_half + ((row[4] + row[5]) + (row[6] + row[7]))
    return totals, peaks
