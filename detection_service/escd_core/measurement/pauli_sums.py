"""Shadow estimates of Pauli sums, all in one pass and with no array of size 2^d."""

from collections.abc import Mapping

import numpy as np

from escd_core.measurement.matches import Terms, between, find_matches, matching, parities
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers, Words
from escd_shared.kernel import kernel, lowest_bit
from escd_shared.records import Shape


class PauliSums:
    """`sums` maps a row of the output to the sum that fills it.

    A term's estimate is its outcome times its rarity where the setting matches, and 0 elsewhere.
    """

    def __init__(self, sums: Mapping[int, PauliSum], shape: Shape) -> None:
        terms = Terms.of(list(sums.values()))
        self._local = shape.ensemble == "local"
        self._rows = np.array(list(sums), np.int64)[terms.sums]
        self._sizes = terms.coefficients * terms.rarity(shape) / shape.shots_per_setting
        self._terms = terms._replace(coefficients=np.ones_like(self._sizes))

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        terms, rows, shots = self._terms, self._rows, snapshots.shots
        if self._local:
            _local(snapshots.bases, snapshots.bits, shots, start, terms, rows, self._sizes, out)
            return
        for first in range(0, out.shape[1], terms.rounds_at_once):
            stop = min(first + terms.rounds_at_once, out.shape[1])
            found = find_matches(terms, snapshots, start + first, start + stop)
            which = np.repeat(np.arange(len(rows)), np.diff(found.ends))
            totals = self._sizes[which] * np.rint(found.values * shots)
            np.add.at(out, (rows[which], first + found.rounds), totals)


@kernel
def _local(
    bases: Words,
    bits: Words,
    shots: int,
    start: int,
    terms: Terms,
    rows: Integers,
    sizes: Floats,
    out: Floats,
) -> None:
    """Shots are added one by one: stored monitors rest on that order of rounding."""
    stop = start + out.shape[1]
    for term, size in enumerate(sizes):
        row, factors = out[rows[term]], terms.factors[terms.ends[term] : terms.ends[term + 1]]
        for word in range(start // 64, (stop + 63) // 64):
            matched = matching(bases, factors, word) & between(start, stop, word)
            odd = parities(bits, factors, word) if shots == 1 and matched else ZERO
            while matched:
                at = 64 * word + lowest_bit(matched)
                total = row[np.uint64(at - start)]
                for record in range(at * shots, (at + 1) * shots):
                    if shots > 1 and (record == at * shots or not record & 63):
                        odd = parities(bits, factors, record >> 6)
                    total += size * (1.0 - 2.0 * np.int64(odd >> np.uint64(record & 63) & ONE))
                row[np.uint64(at - start)] = total
                matched &= matched - ONE
