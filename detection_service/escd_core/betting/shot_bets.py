"""Bets on estimates that can have many values, with a factor 1 + λx for each."""

import math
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
from escd_core.measurement.blocks import CAP, parts_of_a_round
from escd_core.measurement.matches import Rounds, within
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.kernel import kernel

PRODUCTS = TRUST + 1
"""In a state: from here on, each rung's product over the open block."""


class Shots(NamedTuple):
    """The fields of `MatchedShots`, as the kernels take them, and how they fall into blocks."""

    ends: Integers
    rounds: Rounds
    values: Floats
    shots: Floats
    terms: Floats
    trust: Floats
    block_ends: Flags


class ShotBets(CappedBets):
    _width = PRODUCTS + RUNGS

    def __init__(
        self, c: Constraints, ladder: Ladder, alpha: float, cusum: bool, best: Floats
    ) -> None:
        """`best` is the healthiest value that a shot can have, at which x is its lower bound."""
        super().__init__(c, ladder, alpha, cusum)
        self._best = best

    def _advance(
        self, observed: Shots, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        return _in_blocks(observed, rounds.start, self._stakes, self._best, chosen, state, totals)


class BurstBets(ShotBets):
    """Each shot is a block with no cap, and its value is first moved toward health.

    It moves by what is `forgiven`, less a third of the healthy range's width. Where that width is
    six errors a shot, two leaked qubits gain less than the cap of a block anyway.
    """

    _width = TRUST

    def __init__(
        self,
        c: Constraints,
        ladder: Ladder,
        alpha: float,
        cusum: bool,
        best: Floats,
        forgiven: Floats,
    ) -> None:
        """`forgiven` is for a round that measured all the terms, and is more in any other."""
        super().__init__(c, ladder, alpha, cusum, best)
        self._forgiven = forgiven

    def _advance(
        self, observed: Shots, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        own = self._stakes, self._best, self._forgiven
        return _shot_by_shot(observed, rounds.start, *own, chosen, state, totals)


@kernel
def _closed(statistics: Rungs, state: Floats) -> Rungs:
    for rung in range(PRODUCTS, PRODUCTS + RUNGS):
        state[rung] = math.log(state[rung])
    statistics = settled(statistics, rungs_of(state[PRODUCTS:], 0), state[TRUST], CAP)
    state[TRUST:] = 0
    return statistics


@kernel
def _in_blocks(
    seen: Shots,
    first: int,
    stakes: Stakes,
    best: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """Once the parts of a long round have reached the threshold, the rest are not bet on."""
    peaks, stop, length = np.zeros(len(chosen)), len(totals), seen.shots.shape[1]
    parts = parts_of_a_round(length)
    for place, constraint in enumerate(chosen):
        own, sign, lowest = state[place], stakes.sign[constraint], stakes.lower_bound[constraint]
        bets, weights = rungs_of(stakes.bets, constraint), rungs_of(stakes.weights, constraint)
        statistics, began, open_block = rungs_of(own, 0), first - 1 - own[WAITED], own[PRODUCTS:]
        matches = within(seen.ends, seen.rounds, stakes.rows[constraint], first, stop)
        match = np.int64(matches.start)
        now, in_every_round = first - 1, length == 1 and len(matches) == stop - first
        while (now := now + 1) < stop:
            if in_every_round and own[TRUST]:
                # Within a block the products then stay in the processor's registers.
                products = rungs_of(open_block, 0)
                while now + 1 < stop and not seen.block_ends[now]:
                    past = max(sign * (seen.shots[match, 0] - best[constraint]), 0.0)
                    products = multiplied(products, bets, lowest + past)
                    now, match = now + 1, match + 1
                put(open_block, products)
            if match < np.int64(matches.stop) and seen.rounds[match] == now:
                for part in range(parts):
                    if not own[TRUST]:
                        waited, began = min(now - began, stakes.longest_gap), float(now)
                        credit, own[TRUST] = credit_of(part, parts, waited), seen.trust[match]
                        statistics = credited(statistics, weights, credit, stakes.cusum)
                        open_block[:] = 1
                    products = rungs_of(open_block, 0)
                    for shot in range(length * part // parts, length * (part + 1) // parts):
                        # Measuring x from its lower bound keeps it exact there, however small.
                        past = max(sign * (seen.shots[match, shot] - best[constraint]), 0.0)
                        products = multiplied(products, bets, lowest + past)
                    put(open_block, products)
                    if parts > 1:
                        statistics = _closed(statistics, own)
                        if total_of(statistics) >= stakes.threshold:
                            break
                match += 1
            if seen.block_ends[now]:
                if own[TRUST]:
                    statistics = _closed(statistics, own)
                evidence = total_of(statistics)
                totals[now] += evidence
                peaks[place] = evidence if evidence > peaks[place] else peaks[place]
        put(own, statistics)
        own[WAITED] = stop - 1 - began
    return peaks


@kernel
def _shot_by_shot(
    seen: Shots,
    first: int,
    stakes: Stakes,
    best: Floats,
    forgiven: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """Rounds that scatter are not bet on, since each of them is a burst of a kind."""
    peaks, stop, length = np.zeros(len(chosen)), len(totals), seen.shots.shape[1]
    for place, constraint in enumerate(chosen):
        own, sign, lowest = state[place], stakes.sign[constraint], stakes.lower_bound[constraint]
        bets, weights = rungs_of(stakes.bets, constraint), rungs_of(stakes.weights, constraint)
        statistics, began = rungs_of(own, 0), first - 1 - own[WAITED]
        for match in within(seen.ends, seen.rounds, stakes.rows[constraint], first, stop):
            now, evidence = seen.rounds[match], 0.0
            waited, began = min(now - began, stakes.longest_gap), float(now)
            for shot in range(length if seen.trust[match] == 1 else 0):
                past = sign * (seen.shots[match, shot] - best[constraint])
                past = max(
                    past - max(forgiven[constraint] / seen.terms[match] + lowest / 3, 0), 0.0
                )
                credit = credit_of(shot, length, waited)
                statistics = credited(statistics, weights, credit, stakes.cusum)
                statistics = multiplied(statistics, bets, lowest + past)
                evidence = total_of(statistics)
                if evidence >= stakes.threshold:
                    break
            totals[now] += evidence
            peaks[place] = evidence if evidence > peaks[place] else peaks[place]
        put(own, statistics)
        own[WAITED] = stop - 1 - began
    return peaks
