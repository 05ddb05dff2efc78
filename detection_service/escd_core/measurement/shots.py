"""Direct measurements of sums whose terms share one basis, and of means over qubits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escd_core.measurement.matches import Matches, find_matches
from escd_core.measurement.parities import Parities, odd_in, parities_of
from escd_core.measurement.pauli_sums import add_by_round
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE
from escd_core.measurement.terms import Terms
from escd_core.observables.expansion import shared_basis
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.kernel import kernel

_RECORDS_AT_ONCE, _VALUES_AT_ONCE = 1 << 14, 1 << 20


@dataclass(frozen=True, eq=False)
class MatchedShots(Matches):
    """The matches of whole sums."""

    shots: Floats
    """(matches, estimates): the sum's value in each shot, or the round's one estimate."""

    terms: Floats
    """For each match, the share of its sum's terms that it measured."""


Signs = Sequence[Floats | None]
"""For each sum, any signs for its terms. A sum whose signs are still 0 is not read."""


class SumReader(ABC):
    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        self._terms = Terms.of(sums)
        self._starts = np.searchsorted(self._terms.sums, np.arange(len(sums) + 1))
        self.rounds_at_once = max(min(_RECORDS_AT_ONCE, _VALUES_AT_ONCE // len(sums)) // shots, 1)

    @abstractmethod
    def measured(
        self, snapshots: Snapshots, start: int, stop: int, signs: Signs = ()
    ) -> MatchedShots: ...

    def _signed(self, signs: Signs) -> tuple[Terms, Flags]:
        """The terms, and the sums that are read."""
        coefficients = self._terms.coefficients.copy()
        for row, own in enumerate(signs):
            if own is not None:
                coefficients[self._starts[row] : self._starts[row + 1]] *= own
        are_read = np.logical_and.reduceat(coefficients != 0, self._starts[:-1])
        return self._terms._replace(coefficients=coefficients), are_read


class OneBasisSums(SumReader):
    """Each shot of the rounds that measured all of a sum's terms."""

    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        super().__init__(sums, shots)
        self.bases = Terms.of([PauliSum(0.0, {shared_basis(each) or (): 1.0}) for each in sums])

    def measured(
        self, snapshots: Snapshots, start: int, stop: int, signs: Signs = ()
    ) -> MatchedShots:
        (terms, are_read), count = self._signed(signs), snapshots.shots
        found = find_matches(self.bases, snapshots, start, stop)
        rows = np.repeat(np.arange(len(are_read)), np.diff(found.ends))
        rows, rounds = rows[are_read[rows]], found.rounds[are_read[rows]]
        ends = np.searchsorted(rows, np.arange(len(are_read) + 1))
        values = np.zeros((len(are_read), (stop - start) * count))
        for _, part in terms.in_parts(values.shape[1]):
            if np.diff(ends)[part.sums].any():
                _add_shots(parities_of(part, snapshots, start, stop), part, ends, values)
        shots = values.reshape(len(values), -1, count)[rows, rounds]
        # A running sum has one order, however many rounds are taken at once.
        means = shots.cumsum(axis=1)[:, -1] / count
        return MatchedShots(ends, rounds, means, shots, np.ones(len(rows)))


class SampledMeans(SumReader):
    """For each round, the mean over its shots and the qubits that it measured in that basis."""

    def measured(
        self, snapshots: Snapshots, start: int, stop: int, signs: Signs = ()
    ) -> MatchedShots:
        (terms, are_read), qubits = self._signed(signs), np.diff(self._starts)
        counts, totals = np.zeros((2, len(qubits), stop - start))
        for _, part in terms.in_parts((stop - start) * snapshots.shots):
            add_by_round(parities_of(part, snapshots, start, stop), part, totals, counts)
        rows, rounds = np.nonzero(counts * are_read[:, None])
        shares = counts[rows, rounds] / qubits[rows]
        means = totals[rows, rounds] / shares / snapshots.shots
        ends = np.searchsorted(rows, np.arange(len(qubits) + 1))
        return MatchedShots(ends, rounds.astype(np.int32), means, means.reshape(-1, 1), shares)


@kernel
def add_outcomes(parities: Parities, term: int, first: int, size: float, out: Floats) -> None:
    """Add the term's outcomes, ±size, in the shots from `first` on."""
    for at in range(0, len(out), 64):
        own = out[at : at + 64]
        odd = odd_in(parities, term, first + at, len(own))
        for bit in range(len(own)):
            own[bit] += -size if odd & ONE << np.uint64(bit) else size


@kernel
def _add_shots(parities: Parities, terms: Terms, ends: Integers, values: Floats) -> None:
    for term, row in enumerate(terms.sums):
        if ends[row] < ends[row + 1]:
            add_outcomes(parities, term, 0, terms.coefficients[term], values[row])
