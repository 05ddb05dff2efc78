"""The counts of the Pauli terms of some observables, over any number of records."""

from collections.abc import Sequence

import numpy as np

from escd_core.measurement.counts import BAD, ROUNDS, count_shots
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers


class TermCounts:
    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        self.terms, self._shots = Terms.of(sums), shots
        self.counts = np.zeros((len(self.terms.sums), 3), np.int64)

    def add(self, snapshots: Snapshots, rounds: range) -> None:
        edges = np.array([rounds.start, rounds.stop])
        self.counts += count_shots(self.terms, snapshots, edges)[:, 0]

    @property
    def shots(self) -> Integers:
        return self.counts[:, ROUNDS] * self._shots

    def signs(self) -> Floats:
        """−1 for each term that clearly reads −1 more often than +1, and 1 for the others."""
        excess = 2 * self.counts[:, BAD] - self.shots
        return np.where(excess > 3 * np.sqrt(self.shots), -1.0, 1.0)


def moments_of(counts: Integers, sizes: Floats, shots: int) -> Floats:
    """The count, sum and sum of squares of the matched rounds' mean outcomes, times `sizes`."""
    rounds, bad, squared = np.moveaxis(counts, -1, 0)
    squares = (rounds * shots**2 - 4 * bad * shots + 4 * squared) / shots**2
    return np.stack([rounds, sizes * (rounds * shots - 2 * bad) / shots, sizes**2 * squares], -1)
