"""Mixture betting in blocks: what the rules that multiply a factor for each shot have in common.

A block begins by crediting M with the rounds since the last one began, and ends by multiplying it
by min(the product over its shots, e^CAP). Its evidence counts toward an alarm only then.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import RUNGS, Ladder
from escd_core.measurement.blocks import BLOCK
from escd_core.vectors import (
    LARGEST_EXPONENT,
    add,
    broadcast,
    exponential,
    if_less,
    load,
    multiply,
    multiply_add,
    store,
    sum_of,
)
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

WAITED, TRUST = RUNGS, RUNGS + 1
"""After each rung's weight times M, a constraint's state has the rounds since its last block began,
and the trust in that block while it is open, or else 0."""

_LATER_PARTS = 0.25
"""Of a round's credit. It is spread over a long round, in case a change begins within it."""

Rungs = tuple[Any, Any]
"""In a kernel: a value for each rung, as two vectors."""


def longest_gap(alpha: float) -> float:
    """The most rounds that one block may count for, so that waiting alone raises no alarm."""
    return max(1 / math.sqrt(alpha), min(BLOCK, 0.25 / alpha))


class Stakes(NamedTuple):
    """The constraints and their ladder, as the kernels take them."""

    rows: Integers
    sign: Floats
    limit: Floats
    lower_bound: Floats
    bets: Floats
    weights: Floats
    longest_gap: float
    threshold: float
    cusum: bool


class CappedBets(ABC):
    _width: int
    """Of a constraint's state."""

    def __init__(self, c: Constraints, ladder: Ladder, alpha: float, cusum: bool) -> None:
        rungs = ladder.bet, ladder.weight, longest_gap(alpha), 1 / alpha, cusum
        self._stakes = Stakes(c.row, c.sign, c.limit, c.lower_bound, *rungs)

    @abstractmethod
    def _advance(
        self, observed: Any, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        """Change `state` and add to `totals`, by round. Returns each constraint's peak."""

    def fresh(self) -> Floats:
        return np.zeros((len(self._stakes.rows), self._width))

    def advance(
        self, state: Floats, chosen: Integers, observed: Any, rounds: range, age: int
    ) -> Outcome:
        after, totals = state[chosen], np.zeros(rounds.stop)
        peaks = self._advance(observed, rounds, chosen, after, totals)
        return Outcome(after, totals[rounds.start :], peaks)

    def evidence(self, state: Floats) -> Floats:
        return np.asarray(state[:, :RUNGS].sum(axis=1))

    def reweighted(self, state: Floats, before: Floats, after: Floats) -> Floats:
        """The rounds that it has waited are yet to be paid for, and must not earn more."""
        own = state.copy()
        own[:, WAITED] *= np.minimum(before.sum(axis=1) / after.sum(axis=1), 1)
        return own


@kernel
def rungs_of(array: Floats, row: int) -> Rungs:
    return load(array, 2 * row), load(array, 2 * row + 1)


@kernel
def put(array: Floats, values: Rungs) -> None:
    store(array, 0, values[0])
    store(array, 1, values[1])


@kernel
def total_of(statistics: Rungs) -> float:
    return sum_of(add(statistics[0], statistics[1]))


@kernel
def credit_of(part: int, parts: int, waited: float) -> float:
    """The rounds that one of a round's parts stands for."""
    return _LATER_PARTS / parts + (0 if part else waited - _LATER_PARTS)


@kernel
def credited(statistics: Rungs, weights: Rungs, rounds: float, cusum: bool) -> Rungs:
    """max(M, c) for CUSUM, and M + c for Shiryaev-Roberts."""
    (high, low), count = statistics, broadcast(rounds)
    of_high, of_low = multiply(weights[0], count), multiply(weights[1], count)
    if cusum:
        return if_less(of_high, high, high, of_high), if_less(of_low, low, low, of_low)
    return add(high, of_high), add(low, of_low)


@kernel
def multiplied(products: Rungs, bets: Rungs, x: float) -> Rungs:
    """Times 1 + λx."""
    excess, one = broadcast(x), broadcast(1.0)
    return (
        multiply(products[0], multiply_add(bets[0], excess, one)),
        multiply(products[1], multiply_add(bets[1], excess, one)),
    )


@kernel
def _increment(logs: Any, trust: float, cap: float) -> Any:
    lowest, highest = broadcast(-LARGEST_EXPONENT), broadcast(min(cap, LARGEST_EXPONENT))
    logs = multiply(logs, broadcast(trust))
    return exponential(if_less(logs, lowest, lowest, if_less(logs, highest, logs, highest)))


@kernel
def settled(statistics: Rungs, logs: Rungs, trust: float, cap: float) -> Rungs:
    """M·L, where ln L is the block's `logs` times the trust in it, but at most `cap`."""
    return (
        multiply(statistics[0], _increment(logs[0], trust, cap)),
        multiply(statistics[1], _increment(logs[1], trust, cap)),
    )
