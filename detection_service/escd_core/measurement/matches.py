"""The rounds whose setting measured a Pauli term, and what they read."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO, readout
from escd_core.observables.operators import PauliSum, Term
from escd_shared.arrays import Floats, Integers, Words
from escd_shared.ensembles import local
from escd_shared.kernel import kernel, lowest_bit, popcount
from escd_shared.records import Shape

Rounds = NDArray[np.int32]

_MATCHES_AT_ONCE, _MOST_MATCHES = 1 << 20, 1 << 23
_ALL = ~ZERO


class Terms(NamedTuple):
    """Term i has the factors `factors[ends[i] : ends[i + 1]]`, and belongs to sum `sums[i]`."""

    sums: Integers
    ends: Integers
    factors: Integers
    coefficients: Floats

    @classmethod
    def of(cls, sums: Sequence[PauliSum]) -> Self:
        terms: list[Term] = [term for each in sums for term in each.terms]
        return cls(
            np.repeat(np.arange(len(sums)), [len(each.terms) for each in sums]),
            np.cumsum([0, *map(len, terms)]),
            np.fromiter(chain.from_iterable(terms), np.int64),
            np.array([c for each in sums for c in each.terms.values()], float),
        )

    def rarity(self, shape: Shape) -> Floats:
        """Random settings match each term once in this many rounds."""
        if shape.ensemble == "local":
            return 3.0 ** np.minimum(np.diff(self.ends), 600)
        return np.full(len(self.sums), 2.0**shape.qubits + 1)

    @property
    def rounds_at_once(self) -> int:
        """256 or more where memory allows, since each block costs a pass over all the state."""
        terms = max(len(self.sums), 1)
        wanted = min(max(_MATCHES_AT_ONCE // terms, 256), _MOST_MATCHES // terms)
        return min(max(wanted, 16), 16_384)


@dataclass(frozen=True, eq=False)
class Matches:
    """Term i has the entries from `ends[i]` to `ends[i + 1]` of the other two arrays."""

    ends: Integers
    rounds: Rounds
    """Counted from the first one that was searched."""

    values: Floats
    """The term's coefficient times the mean of the round's outcomes."""


def find_matches(terms: Terms, snapshots: Snapshots, start: int, stop: int) -> Matches:
    most = len(terms.sums) * (stop - start)
    out = np.zeros_like(terms.ends), np.empty(most, np.int32), np.empty(most)
    if snapshots.records.shape.ensemble == "local":
        _local(snapshots.bases, snapshots.bits, snapshots.shots, start, stop, terms, *out)
    else:
        tableaux = snapshots.records.settings[start:stop]
        outcomes = snapshots.outcome_masks[start * snapshots.shots :]
        _joint(tableaux, outcomes, snapshots.shots, terms, *out)
    ends, rounds, values = out
    return Matches(ends, rounds[: ends[-1]], values[: ends[-1]])


@kernel
def within(ends: Integers, rounds: Rounds, term: int, first: int, stop: int) -> range:
    """The entries of a term's matches in these rounds."""
    low, high = ends[term], ends[term + 1]
    while low < high and rounds[low] < first:
        low += 1
    while low < high and rounds[high - 1] >= stop:
        high -= 1
    # Unsigned indices spare the test for negative ones.
    return range(np.uint64(low), np.uint64(high))


@kernel
def between(first: int, stop: int, word: int) -> Any:
    """The bits of a word that stand for the positions from `first` up to `stop`."""
    mask = _ALL << np.uint64(max(first - 64 * word, 0))
    return mask & _ALL >> np.uint64(max(64 * word + 64 - stop, 0))


@kernel
def matching(bases: Words, factors: Integers, word: int) -> Any:
    """Of 64 rounds, those that measured every factor of a term."""
    matched = _ALL
    # Indices are unsigned, which spares the test for negative ones.
    for place in range(len(factors)):
        matched &= bases[np.uint64(factors[place]), np.uint64(word)]
    return matched


@kernel
def parities(bits: Words, factors: Integers, word: int) -> Any:
    """Of 64 records, those in which a term reads −1 if it was measured."""
    odd = ZERO
    for place in range(len(factors)):
        odd ^= bits[np.uint64(factors[place]) // np.uint64(3), np.uint64(word)]
    return odd


@kernel
def bad_shots(bits: Words, factors: Integers, at: int, shots: int) -> int:
    """In how many shots of a round that measured it a term reads −1."""
    first, end, count = at * shots, (at + 1) * shots, 0
    for word in range(first // 64, (end + 63) // 64):
        count += popcount(parities(bits, factors, word) & between(first, end, word))
    return count


@kernel
def _local(
    bases: Words,
    bits: Words,
    shots: int,
    start: int,
    stop: int,
    terms: Terms,
    ends: Integers,
    rounds: Rounds,
    values: Floats,
) -> None:
    found = ZERO
    for term, coefficient in enumerate(terms.coefficients):
        factors = terms.factors[terms.ends[term] : terms.ends[term + 1]]
        for word in range(start // 64, (stop + 63) // 64):
            matched = matching(bases, factors, word) & between(start, stop, word)
            odd = parities(bits, factors, word) if shots == 1 and matched else ZERO
            while matched:
                bit = lowest_bit(matched)
                at, count = 64 * word + bit, popcount(odd >> np.uint64(bit) & ONE)
                value = coefficient * (1 - 2 * count)
                if shots > 1:
                    count = bad_shots(bits, factors, at, shots)
                    value = coefficient * ((shots - 2 * count) / shots)
                rounds[found], values[found] = at - start, value
                found += ONE
                matched &= matched - ONE
        ends[term + 1] = found


@kernel
def _joint(
    tableaux: Words,
    outcomes: Words,
    shots: int,
    terms: Terms,
    ends: Integers,
    rounds: Rounds,
    values: Floats,
) -> None:
    """A Clifford measures the terms that it turns into products of Z, which flip no qubit."""
    qubits = tableaux.shape[1] // 2
    flips = np.empty((3 * qubits, len(tableaux)), np.uint64)
    for at, tableau in enumerate(tableaux):
        for q in range(qubits):
            flips[3 * q + local.X, at] = tableau[q, 0]
            flips[3 * q + local.Y, at] = tableau[q, 0] ^ tableau[qubits + q, 0]
            flips[3 * q + local.Z, at] = tableau[qubits + q, 0]
    found, flipped = 0, np.empty(len(tableaux), np.uint64)
    for term, coefficient in enumerate(terms.coefficients):
        x = z = flipped[:] = ZERO
        for factor in terms.factors[terms.ends[term] : terms.ends[term + 1]]:
            x |= np.uint64(factor % 3 != local.Z) << np.uint64(factor // 3)
            z |= np.uint64(factor % 3 != local.X) << np.uint64(factor // 3)
            for at in range(len(flipped)):
                flipped[at] ^= flips[factor, at]
        for at in range(len(flipped)):
            if not flipped[at]:
                (mask, sign), count = readout(tableaux[at], x, z), 0
                for record in range(at * shots, (at + 1) * shots):
                    count += (popcount(mask & outcomes[record]) + sign) & 1
                rounds[found], values[found] = at, coefficient * ((shots - 2 * count) / shots)
                found += 1
        ends[term + 1] = found
