"""Bets on a Pauli. Its shots are good or bad, so a block needs only their two counts."""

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
    put,
    rungs_of,
    settled,
    total_of,
)
from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import Ladder
from escd_core.measurement.blocks import CAP, parts_of_a_round
from escd_core.measurement.matches import Matches, Rounds, within
from escd_core.measurement.parities import Parities, matched_in, odd_in
from escd_core.measurement.tableau import ZERO
from escd_core.vectors import broadcast, multiply, multiply_add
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
        self, c: Constraints, ladder: Ladder, alpha: float, cusum: bool, coefficients: Floats
    ) -> None:
        super().__init__(c, ladder, alpha, cusum)
        good, bad = (np.log1p(ladder.bet * x[:, None]) for x in (c.lower_bound, c.upper_bound))
        odd_is_good = (c.sign * coefficients[c.row] > 0)[:, None]
        self._logs = np.where(odd_is_good, bad, good), np.where(odd_is_good, good, bad)
        """Of the increments of a shot that reads +1, and of one that reads −1."""

    def _advance(
        self, observed: PauliShots, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        parities, block_ends, found, trust = observed
        stops = rounds.start + 1 + np.flatnonzero(block_ends[rounds.start : rounds.stop])
        edges = np.concatenate([[rounds.start], stops, [rounds.stop]])
        common = parities, edges, self._stakes, *self._logs, chosen, state, totals
        if found is None:
            return _single_shots(*common)
        return _many_shots(found.ends, found.rounds, trust, *common)


@kernel
def _likelihood_ratios(of_even: Rungs, of_odd: Rungs, shots: float, odd: float) -> Rungs:
    """Their logarithms."""
    evens, odds = broadcast(shots - odd), broadcast(odd)
    return (
        multiply_add(of_even[0], evens, multiply(of_odd[0], odds)),
        multiply_add(of_even[1], evens, multiply(of_odd[1], odds)),
    )


@kernel
def _single_shots(
    parities: Parities,
    edges: Integers,
    stakes: Stakes,
    even_logs: Floats,
    odd_logs: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """A block ends at each inner edge."""
    peaks = np.zeros(len(chosen))
    for place, constraint in enumerate(chosen):
        own, row = state[place], stakes.rows[constraint]
        of_even, of_odd = rungs_of(even_logs, constraint), rungs_of(odd_logs, constraint)
        statistics, weights = rungs_of(own, 0), rungs_of(stakes.weights, constraint)
        began, shots, odd, peak = edges[0] - 1 - own[WAITED], own[_SHOTS], own[_ODD], 0.0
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
                logs = _likelihood_ratios(of_even, of_odd, shots, odd)
                statistics, shots, odd = settled(statistics, logs, 1.0, CAP), 0.0, 0.0
                evidence = total_of(statistics)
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
    logs = _likelihood_ratios(of_even, of_odd, state[_SHOTS], state[_ODD])
    statistics = settled(statistics, logs, state[TRUST], CAP)
    state[TRUST] = state[_SHOTS] = state[_ODD] = 0
    return statistics
