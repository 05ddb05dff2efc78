"""How many rounds measured each Pauli term, and how many of their shots read −1."""

import numpy as np

from escd_core.measurement.matches import (
    Terms,
    bad_shots,
    between,
    find_matches,
)
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO
from escd_shared.arrays import Integers, Words
from escd_shared.kernel import kernel, lowest_bit, popcount

ROUNDS, BAD, BAD_SQUARED = range(3)
"""The last is the sum over the rounds of the square of their bad shots."""


def count_shots(terms: Terms, snapshots: Snapshots, edges: Integers) -> Integers:
    """(terms, cells, 3). Cell i has the rounds from `edges[i]` up to `edges[i + 1]`."""
    if edges[0] < 0 or edges[-1] > snapshots.records.rounds or (np.diff(edges) < 0).any():
        raise IndexError("the cells must lie in order among the rounds")
    counts, shots = np.zeros((len(terms.sums), len(edges) - 1, 3), np.int64), snapshots.shots
    if not counts.size:
        return counts
    if snapshots.records.shape.ensemble == "local":
        _local(snapshots.bases, snapshots.bits, shots, edges, terms, counts)
        return counts
    signs = terms._replace(coefficients=np.ones_like(terms.coefficients))
    for first in range(edges[0], edges[-1], terms.rounds_at_once):
        found = find_matches(signs, snapshots, first, min(first + terms.rounds_at_once, edges[-1]))
        rows = np.repeat(np.arange(len(counts)), np.diff(found.ends))
        cells = np.searchsorted(edges, found.rounds + first, side="right") - 1
        bad = np.rint((1 - found.values) * shots / 2).astype(np.int64)
        np.add.at(counts, (rows, cells), bad[:, None] ** np.arange(3))
    return counts


@kernel
def _local(
    bases: Words, bits: Words, shots: int, edges: Integers, terms: Terms, counts: Integers
) -> None:
    first = edges[0] // 64
    matched = np.empty((edges[-1] + 63) // 64 - first, np.uint64)
    odd = np.empty_like(matched)
    for term in range(len(counts)):
        factors = terms.factors[terms.ends[term] : terms.ends[term + 1]]
        matched[:], odd[:] = ~ZERO, ZERO
        # A factor at a time, so that the processor takes several words at once.
        for factor in factors:
            measured, ones = bases[factor, first:], bits[factor // 3, first:]
            for at in range(len(matched)):
                matched[at] &= measured[at]
            for at in range(len(odd) if shots == 1 else 0):
                odd[at] ^= ones[at]
        for cell in range(len(edges) - 1):
            start, stop, rounds, bad, squares = edges[cell], edges[cell + 1], 0, 0, 0
            for word in range(start // 64, (stop + 63) // 64):
                place = np.uint64(word - first)
                own = matched[place] & between(start, stop, word)
                rounds, bad = rounds + popcount(own), bad + popcount(own & odd[place])
                while shots > 1 and own:
                    count = bad_shots(bits, factors, 64 * word + lowest_bit(own), shots)
                    bad, squares = bad + count, squares + count * count
                    own &= own - ONE
            counts[term, cell, ROUNDS], counts[term, cell, BAD] = rounds, bad
            counts[term, cell, BAD_SQUARED] = bad if shots == 1 else squares
