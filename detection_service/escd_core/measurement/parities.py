"""Which rounds measured each Pauli term and which shots read −1, as rows of bits."""

from typing import Any, NamedTuple

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO, readout
from escd_core.measurement.terms import Terms
from escd_shared.arrays import Words
from escd_shared.ensembles import local
from escd_shared.kernel import kernel, popcount


class Parities(NamedTuple):
    """Read them with `matched_in` and `odd_in`, which count rounds and shots from the first."""

    matched: Words
    odd: Words
    """It means nothing in a round that did not measure the term."""

    skipped: int
    """The rounds in `matched` before the first."""

    shots: int


def parities_of(terms: Terms, snapshots: Snapshots, start: int, stop: int) -> Parities:
    shots, is_local = snapshots.shots, snapshots.records.shape.ensemble == "local"
    skipped = start % 64 if is_local else 0
    # One word more lets any 64 bits be read as a part of two words.
    matched, odd = (
        np.empty((len(terms.sums), (skipped + stop - start) * each // 64 + 2), np.uint64)
        for each in (1, shots)
    )
    if is_local:
        _local(snapshots.bases, snapshots.bits, start // 64, shots, terms, matched, odd)
    else:
        outcomes = snapshots.outcome_masks[start * shots :]
        _joint(snapshots.records.settings[start:stop], outcomes, shots, terms, matched, odd)
    return Parities(matched, odd, skipped, shots)


@kernel
def _bits(words: Words, row: int, first: int, count: int) -> Any:
    own, word, shift = np.uint64(row), np.uint64(first >> 6), np.uint64(first & 63)
    both = words[own, word] >> shift | words[own, word + ONE] << ONE << np.uint64(63) - shift
    return both & ~ZERO >> np.uint64(64 - count)


@kernel
def is_matched(parities: Parities, term: int) -> bool:
    """If not, no round measured it. The words may hold a few rounds more than were asked for."""
    return bool(parities.matched[term].any())


@kernel
def matched_in(parities: Parities, term: int, first: int, count: int) -> Any:
    """A bit for each of 1 to 64 rounds."""
    return _bits(parities.matched, term, parities.skipped + first, count)


@kernel
def odd_in(parities: Parities, term: int, first: int, count: int) -> Any:
    """A bit for each of 1 to 64 shots."""
    return _bits(parities.odd, term, parities.skipped * parities.shots + first, count)


@kernel
def odd_shots(parities: Parities, term: int, first: int, stop: int) -> int:
    """How many of these shots read −1."""
    count = 0
    for at in range(first, stop, 64):
        count += popcount(odd_in(parities, term, at, min(stop - at, 64)))
    return count


@kernel
def counts_in(parities: Parities, term: int, first: int, stop: int) -> tuple[int, int]:
    """The shots of these rounds that measured the term, and those of them that read −1."""
    shots, measured, odd = parities.shots, 0, 0
    if shots == 1:
        for at in range(first, stop, 64):
            count = min(stop - at, 64)
            matched = matched_in(parities, term, at, count)
            measured += popcount(matched)
            odd += popcount(matched & odd_in(parities, term, at, count))
        return measured, odd
    for at in range(first, stop):
        if matched_in(parities, term, at, 1):
            measured += shots
            odd += odd_shots(parities, term, at * shots, (at + 1) * shots)
    return measured, odd


@kernel
def _local(
    bases: Words, bits: Words, word: int, shots: int, terms: Terms, matched: Words, odd: Words
) -> None:
    """A factor at a time, so that the processor takes several words at once."""
    for term in range(len(matched)):
        own_matched, own_odd = matched[term], odd[term]
        own_matched[:], own_odd[:] = ~ZERO, ZERO
        for factor in terms.factors[terms.ends[term] : terms.ends[term + 1]]:
            measured, ones = bases[factor, word:], bits[factor // 3, word * shots :]
            for at in range(min(len(own_matched), len(measured))):
                own_matched[at] &= measured[at]
            own_matched[len(measured) :] = ZERO
            for at in range(min(len(own_odd), len(ones))):
                own_odd[at] ^= ones[at]


@kernel
def _joint(
    tableaux: Words, outcomes: Words, shots: int, terms: Terms, matched: Words, odd: Words
) -> None:
    """A Clifford measures the terms that it turns into products of Z, which flip no qubit."""
    qubits = tableaux.shape[1] // 2
    flips = np.empty((3 * qubits, len(tableaux)), np.uint64)
    for at, tableau in enumerate(tableaux):
        for q in range(qubits):
            flips[3 * q + local.X, at] = tableau[q, 0]
            flips[3 * q + local.Y, at] = tableau[q, 0] ^ tableau[qubits + q, 0]
            flips[3 * q + local.Z, at] = tableau[qubits + q, 0]
    flipped = np.empty(len(tableaux), np.uint64)
    matched[:], odd[:] = ZERO, ZERO
    for term in range(len(matched)):
        x = z = flipped[:] = ZERO
        for factor in terms.factors[terms.ends[term] : terms.ends[term + 1]]:
            x |= np.uint64(factor % 3 != local.Z) << np.uint64(factor // 3)
            z |= np.uint64(factor % 3 != local.X) << np.uint64(factor // 3)
            for at in range(len(flipped)):
                flipped[at] ^= flips[factor, at]
        for at in range(len(flipped)):
            if not flipped[at]:
                matched[term, at >> 6] |= ONE << np.uint64(at & 63)
                mask, sign = readout(tableaux[at], x, z)
                for record in range(at * shots, (at + 1) * shots):
                    is_odd = np.uint64((popcount(mask & outcomes[record]) + sign) & 1)
                    odd[term, record >> 6] |= is_odd << np.uint64(record & 63)
