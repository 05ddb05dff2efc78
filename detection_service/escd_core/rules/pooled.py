"""The pooled rule: a sum on any settings, if the state is the same throughout each block.

The blocks are in `measurement/pools.py`, and the bets in `betting/pooled_bets.py`.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from escd_core.betting.betting import Betting
from escd_core.betting.constraints import Constraints
from escd_core.betting.intervals import inverted_bets
from escd_core.betting.ladder import SAFE_FRACTIONS, safe_ladder
from escd_core.betting.pooled_bets import PooledBets
from escd_core.means.block_sums import COUNT, SQUARES, TOTAL, end_block
from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.matches import Rounds
from escd_core.measurement.pools import Pooled, Pools
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.grouping import groups_of
from escd_core.rules.changepoint import ChangeFinder, MatchedChangeFinder
from escd_core.rules.rule import BlockRule
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel


class _Blocks(NamedTuple):
    """Those that closed, as `Matches`; and all the rounds.

    Each sum has a row for its `min` and one for its `max`, with what is missing at its healthiest.
    """

    ends: Integers
    rounds: Rounds
    values: Floats
    pooled: Pooled


class _Schedule(NamedTuple):
    """For planning: of each constraint, if groups of its terms take turns with equal shots."""

    groups: Floats
    squares: Floats
    """The variance of one shot's estimate, if the terms are uncorrelated and their values 0."""

    reach: Floats
    """How far one shot's estimate can lie from 0."""


class PooledRule(BlockRule):
    needs_random_settings = False

    def _build(self) -> Constraints:
        sums, self.shots = self._sums(), self.options.shape.shots_per_setting
        self._pools = Pools(sums, self.shots)
        self.rounds_at_once, self._memory_ends = self._pools.rounds_at_once, self._pools.ends
        spectra = (each.spectrum for each in self._observables)
        c = self._one_constraint_a_side([Bounds(a, b, math.inf, 0) for a, b in spectra])
        self._sizes = np.array([sum(map(abs, each.terms.values())) for each in sums])[c.row]
        return c

    def _betting(self) -> Betting:
        return PooledBets(self.constraints, self.ladder, self.options.alpha, self.options.cusum)

    def _change_finder(self) -> ChangeFinder:
        c = self.constraints
        return MatchedChangeFinder(replace(c, row=2 * c.row + (c.sign > 0)), pooled=True)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> _Blocks:
        pooled = self._pools.read(snapshots, start, stop, self._memory_to_change())
        has_estimate = pooled.blocks["is_closed"] * pooled.blocks["reach"][..., 0]
        rows, rounds = np.nonzero(has_estimate.repeat(2, axis=0))
        closed = pooled.blocks[rows // 2, rounds]
        values = closed["centre"] + closed["deviation"] + (1 - rows % 2 * 2) * closed["missing"]
        ends = np.searchsorted(rows, np.arange(2 * len(pooled.blocks) + 1))
        return _Blocks(ends, rounds.astype(np.int32), values, pooled)

    def shares_missed(self) -> dict[int, float]:
        """By observable: the share of its coefficients that its last block did not measure."""
        return dict(zip(self._rows, self._pools.shares_missed(self.memory).tolist(), strict=True))

    def usual_waits(self) -> Floats:
        return np.asarray(self._pools.patience(self.memory)[self.constraints.row])

    def add_up(self, observed: Any, sums: Floats) -> None:
        c = self.constraints
        _add_up(observed, 2 * c.row + (c.sign > 0), self._sizes, sums)

    def least_values(self, moments: Floats, risk: Floats, at_all_times: bool) -> Floats:
        safe = replace(self.constraints, lower_bound=-self._sizes)
        return inverted_bets(safe, safe_ladder(safe), moments, risk)

    def typical_variance(self, values: Floats) -> Floats:
        """If all its terms are equally polarised."""
        return np.asarray(self._schedule.squares * np.maximum(1 - (values / self._sizes) ** 2, 0))

    def growth(self, mean: Floats, variance: Floats, *, worst: bool = False) -> Floats:
        """At worst, the terms of a group all move together."""
        c, reach = self.constraints, self._schedule.reach
        reach = reach * np.maximum(1 + c.sign * c.limit / self._sizes, 0.05)
        if worst:
            variance = np.maximum(variance, reach * self._sizes)
        ladder = replace(self.ladder, bet=SAFE_FRACTIONS / reach[:, None])
        return np.asarray(ladder.least_growth(mean, variance, -reach) * self.shots)

    def block_rounds(self) -> Floats:
        return np.asarray(np.maximum(self._schedule.groups, math.ceil(BLOCK / self.shots)))

    @cached_property
    def _schedule(self) -> _Schedule:
        listed = []
        for each in self._sums():
            _, measured = groups_of(each)
            sizes = np.abs(list(each.terms.values()))
            weights = sizes / measured.mean(axis=0)
            listed.append((len(measured), weights @ sizes, (measured @ weights).max()))
        return _Schedule(*np.array(listed)[self.constraints.row].T)


@kernel
def _add_up(seen: _Blocks, rows: Integers, sizes: Floats, sums: Floats) -> None:
    """A block counts as so many estimates that a bet of 1/size on each is just safe for its shots.

    Their mean is the block's, with what is missing at its healthiest, and their scatter is that of
    the shots. So `inverted_bets` bounds the winnings of the pooled rule.
    """
    for place, row in enumerate(rows):
        own = sums[place]
        for match in range(seen.ends[row], seen.ends[row + 1]):
            block, value = seen.pooled.blocks[row // 2, seen.rounds[match]], seen.values[match]
            count = sizes[place] / block.reach[row % 2]
            own[COUNT] += count
            own[TOTAL] += count * value
            own[SQUARES] += count * value**2 + count**2 * block.squares
            end_block(own)
