"""How many rounds measured each Pauli term, and how many of their shots read −1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.parities import Parities, counts_in, matched_in, odd_shots, parities_of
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


def count_records(terms: Terms, snapshots: Snapshots, edges: Integers) -> NDArray[np.int32]:
    """(cells, 2, terms): the shots that measured each, and those that read −1.

    These `edges` are records, and may lie within a round.
    """
    shots = snapshots.shots
    start, stop = int(edges[0]) // shots, -(-int(edges[-1]) // shots)
    if start < 0 or stop > snapshots.records.rounds or (np.diff(edges) < 0).any():
        raise IndexError("the cells must lie in order among the records")
    counts = np.zeros((len(edges) - 1, 2, len(terms.sums)), np.int32)
    for first, part in terms.in_parts((stop - start) * shots) if stop > start else ():
        parities = parities_of(part, snapshots, start, stop)
        _count_records(parities, edges - start * shots, first, counts)
    return counts


@kernel
def _count_records(parities: Parities, edges: Integers, first: int, counts: Any) -> None:
    shots = parities.shots
    for term in range(len(parities.matched)):
        for cell in range(len(edges) - 1):
            at, stop, measured, odd = edges[cell], edges[cell + 1], 0, 0
            if shots == 1:
                measured, odd = counts_in(parities, term, at, stop)
            while shots > 1 and at < stop:
                end = min((at // shots + 1) * shots, stop)
                if matched_in(parities, term, at // shots, 1):
                    measured, odd = measured + end - at, odd + odd_shots(parities, term, at, end)
                at = end
            counts[cell, 0, first + term], counts[cell, 1, first + term] = measured, odd
