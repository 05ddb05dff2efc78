"""A sum's interval from the matched shots of its terms, in a baseline that is steady.

Bets on rounds need hundreds of rounds, however many shots each has. This needs only the shots. It
is no use for a value that may wander, since the terms are measured at different times.
"""

from collections.abc import Sequence

import numpy as np

from escd_core.betting.intervals import chernoff
from escd_core.means.block_sums import WIDTH, add_terms, excess_scatter
from escd_core.means.matched_means import matchable_terms
from escd_core.measurement.blocks import block_ends, edges_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options
from escd_shared.arrays import Floats


class TermIntervals:
    def __init__(self, observables: Sequence[Observable], options: Options) -> None:
        self._shots, self._count = options.shape.shots_per_setting, len(observables)
        useful = self._shots > 1 and options.random_settings and options.evidence == "auto"
        sums = {
            index: terms
            for index, each in enumerate(observables)
            if useful and each.is_learned
            if (terms := matchable_terms(each, options.shape)) and len(terms.terms) > 1
        }
        self._terms = Terms.of(list(sums.values()))
        self._owners = np.array(list(sums), np.int64)[self._terms.sums]
        self._rarity = self._terms.rarity(options.shape)
        self.sums = np.zeros((len(self._owners), WIDTH))

    def add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        edges = edges_of(block_ends(snapshots, start, stop))
        add_terms(self._terms, snapshots, range(start, stop), (self.sums, edges))

    def assume(self, values: Floats, rounds: float) -> None:
        """For planning: that so many rounds were read, with a sum's terms all equally polarised."""
        sizes = np.abs(self._terms.coefficients)
        means = values[self._owners] * sizes / np.bincount(self._owners, sizes)[self._owners]
        shots = rounds * self._shots / self._rarity
        self.sums[:] = 0
        self.sums[:, :3] = (shots * np.array([np.ones_like(means), means, sizes**2])).T

    def intervals(self, risk: float) -> Floats:
        """As `Tally.intervals`. A sum's terms share each end's risk."""
        share, sizes = risk / np.bincount(self._owners)[self._owners], abs(self._terms.coefficients)
        moments = self.sums[:, :3] / excess_scatter(self.sums, share)[:, None]
        low, high = (s * chernoff(np.full_like(sizes, s), sizes, moments, share) for s in (1, -1))
        count, total, _ = moments.T
        rows = total / np.maximum(count, 1e-300), low, high, count
        *found, counts = (np.bincount(self._owners, row, self._count) for row in rows)
        return np.where(counts > 0, found, np.nan)
