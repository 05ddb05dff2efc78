"""A sum's interval from the matched shots of its terms, in a baseline that is steady.

Bets on rounds need hundreds of rounds, however many shots each has. This needs only the shots. It
is no use for a value that may wander, since the terms are measured at different times.
"""

from collections.abc import Sequence

import numpy as np

from escd_core.betting.intervals import chernoff
from escd_core.means.matched_means import matchable_terms
from escd_core.means.moments import add_matches
from escd_core.measurement.matches import Terms
from escd_core.measurement.snapshots import Snapshots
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
        self.moments = np.zeros((len(self._owners), 1, 3))

    def add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        if len(self._owners):
            add_matches(self._terms, snapshots, range(start, stop), (self.moments, None))

    def assume(self, values: Floats, rounds: float) -> None:
        """For planning: that so many rounds were read, with a sum's terms all equally polarised."""
        sizes = np.abs(self._terms.coefficients)
        means = values[self._owners] * sizes / np.bincount(self._owners, sizes)[self._owners]
        self.moments[:, 0, :2] = (rounds / self._rarity * np.array([np.ones_like(means), means])).T

    def intervals(self, risk: float) -> Floats:
        """As `Tally.intervals`. A sum's terms share each end's risk."""
        moments, sizes = self.moments[:, 0] * self._shots, np.abs(self._terms.coefficients)
        share = risk / np.bincount(self._owners)[self._owners]
        low, high = (s * chernoff(np.full_like(sizes, s), sizes, moments, share) for s in (1, -1))
        count, total, _ = moments.T
        rows = total / np.maximum(count, 1), low, high, count
        *found, counts = (np.bincount(self._owners, row, self._count) for row in rows)
        return np.where(counts > 0, found, np.nan)
