"""Bets on the pooled blocks of `measurement/pools.py`. Against a `max` b, with deviations d,

    L = ∏ (1 + λd) · exp(λ·(Σ c·g − what is missing − b))

A rung's λ is a fixed fraction of the largest that keeps every factor positive, as that was foreseen
when the block opened. If the block's settings then make it too large, the rung loses everything.
"""

import math
from typing import Any

import numpy as np

from escd_core.betting.capped import (
    TRUST,
    WAITED,
    CappedBets,
    Stakes,
    credited,
    multiplied,
    put,
    rungs_of,
    settled,
    total_of,
)
from escd_core.betting.ladder import RUNGS, SAFE_FRACTIONS
from escd_core.measurement.blocks import BLOCK, CAP
from escd_core.measurement.pools import Pooled
from escd_core.vectors import broadcast
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel

_LOGS = TRUST + 1
"""In a state: from here on, each rung's ln ∏ (1 + λd) over the open block."""


class PooledBets(CappedBets):
    _width = _LOGS + RUNGS

    def _advance(
        self, observed: Any, rounds: range, chosen: Integers, state: Floats, totals: Floats
    ) -> Floats:
        own = self._stakes, SAFE_FRACTIONS
        return _advance(observed.pooled, rounds.start, *own, chosen, state, totals)


@kernel
def _add_logs(deviations: Floats, scale: float, fractions: Floats, logs: Floats) -> None:
    bets, scratch = rungs_of(fractions, 0), np.empty(RUNGS)
    for first in range(0, len(deviations), BLOCK):
        products = broadcast(1.0), broadcast(1.0)
        for deviation in deviations[first : first + BLOCK]:
            products = multiplied(products, bets, scale * deviation)
        put(scratch, products)
        for rung in range(RUNGS):
            logs[rung] += math.log(scratch[rung]) if scratch[rung] > 0 else 0


@kernel
def _advance(
    seen: Pooled,
    first: int,
    stakes: Stakes,
    fractions: Floats,
    chosen: Integers,
    state: Floats,
    totals: Floats,
) -> Floats:
    """A constraint that begins within a block waits for the next."""
    peaks, stop, shots = np.zeros(len(chosen)), len(totals), seen.deviations.shape[2]
    for place, constraint in enumerate(chosen):
        own, row, sign = state[place], stakes.rows[constraint], stakes.sign[constraint]
        statistics, weights = rungs_of(own, 0), rungs_of(stakes.weights, constraint)
        began, logs, end = first - 1 - own[WAITED], own[_LOGS:], int(sign > 0)
        for now in range(first, stop):
            block = seen.blocks[row, now]
            if block.rounds == 1:
                own[TRUST:] = 0
            if block.rounds == 1 and block.foreseen[end]:
                waited, began, own[TRUST] = min(now - began, stakes.longest_gap), now, block.trust
                statistics = credited(statistics, weights, waited, stakes.cusum)
            if not own[TRUST]:
                continue
            _add_logs(seen.deviations[row, now], sign / block.foreseen[end], fractions, logs)
            if block.is_closed:
                excess = sign * (block.centre - stakes.limit[constraint]) - block.missing
                for rung, fraction in enumerate(fractions):
                    bet = fraction / block.foreseen[end]
                    is_safe = bet * block.reach[end] < 1
                    logs[rung] = logs[rung] + bet * excess if is_safe else -np.inf
                cap = CAP * block.rounds * shots / BLOCK
                statistics = settled(statistics, rungs_of(logs, 0), own[TRUST], cap)
                own[TRUST:] = 0
                evidence = total_of(statistics)
                totals[now] += evidence
                peaks[place] = evidence if evidence > peaks[place] else peaks[place]
        put(own, statistics)
        own[WAITED] = stop - 1 - began
    return peaks
