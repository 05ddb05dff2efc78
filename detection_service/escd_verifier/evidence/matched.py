"""The matched rule: bet on each shot of the rounds that measured an observable directly.

It assumes nothing about the settings.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel
from escd_verifier.estimation.bounds import Bounds
from escd_verifier.estimation.matches import Matches, Rounds, Terms, find_matches, within
from escd_verifier.estimation.shots import MatchedShots, OneBasisSums
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.constraints import Constraint, Constraints, build_constraints
from escd_verifier.evidence.ladder import RUNGS, Ladder, likelihood_ratio_ladder, safe_ladder
from escd_verifier.evidence.rule import Options, Outcome, Rule
from escd_verifier.evidence.sides import Side
from escd_verifier.observables.observable import Observable
from escd_verifier.vectors import (
    add,
    broadcast,
    if_less,
    load,
    multiply,
    multiply_add,
    store,
    sum_of,
)

_PAULI_ALLOWANCE, _SUM_ALLOWANCE = 1e-40, 1e-12
"""The least of the spectrum that counts as healthy, so that at its very end a good shot still
loses. A sum's must also cover the rounding of its value."""

_LEAST_LOG, _MOST_LOG = -100.0, 200.0
"""Of a round's increment, so that 20,000 shots neither overflow nor underflow."""

_NO_SHOTS = np.empty((0, 0))


def matched_rule(
    observables: Sequence[Observable],
    sides: Sequence[Side],
    shares: Mapping[int, float],
    options: Options,
) -> Rule:
    """For the sides in `shares`, whose observables are all single Paulis, or all one-basis sums."""
    owners = [sides[side].observable for side in shares]
    rows = {index: row for row, index in enumerate(dict.fromkeys(owners))}
    sums = [each for index in rows if (each := observables[index].pauli_sum)]
    paulis = len(sums[0].terms) == 1
    sizes = np.array([math.hypot(*each.terms.values()) for each in sums])
    spectra = (
        np.outer(sizes, [-1, 1]) if paulis else np.array([observables[i].spectrum for i in rows])
    )
    ends = spectra.tolist()
    listed = [
        Constraint(
            side,
            rows[index],
            Bounds(ends[rows[index]][0], ends[rows[index]][1], math.inf, 0),
            share,
        )
        for (side, share), index in zip(shares.items(), owners, strict=True)
    ]
    c = build_constraints(sides, listed)
    low, high = spectra[c.row].T
    best, allowance = (
        np.where(c.sign > 0, low, high),
        _PAULI_ALLOWANCE if paulis else _SUM_ALLOWANCE,
    )
    lower_bound = np.minimum(c.sign * (best - c.limit), -allowance * (high - low))
    constraints = replace(c, lower_bound=lower_bound, upper_bound=lower_bound + (high - low))
    shots = options.shape.shots_per_setting
    observe: Callable[[Snapshots, int, int], Matches]
    if paulis:
        bases = Terms.of(sums)
        observe, at_once = partial(find_matches, bases), bases.rounds_at_once
        ladder = likelihood_ratio_ladder(constraints)
    else:
        reader = OneBasisSums(sums, shots)
        bases, observe, at_once = reader.bases, reader.measured, reader.rounds_at_once
        ladder = safe_ladder(constraints)

    def variance(values: Floats) -> Floats:
        """The largest that the spectrum allows, scaled as if terms were uncorrelated."""
        c = constraints
        x, half_width = c.sign * (values - c.limit), (c.upper_bound - c.lower_bound) / 2
        share = np.minimum(sizes[c.row] / half_width, 1) ** 2
        return np.asarray(share * np.maximum((x - c.lower_bound) * (c.upper_bound - x), 0))

    rarity = bases.rarity(options.shape)[constraints.row]
    betting = MatchedBets(constraints, best, ladder, options)
    return Rule("matched", constraints, observe, at_once, ladder, betting, variance, rarity, paulis)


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
        self, constraints: Constraints, best: Floats, ladder: Ladder, options: Options
    ) -> None:
        """`best` is the healthiest value that a shot can have, at which x is its lower bound."""
        c = constraints
        self._rungs = _Rungs(
            *(c.row, c.sign, best, c.lower_bound, c.upper_bound, ladder.bet, ladder.weight),
            np.log1p(ladder.bet * c.lower_bound[:, None]),
            np.log1p(ladder.bet * c.upper_bound[:, None]),
            int(options.shape.shots_per_setting),
            longest_gap(options.alpha),
            options.cusum,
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

    def reweighted(self, state: Floats, ratio: Floats) -> Floats:
        return np.hstack([state[:, :RUNGS] * ratio, state[:, RUNGS:]])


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
