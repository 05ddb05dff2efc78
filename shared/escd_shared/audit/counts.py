"""The audit's inner loops. A qubit's bases in 64 rounds are three words: one each for X, Y, Z."""

import numpy as np

from escd_shared.arrays import Bytes, Integers, Words
from escd_shared.kernel import kernel, popcount

BLOCK, EVEN_SPREAD = 48, 3
"""A qubit's block of rounds is even if its counts of X, Y and Z differ by at most the spread."""
LAGS = 6
REACH = 64
"""Qubits are compared in pairs up to this far apart, round a ring."""
_MOST_PAIRS = 1 << 16
"""Shortens the reach of counts by pair above 1,024 qubits, since every batch rewrites them all."""


@kernel
def basis_words(bases: Bytes, start: int, width: int) -> Words:
    """Bit i of [w, b, q] says that qubit q has basis b in round start + width·w + i.

    Rounds outside `bases` have no basis. The qubits go round twice, so a ring needs no modulus.
    """
    rounds, qubits = bases.shape
    words = np.zeros(((rounds - start + width - 1) // width, 3, 2 * qubits), np.uint64)
    ys, zs = np.empty(qubits, np.uint64), np.empty(qubits, np.uint64)
    for w, word in enumerate(words):
        first, present = start + width * w, np.uint64(0)
        ys[:], zs[:] = 0, 0
        for index in range(max(first, 0), min(first + width, rounds)):
            row, place = bases[index], np.uint64(index - first)
            present |= np.uint64(1) << place
            for q in range(qubits):
                ys[q] |= np.uint64(row[q] & 1) << place
                zs[q] |= np.uint64(row[q] >> 1) << place
        for q in range(qubits):
            for basis, bits in enumerate((present & ~(ys[q] | zs[q]), ys[q], zs[q])):
                word[basis, q] = word[basis, qubits + q] = bits
    return words


@kernel
def single_and_pair_counts(words: Words) -> tuple[Integers, Integers]:
    """Rounds with basis a on qubit q, as [a, q]; and also b on q + 1 + k, as [a, b, k, q]."""
    qubits = words.shape[2] // 2
    singles = np.zeros((3, qubits), np.int64)
    pairs = np.zeros((3, 3, min(qubits // 2, REACH, _MOST_PAIRS // qubits), qubits), np.int64)
    for a in range(3):
        for word in words:
            for q in range(qubits):
                singles[a, q] += popcount(word[a, q])
        for k in range(pairs.shape[2]):
            for word in words:
                ours, x, y = word[a], word[0, k + 1 :], word[1, k + 1 :]
                for q in range(qubits):
                    pairs[a, 0, k, q] += popcount(ours[q] & x[q])
                    pairs[a, 1, k, q] += popcount(ours[q] & y[q])
            for q in range(qubits):
                pairs[a, 2, k, q] = singles[a, q] - pairs[a, 0, k, q] - pairs[a, 1, k, q]
    return singles, pairs


@kernel
def lag_counts(words: Words) -> Integers:
    """Rounds after the first word in which qubit q has its basis of 1 + k before, as [k, q]."""
    same = np.zeros((LAGS, words.shape[2] // 2), np.int64)
    for k in range(LAGS):
        up, down = np.uint64(k + 1), np.uint64(63 - k)
        for w in range(1, len(words)):
            for basis in range(3):
                now, before = words[w, basis], words[w - 1, basis]
                for q in range(same.shape[1]):
                    same[k, q] += popcount(now[q] & (now[q] << up | before[q] >> down))
    return same


@kernel
def shift_counts(words: Words, shifts: Integers) -> Integers:
    """For each shift s, how often some qubit q has the basis that q + s had the round before."""
    qubits, one = words.shape[2] // 2, np.uint64(1)
    same = np.zeros(len(shifts), np.int64)
    for w in range(1, len(words)):
        before = words[w] << one | words[w - 1] >> np.uint64(63)
        now = words[w]
        for k, shift in enumerate(shifts):
            x, y, z = before[0, shift:], before[1, shift:], before[2, shift:]
            total = 0
            for q in range(qubits):
                total += popcount(now[0, q] & x[q] | now[1, q] & y[q] | now[2, q] & z[q])
            same[k] += total
    return same


def ring_shifts(qubits: int) -> Integers:
    shifts = np.arange(1, qubits)
    return shifts[(shifts <= REACH) | (shifts >= qubits - REACH)]


@kernel
def odd_letter_counts(tableaux: Words) -> Integers:
    """For each row, the rounds in which it has an odd number of X, of Y, of Z, and of all three.

    These are the four quadratic forms that treat all qubits alike. Gates that cannot make every
    Clifford, and yet leave no bit biased, keep one of them: without S it is the number of Y.
    """
    odd = np.zeros((tableaux.shape[1], 4), np.int64)
    for tableau in tableaux:
        for row in range(len(tableau)):
            x, z = tableau[row, 0], tableau[row, 1]
            for form, letters in enumerate((x & ~z, x & z, ~x & z, x | z)):
                odd[row, form] += popcount(letters) & 1
    return odd


@kernel
def even_blocks(blocks: Words) -> int:
    even = 0
    for block in blocks:
        for q in range(blocks.shape[2] // 2):
            x, y, z = popcount(block[0, q]), popcount(block[1, q]), popcount(block[2, q])
            even += max(x, y, z) - min(x, y, z) <= EVEN_SPREAD
    return even


@kernel
def basis_keys(bases: Bytes) -> Integers:
    """Each round's first 39 bases as a number in base 3."""
    keys = np.zeros(len(bases), np.int64)
    for q in range(min(bases.shape[1], 39)):
        for index in range(len(bases)):
            keys[index] = 3 * keys[index] + bases[index, q]
    return keys


@kernel
def occurrences(pattern: Integers, keys: Integers, start: int) -> tuple[int, int, int]:
    """How often `pattern` begins at or after `start`, and the first and last place."""
    count = first = last = 0
    for place in range(start, len(keys) - len(pattern) + 1):
        equal = 0
        while equal < len(pattern) and keys[place + equal] == pattern[equal]:
            equal += 1
        if equal == len(pattern):
            count, first, last = count + 1, first if count else place, place
    return count, first, last
