"""The rule for one Pauli's mean over qubits: bet on those that a round measured in its basis.

Random settings make them a uniform sample of all, so their mean is unbiased. So is the mean of a
round that measured them all, which keeps the rule sound if a stream turns to one basis.
"""

import math

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.sides import ROUNDING
from escd_core.measurement.bounds import Bounds
from escd_core.measurement.matches import Matches, Terms, find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_core.rules.rule import SparseRule
from escd_shared.arrays import Floats


def sampled_means(terms: Terms, snapshots: Snapshots, start: int, stop: int) -> Matches:
    qubits = np.bincount(terms.sums)
    found, rounds = find_matches(terms, snapshots, start, stop), stop - start
    cells = np.repeat(terms.sums * rounds, np.diff(found.ends)) + found.rounds
    counts, totals = np.bincount(cells), np.bincount(cells, found.values)
    measured = np.flatnonzero(counts)
    rows, own_rounds = np.divmod(measured, rounds)
    return Matches(
        np.searchsorted(rows, np.arange(len(qubits) + 1)),
        own_rounds.astype(np.int32),
        qubits[rows] * totals[measured] / counts[measured],
    )


class MeanRule(SparseRule):
    """A round's shots are averaged, not multiplied, since they share one sample of the qubits."""

    def _build(self) -> Constraints:
        sums = self._sums()
        self._terms = Terms.of(sums)
        self.rounds_at_once = self._terms.rounds_at_once
        self._qubits = np.array([len(each.terms) for each in sums])
        # Corrected for readout, the coefficients differ.
        largest = self._qubits * [max(map(abs, each.terms.values())) for each in sums]
        sizes = (largest * (1 + ROUNDING)).tolist()
        c = self._one_constraint_a_side([Bounds(-size, size, math.inf, 0) for size in sizes])
        self.rarity = 1 / (1 - (2 / 3) ** self._qubits[c.row])
        return c

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Matches:
        return sampled_means(self._terms, snapshots, start, stop)

    def typical_variance(self, values: Floats) -> Floats:
        """If the qubits are alike and independent."""
        c = self.constraints
        sampled = self._qubits[c.row] / 3 * self.rarity * self.options.shape.shots_per_setting
        return np.asarray(np.maximum(c.worst**2 - values**2, 0) / sampled)
