"""Bets on a Pauli. Its shots are good or bad, so a block needs only their two counts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from escd_core.betting.capped import (
    TRUST,
    WAITED,
    CappedBets,
    Rungs,
    Stakes,
    credit_of,
    credited,
    multiplied,
    put,
    rungs_of,
    settled,
    total_of,
)
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import RUNGS, Ladder
from escd_core.measurement.blocks import BLOCK, CAP, edges_of, parts_of_a_round
from escd_core.measurement.matches import Matches, Rounds, within
from escd_core.measurement.parities import Parities, matched_in, odd_in
from escd_core.measurement.tableau import ZERO
from escd_core.vectors import broadcast, if_less, multiply, multiply_add, store
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.kernel import kernel, lowest_bit, popcount

_SHOTS, _ODD = TRUST + 1, TRUST + 2
"""In a state: the open block's shots so far, and those that read −1."""


class PauliShots(NamedTuple):
    parities: Parities
    block_ends: Flags
    matches: Matches | None
    """With several shots a round."""

    trust: Floats
    """For each of those matches."""


class PauliBets(CappedBets):
    _width = _ODD + 1

    def __init__(
        self,
        c: Constraints,
        ladder_of: Callable[[Constraints], Ladder],
        alpha: float,
        cusum: bool,
        coefficients: Floats,
        shots: int,
    ) -> None:
        # Bounds move often, and most constraints of a wide monitor are not bet on meanwhile. So
        # each gets its rungs when it first needs them.
        super().__init__(c, Ladder(*np.empty((4, len(c), RUNGS))), alpha, cusum)
        self._ladder_of = ladder_of
        self._constraints, self._coefficients, self._shots = c, coefficients, shots
        self._has_rungs = np.zeros(len(c), bool)
        self._of_even, self._of_odd = np.empty((2, len(c), RUNGS))
        """For a shot that reads +1, and one that reads −1: L − 1, or with several shots ln L."""

    def _find_rungs(self, rows: Integers) -> None:
        ladder = self._ladder_of(c := self._constraints.taken(rows))
        odd_is_good, ends = c.sign * self._coefficients[c.row] > 0, (c.lower_bound, c.upper_bound)
        gains = ladder.bet * np.where(odd_is_good, ends[::-1], ends)[..., None]
        self._of_even[rows], self._of_odd[rows] = gains if self._shots == 1 else np.log1p(gains)
        self._stakes.weights[rows], self._has_rungs[rows] = ladder.weight, True

    def _advance(
        self, observed: PauliShots, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        if len(new := chosen[~self._has_rungs[chosen]]):
            self._find_rungs(new)
        parities, block_ends, found, trust = observed
        edges = rounds.start + edges_of(block_ends[rounds.start : rounds.stop])
        rungs = self._stakes, self._of_even, self._of_odd
        if found is None:
            return _single_shots(parities, edges, *rungs, chosen, state, totals)
        seen = found.ends, found.rounds, trust, parities, edges
        return _many_shots(*seen, *rungs, chosen, state, totals)


@kernel
def _fill_powers(gains: Floats, constraint: int, table: Floats) -> None:
    """Row n gets each rung's increment for n such shots."""
    factors = multiplied(rungs_of(table, 0), rungs_of(gains, constraint), 1.0)
    powers = rungs_of(table, 0)
    for count in range(1, len(table)):
        powers = multiply(powers[0], factors[0]), multiply(powers[1], factors[1])
        store(table, 2 * count, powers[0])
        store(table, 2 * count + 1, powers[1])


@kernel
def _single_shots(
    parities: Parities,
    edges: Integers,
    stakes: Stakes,
    even_gains: Floats,
    odd_gains: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """A block ends at each inner edge."""
    peaks, cap = np.zeros(len(chosen)), broadcast(math.exp(CAP))
    even_powers, odd_powers = np.ones((BLOCK + 1, RUNGS)), np.ones((BLOCK + 1, RUNGS))
    for place, constraint in enumerate(chosen):
        own, row = state[place], stakes.rows[constraint]
        if len(edges) > 2:
            _fill_powers(even_gains, constraint, even_powers)
            _fill_powers(odd_gains, constraint, odd_powers)
        statistics, weights = rungs_of(own, 0), rungs_of(stakes.weights, constraint)
        began, peak = edges[0] - 1 - own[WAITED], 0.0
        shots, odd = int(own[_SHOTS]), int(own[_ODD])
        for block in range(len(edges) - 1):
            first, stop = edges[block], edges[block + 1]
            matched = matched_in(parities, row, first, stop - first) if first < stop else ZERO
            if matched:
                if not shots:
                    now = float(first + lowest_bit(matched))
                    waited, began = min(now - began, stakes.longest_gap), now
                    statistics = credited(statistics, weights, waited, stakes.cusum)
                shots += popcount(matched)
                odd += popcount(matched & odd_in(parities, row, first, stop - first))
            if block < len(edges) - 2:
                of_even = rungs_of(even_powers, min(shots - odd, BLOCK))
                of_odd = rungs_of(odd_powers, min(odd, BLOCK))
                high, low = multiply(of_even[0], of_odd[0]), multiply(of_even[1], of_odd[1])
                high, low = if_less(high, cap, high, cap), if_less(low, cap, low, cap)
                statistics = multiply(statistics[0], high), multiply(statistics[1], low)
                evidence, shots, odd = total_of(statistics), 0, 0
                totals[stop - 1] += evidence
                peak = evidence if evidence > peak else peak
        put(own, statistics)
        own[WAITED], own[_SHOTS], own[_ODD], peaks[place] = edges[-1] - 1 - began, shots, odd, peak
    return peaks


@kernel
def _many_shots(
    ends: Integers,
    rounds: Rounds,
    trust: Floats,
    parities: Parities,
    edges: Integers,
    stakes: Stakes,
    even_logs: Floats,
    odd_logs: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """Once the parts of a long round have reached the threshold, the rest are not bet on."""
    peaks, length = np.zeros(len(chosen)), parities.shots
    parts = parts_of_a_round(length)
    for place, constraint in enumerate(chosen):
        own, row = state[place], stakes.rows[constraint]
        of_even, of_odd = rungs_of(even_logs, constraint), rungs_of(odd_logs, constraint)
        statistics, weights = rungs_of(own, 0), rungs_of(stakes.weights, constraint)
        began, matches = edges[0] - 1 - own[WAITED], within(ends, rounds, row, edges[0], edges[-1])
        match = np.int64(matches.start)
        for block in range(len(edges) - 1):
            while match < np.int64(matches.stop) and rounds[match] < edges[block + 1]:
                now = rounds[match]
                for part in range(parts):
                    if not own[_SHOTS]:
                        waited, began = min(now - began, stakes.longest_gap), float(now)
                        credit, own[TRUST] = credit_of(part, parts, waited), trust[match]
                        statistics = credited(statistics, weights, credit, stakes.cusum)
                    first, stop = length * part // parts, length * (part + 1) // parts
                    own[_SHOTS] += stop - first
                    own[_ODD] += popcount(odd_in(parities, row, now * length + first, stop - first))
                    if parts > 1:
                        statistics = _closed(statistics, of_even, of_odd, own)
                        if total_of(statistics) >= stakes.threshold:
                            break
                match += 1
            if block < len(edges) - 2:
                if own[_SHOTS]:
                    statistics = _closed(statistics, of_even, of_odd, own)
                evidence = total_of(statistics)
                totals[edges[block + 1] - 1] += evidence
                peaks[place] = evidence if evidence > peaks[place] else peaks[place]
        put(own, statistics)
        own[WAITED] = edges[-1] - 1 - began
    return peaks


@kernel
def _closed(statistics: Rungs, of_even: Rungs, of_odd: Rungs, state: Floats) -> Rungs:
    evens, odds = broadcast(state[_SHOTS] - state[_ODD]), broadcast(state[_ODD])
    logs = (
        multiply_add(of_even[0], evens, multiply(of_odd[0], odds)),
        multiply_add(of_even[1], evens, multiply(of_odd[1], odds)),
    )
    statistics = settled(statistics, logs, state[TRUST], CAP)
    state[TRUST] = state[_SHOTS] = state[_ODD] = 0
    return statistics
