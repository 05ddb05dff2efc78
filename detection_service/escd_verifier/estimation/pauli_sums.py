"""Estimates of Pauli sums, all in one pass and with no array of size 2^d."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Floats, Integers, Words
from escd_shared.ensembles import local
from escd_shared.kernel import kernel, lowest_bit, popcount
from escd_shared.records import Shape
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.estimation.tableau import ONE, ZERO, readout
from escd_verifier.observables.operators import PauliSum
from escd_verifier.vectors import WIDTH, add_at, broadcast, if_set

ALL = ~ZERO

_COMMON_WEIGHT = 2
"""A term this light matches so often that writing every round beats seeking out the matches."""


class Terms(NamedTuple):
    rows: Integers
    ends: Integers
    """Term i adds to `rows[i]`, and its factors are `factors[ends[i] : ends[i + 1]]`."""

    factors: Integers
    sizes: Floats


class PauliSums:
    """`sums` maps a row of the output to the sum that fills it."""

    def __init__(self, sums: Mapping[int, PauliSum], shape: Shape) -> None:
        terms = [term for each in sums.values() for term in each.terms]
        weights = np.array([len(term) for term in terms], np.int64)
        self._local = shape.ensemble == "local"
        coefficients = np.array([c for each in sums.values() for c in each.terms.values()], float)
        gain = 3.0**weights if self._local else 2.0**shape.qubits + 1
        self.terms = Terms(
            rows=np.repeat(list(sums), [len(each.terms) for each in sums.values()]),
            ends=np.concatenate([[0], np.cumsum(weights)]),
            factors=np.fromiter(chain.from_iterable(terms), np.int64),
            sizes=coefficients * gain / shape.shots_per_setting,
        )

    def fill(self, out: Floats, snapshots: Snapshots, start: int) -> None:
        if self._local:
            _local(snapshots.planes, snapshots.shots, start, self.terms, out)
        else:
            tableaux = snapshots.records.settings
            _joint(tableaux, snapshots.outcome_masks, snapshots.shots, start, self.terms, out)


@kernel
def _local(planes: Words, shots: int, start: int, terms: Terms, out: Floats) -> None:
    """A term is ±3^weight where every basis on its support matches, and 0 elsewhere."""
    rows, ends, factors, sizes = terms
    first, stop = start * shots, (start + out.shape[1]) * shots
    low, high = first // 64, (stop + 63) // 64
    wanted = np.full(high - low, ALL)
    wanted[0] &= ALL << np.uint64(first % 64)
    wanted[-1] &= ALL >> np.uint64(-stop % 64)
    outcomes = np.uint64(len(planes) // 4 * 3)
    # Indices are unsigned, which spares the test for negative ones.
    for term in range(len(rows)):
        row, size = np.uint64(rows[term]), sizes[term]
        common = shots == 1 and ends[term + 1] - ends[term] <= _COMMON_WEIGHT
        for offset in range(high - low):
            word, matched, odd = np.uint64(low + offset), wanted[offset], ZERO
            for place in range(ends[term], ends[term + 1]):
                factor = np.uint64(factors[np.uint64(place)])
                matched &= planes[factor, word]
                odd ^= planes[outcomes + factor // np.uint64(3), word]
            if common and wanted[offset] == ALL:
                at = rows[term] * out.shape[1] + 64 * (low + offset) - first
                for bit in range(0, 64, WIDTH):
                    signed = if_set(odd >> np.uint64(bit), broadcast(-size), broadcast(size))
                    add_at(out, at + bit, if_set(matched >> np.uint64(bit), signed, broadcast(0.0)))
                continue
            while matched:
                bit = lowest_bit(matched)
                record = np.uint64(64 * (low + offset) + bit - first)
                column = record if shots == 1 else record // np.uint64(shots)
                out[row, column] += -size if odd >> np.uint64(bit) & ONE else size
                matched &= matched - ONE


@kernel
def _joint(
    tableaux: Words, outcomes: Words, shots: int, start: int, terms: Terms, out: Floats
) -> None:
    """A term is ±(2^d + 1) where it stabilizes the snapshot up to sign, and 0 elsewhere."""
    rows, ends, factors, sizes = terms
    qubits = tableaux.shape[1] // 2
    flips = np.empty(3 * qubits, np.uint64)
    for column in range(out.shape[1]):
        tableau = tableaux[start + column]
        for q in range(qubits):
            flips[3 * q + local.X] = tableau[q, 0]
            flips[3 * q + local.Y] = tableau[q, 0] ^ tableau[qubits + q, 0]
            flips[3 * q + local.Z] = tableau[qubits + q, 0]
        for term in range(len(rows)):
            flipped = ZERO
            for place in range(ends[term], ends[term + 1]):
                flipped ^= flips[factors[place]]
            if flipped:
                continue
            x = z = ZERO
            for factor in factors[ends[term] : ends[term + 1]]:
                x |= np.uint64(factor % 3 != local.Z) << np.uint64(factor // 3)
                z |= np.uint64(factor % 3 != local.X) << np.uint64(factor // 3)
            mask, sign = readout(tableau, x, z)
            balance = 0
            for record in range((start + column) * shots, (start + column + 1) * shots):
                balance += 1 - 2 * ((popcount(mask & outcomes[record]) + sign) & 1)
            out[rows[term], column] += sizes[term] * balance
