"""How many rounds measured each Pauli term, and how many of their shots read −1."""

import numpy as np

from escd_core.measurement.parities import Parities, counts_in, parities_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_shared.arrays import Integers
from escd_shared.kernel import kernel

ROUNDS, BAD, BAD_SQUARED = range(3)
"""The last is the sum over the rounds of the square of their bad shots."""


def count_shots(terms: Terms, snapshots: Snapshots, edges: Integers) -> Integers:
    """(terms, cells, 3). Cell i has the rounds from `edges[i]` up to `edges[i + 1]`."""
    if edges[0] < 0 or edges[-1] > snapshots.records.rounds or (np.diff(edges) < 0).any():
        raise IndexError("the cells must lie in order among the rounds")
    counts = np.zeros((len(terms.sums), len(edges) - 1, 3), np.int64)
    start, stop = int(edges[0]), int(edges[-1])
    for first, part in terms.in_parts((stop - start) * snapshots.shots) if counts.size else ():
        own = counts[first : first + len(part.sums)]
        _count(parities_of(part, snapshots, start, stop), edges - start, own)
    return counts


@kernel
def _count(parities: Parities, edges: Integers, counts: Integers) -> None:
    for term in range(len(counts)):
        for cell in range(len(edges) - 1):
            start, stop, rounds, bad, squares = edges[cell], edges[cell + 1], 0, 0, 0
            if parities.shots == 1:
                rounds, bad = counts_in(parities, term, start, stop)
                squares = bad
            else:
                for at in range(start, stop):
                    shots, odd = counts_in(parities, term, at, at + 1)
                    rounds, bad, squares = rounds + (shots > 0), bad + odd, squares + odd * odd
            counts[term, cell, ROUNDS], counts[term, cell, BAD] = rounds, bad
            counts[term, cell, BAD_SQUARED] = squares
