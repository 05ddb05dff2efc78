"""Direct measurements of sums whose terms share one basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from escd_core.measurement.matches import Matches, Rounds, Terms, find_matches, parities
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO
from escd_core.observables.expansion import shared_basis
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers, Words
from escd_shared.kernel import kernel


@dataclass(frozen=True, eq=False)
class MatchedShots(Matches):
    """The matches of whole sums, under the local ensemble."""

    shots: Floats
    """(matches, shots): the sum's value in each shot."""


class OneBasisSums:
    def __init__(self, sums: Sequence[PauliSum], shots: int) -> None:
        self.bases = Terms.of([PauliSum(0.0, {shared_basis(each) or (): 1.0}) for each in sums])
        self.rounds_at_once = max(self.bases.rounds_at_once // shots, 1)
        self._terms = Terms.of(sums)

    def measured(self, snapshots: Snapshots, start: int, stop: int) -> MatchedShots:
        found = find_matches(self.bases, snapshots, start, stop)
        shots = np.zeros((len(found.rounds), snapshots.shots))
        _values(snapshots.bits, start, self._terms, found.ends, found.rounds, shots)
        # A running sum has one order, however many rounds are taken at once.
        means = shots.cumsum(axis=1)[:, -1] / snapshots.shots
        return MatchedShots(found.ends, found.rounds, means, shots)


@kernel
def _values(
    bits: Words, start: int, terms: Terms, ends: Integers, rounds: Rounds, out: Floats
) -> None:
    shots = out.shape[1]
    for term, coefficient in enumerate(terms.coefficients):
        word, odd, factors = -1, ZERO, terms.factors[terms.ends[term] : terms.ends[term + 1]]
        for match in range(ends[terms.sums[term]], ends[terms.sums[term] + 1]):
            for shot in range(shots):
                record = (start + rounds[match]) * shots + shot
                if record >> 6 != word:
                    word, odd = record >> 6, parities(bits, factors, record >> 6)
                sign = 1.0 - 2.0 * np.int64(odd >> np.uint64(record & 63) & ONE)
                out[match, shot] += coefficient * sign
