"""Shadow estimates of Pauli sums, all in one pass and with no array of size 2^d."""

from collections.abc import Mapping

import numpy as np

from escd_core.measurement.parities import Parities, matched_in, odd_in, odd_shots, parities_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats
from escd_shared.kernel import kernel, lowest_bit, popcount
from escd_shared.records import Shape


class PauliSums:
    """`sums` maps a row of the output to the sum that fills it.

    A term's estimate is its outcome times its rarity where the setting matches, and 0 elsewhere.
    """

    def __init__(self, sums: Mapping[int, PauliSum], shape: Shape) -> None:
        terms = Terms.of(list(sums.values()))
        self._terms = terms._replace(
            sums=np.array(list(sums), np.int64)[terms.sums],
            coefficients=terms.coefficients * terms.rarity(shape) / shape.shots_per_setting,
        )

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        for _, part in self._terms.in_parts(out.shape[1] * snapshots.shots):
            add_by_round(parities_of(part, snapshots, start, start + out.shape[1]), part, out, None)


@kernel
def add_by_round(parities: Parities, terms: Terms, totals: Floats, counts: Floats | None) -> None:
    """By sum and round: its terms' outcomes, ±coefficient, and how many terms were measured."""
    shots, rounds = parities.shots, totals.shape[1]
    for term, row in enumerate(terms.sums):
        own, size = totals[row], terms.coefficients[term]
        for first in range(0, rounds, 64):
            matched = matched_in(parities, term, first, min(rounds - first, 64))
            single = odd_in(parities, term, first, 64)
            while matched:
                at = first + lowest_bit(matched)
                odd = popcount(single >> np.uint64(at - first) & ONE)
                if shots > 1:
                    odd = odd_shots(parities, term, at * shots, (at + 1) * shots)
                own[np.uint64(at)] += size * (shots - 2 * odd)
                if counts is not None:
                    counts[np.uint64(row), np.uint64(at)] += 1
                matched &= matched - ONE
