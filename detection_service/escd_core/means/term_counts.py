"""The counts of the Pauli terms of some observables, over any number of records."""

from collections.abc import Sequence

import numpy as np

from escd_core.measurement.counts import BAD, ROUNDS, count_shots
from escd_core.measurement.matches import Terms
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers


class TermCounts:
    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        self.terms, self._shots, self._sums = Terms.of(sums), shots, len(sums)
        self.counts = np.zeros((len(self.terms.sums), 3), np.int64)

    def add(self, snapshots: Snapshots) -> None:
        whole = np.array([0, snapshots.records.rounds])
        self.counts += count_shots(self.terms, snapshots, whole)[:, 0]

    @property
    def shots(self) -> Integers:
        return self.counts[:, ROUNDS] * self._shots

    def shot_noise(self) -> Floats:
        """Roughly each sum's matched standard error, as if no two terms shared a shot."""
        rates = (self.counts[:, BAD] + 2) / (self.shots + 4)
        variances = 4 * rates * (1 - rates) / np.maximum(self.shots, 1)
        variances *= self.terms.coefficients**2
        return np.sqrt(np.bincount(self.terms.sums, variances, self._sums))


def moments_of(counts: Integers, sizes: Floats, shots: int) -> Floats:
    """The count, sum and sum of squares of the matched rounds' mean outcomes, times `sizes`."""
    rounds, bad, squared = np.moveaxis(counts, -1, 0)
    squares = (rounds * shots**2 - 4 * bad * shots + 4 * squared) / shots**2
    return np.stack([rounds, sizes * (rounds * shots - 2 * bad) / shots, sizes**2 * squares], -1)
