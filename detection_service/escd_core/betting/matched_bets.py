"""Mixture betting on estimates that come only in some rounds, with a factor for each shot."""

import math
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.betting import Outcome
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import RUNGS, Ladder
from escd_core.measurement.matches import Matches, Rounds, within
from escd_core.measurement.shots import MatchedShots
from escd_core.vectors import (
    add,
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

_LEAST_LOG, _MOST_LOG = -100.0, 200.0
"""Of a round's increment, so that 20,000 shots neither overflow nor underflow."""

_NO_SHOTS = np.empty((0, 0))


def longest_gap(alpha: float) -> float:
    """The most rounds that one match may count for, so that waiting alone raises no alarm."""
    return 1 / math.sqrt(alpha)


class _Rungs(NamedTuple):
    rows: Integers
    sign: Floats
    best: Floats
    lower_bound: Floats
    upper_bound: Floats
    bets: Floats
    weights: Floats
    good_logs: Floats
    bad_logs: Floats
    """The logarithms of a shot's increments at the two ends of x."""

    shots: int
    longest_gap: float
    cusum: bool


class MatchedBets:
    """A constraint's state is each rung's weight times M, then the rounds since it matched."""

    def __init__(
        self,
        constraints: Constraints,
        best: Floats,
        ladder: Ladder,
        shots: int,
        alpha: float,
        cusum: bool,
    ) -> None:
        """`best` is the healthiest value that a shot can have, at which x is its lower bound."""
        c = constraints
        self._rungs = _Rungs(
            *(c.row, c.sign, best, c.lower_bound, c.upper_bound, ladder.bet, ladder.weight),
            np.log1p(ladder.bet * c.lower_bound[:, None]),
            np.log1p(ladder.bet * c.upper_bound[:, None]),
            int(shots),
            longest_gap(alpha),
            cusum,
        )

    def fresh(self) -> Floats:
        return np.zeros((len(self._rungs.rows), RUNGS + 1))

    def advance(
        self, state: Floats, chosen: Integers, observed: Matches, rounds: range, age: int
    ) -> Outcome:
        after = state[chosen]
        shots = observed.shots if isinstance(observed, MatchedShots) else _NO_SHOTS
        found = observed.ends, observed.rounds, observed.values, shots
        return Outcome(
            after, *_advance(*found, rounds.start, rounds.stop, self._rungs, chosen, after)
        )

    def evidence(self, state: Floats) -> Floats:
        return np.asarray(state[:, :RUNGS].sum(axis=1))

    def reweighted(self, state: Floats, before: Floats, after: Floats) -> Floats:
        """The rounds since the last match are yet to be paid for, and must not earn more."""
        ratio = np.minimum(before.sum(axis=1) / after.sum(axis=1), 1)
        return np.hstack([state[:, :RUNGS], state[:, RUNGS:] * ratio[:, None]])


@kernel
def _excess(value: float, sign: float, best: float, lower_bound: float) -> float:
    """x. Measuring it from its lower bound keeps it exact there, however small that is."""
    return lower_bound + max(sign * (value - best), 0.0)


@kernel
def _likelihood_ratios(x: float, rungs: _Rungs, constraint: int, logs: Floats) -> None:
    """A Pauli's shot is good or bad, so a round's increment depends only on how many were bad."""
    low, high = rungs.lower_bound[constraint], rungs.upper_bound[constraint]
    bad = np.rint(rungs.shots * (x - low) / (high - low))
    for rung in range(RUNGS):
        good_part = (rungs.shots - bad) * rungs.good_logs[constraint, rung]
        logs[rung] = bad * rungs.bad_logs[constraint, rung] + good_part


@kernel
def _products(shots: Floats, rungs: _Rungs, constraint: int, logs: Floats) -> None:
    """The logarithm of ∏ (1 + λx), taken whenever the product nears the end of a float's range."""
    side = rungs.sign[constraint], rungs.best[constraint], rungs.lower_bound[constraint]
    for rung in range(RUNGS):
        logs[rung], product = 0.0, 1.0
        for value in shots:
            product *= 1 + rungs.bets[constraint, rung] * _excess(value, *side)
            if not 1e-200 < product < 1e200:
                logs[rung], product = logs[rung] + math.log(product), 1.0
        logs[rung] += math.log(product)


@kernel
def _update(state: Any, increment: Any, gap: Any, cusum: bool) -> Any:
    """CUSUM, M ← L·max(M, c), or Shiryaev-Roberts, M ← L(M + c)."""
    return multiply(increment, if_less(gap, state, state, gap) if cusum else add(state, gap))


@kernel
def _advance(
    ends: Integers,
    rounds: Rounds,
    values: Floats,
    shots: Floats,
    first: int,
    stop: int,
    rungs: _Rungs,
    chosen: Integers,
    state: Floats,
) -> tuple[Floats, Floats]:
    """The total evidence after each round, and each constraint's peak."""
    changes, peaks, total = np.zeros(stop - first), np.empty(len(chosen)), 0.0
    scratch, one = np.empty(RUNGS), broadcast(1.0)
    for place, constraint in enumerate(chosen):
        own, at = state[place], 2 * constraint
        side = rungs.sign[constraint], rungs.best[constraint], rungs.lower_bound[constraint]
        bets = load(rungs.bets, at), load(rungs.bets, at + 1)
        weights = load(rungs.weights, at), load(rungs.weights, at + 1)
        high, low, previous = load(own, 0), load(own, 1), first - 1 - own[RUNGS]
        peak = evidence = sum_of(add(high, low))
        changes[0] += evidence
        for match in within(ends, rounds, rungs.rows[constraint], first, stop):
            x = _excess(values[match], *side)
            if rungs.shots == 1:
                increments = (
                    multiply_add(bets[0], broadcast(x), one),
                    multiply_add(bets[1], broadcast(x), one),
                )
            else:
                if len(shots):
                    _products(shots[match], rungs, constraint, scratch)
                else:
                    _likelihood_ratios(x, rungs, constraint, scratch)
                for rung in range(RUNGS):
                    scratch[rung] = math.exp(min(max(scratch[rung], _LEAST_LOG), _MOST_LOG))
                increments = load(scratch, 0), load(scratch, 1)
            gap = broadcast(min(rounds[match] - previous, rungs.longest_gap))
            high = _update(high, increments[0], multiply(weights[0], gap), rungs.cusum)
            low = _update(low, increments[1], multiply(weights[1], gap), rungs.cusum)
            before, evidence, previous = evidence, sum_of(add(high, low)), float(rounds[match])
            changes[np.uint64(rounds[match] - first)] += evidence - before
            peak = evidence if evidence > peak else peak
        store(own, 0, high)
        store(own, 1, low)
        own[RUNGS], peaks[place], total = stop - 1 - previous, peak, total + evidence
    totals = np.cumsum(changes)
    totals[-1] = total
    return totals, peaks
