"""A stabilizer state's infidelity from local rounds, with each stabilizer's failures clipped.

Call a shot flawed if it would fail any stabilizer. It then fails exactly half of the group's D.
So with B flawed shots in a round, the stabilizers' failures N add up to B·D/2, and none exceeds B.
For any m that gives (2/D)·Σ min(N, m) ≥ min(B, m), of which the left side can be estimated.
"""

import numpy as np
from scipy.special import bdtr, bdtrc

from escd_core.measurement.matches import Terms, find_matches
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers
from escd_shared.records import Shape

_LEVELS = 7


class ClippedFailures:
    """Its rows are the traceless fidelity, as it seems with the failures clipped at each level."""

    def __init__(self, row: int, projector: PauliSum, shape: Shape) -> None:
        self._terms, self._shots = Terms.of([projector]), shape.shots_per_setting
        self.levels = np.unique(-(-self._shots // 2 ** np.arange(1, _LEVELS + 1)))
        self.rows = range(row, row + len(self.levels))
        self.top = 1 - projector.constant
        self.weights = 2 * projector.constant * self._terms.rarity(shape)
        """What each stabilizer's rate of failures counts for, in a round that measures it."""

        self.lowest = self.top - _heaviest_setting(projector) * self.levels / self._shots

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        terms = self._terms
        for first in range(0, out.shape[1], terms.rounds_at_once):
            stop = min(first + terms.rounds_at_once, out.shape[1])
            found = find_matches(terms, snapshots, start + first, start + stop)
            own = np.repeat(np.arange(len(self.weights)), np.diff(found.ends))
            # A coefficient is its stabilizer's sign over D.
            failures = np.rint(self._shots * (1 - found.values / abs(terms.coefficients[0])) / 2)
            for row, level in zip(self.rows, self.levels, strict=True):
                lost = self.weights[own] * np.minimum(failures, level) / self._shots
                out[row, first:stop] = self.top - np.bincount(found.rounds, lost, stop - first)


def clipped_rate(rate: Floats, level: Integers, shots: int) -> Floats:
    """E min(B, level)/shots, where B is binomial. It grows with the rate."""
    rate = np.clip(rate, 0, 1)
    below = rate * bdtr(level - 1, shots - 1, rate)
    return np.asarray(below + level / shots * bdtrc(level, shots, rate))


def _heaviest_setting(projector: PauliSum) -> float:
    """The largest sum of weights that one setting measures."""
    axes = {qubit: axis for axis, qubit in enumerate(projector.qubits)}
    totals = np.zeros((3,) * len(axes))
    for term in projector.terms:
        bases = {axes[factor // 3]: factor % 3 for factor in term}
        totals[tuple(bases.get(axis, slice(None)) for axis in axes.values())] += 3.0 ** len(term)
    return 2 * projector.constant * float(totals.max())
