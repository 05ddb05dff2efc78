"""Estimates of Tr ρ² from local settings: within a round of several shots, or across rounds.

Two shots of one setting give ∏ (1 + 3·g·s·s′)/2 over the qubits, where s and s′ are their outcomes
±1 and g is 1 unless readout is corrected. That is 2^k·(−2)^(−D) at a Hamming distance D. Two rounds
of one shot give the same with 9 for 3 where their bases agree, and 0 where they do not.
"""

import math
from functools import reduce

import numpy as np

from escd_core.measurement.bounds import Bounds
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_shared.arrays import Bytes, Floats, Integers
from escd_shared.errors import InputError
from escd_shared.kernel import kernel, lowest_bit
from escd_shared.records import Records, Shape


def require_local(observable: Observable, shape: Shape) -> None:
    if shape.ensemble != "local":
        reason = "it needs the local ensemble, which reads each qubit on its own"
        raise InputError(reason, f"{observable.field}.purity")


def within_rounds(purity: Purity, records: Records) -> Floats:
    """For each round, the mean over its ordered pairs of distinct shots."""
    gains = 3 * np.array(purity.gains)
    differ = np.arange(2 ** len(gains))[:, None] >> np.arange(len(gains)) & 1
    pair = np.prod((1 + np.where(differ, -gains, gains)) / 2, axis=1)
    outcomes = records.outcomes[:, purity.qubits] @ 2 ** np.arange(len(gains))
    return _within_rounds(outcomes.reshape(records.rounds, -1), gains, pair)


def across_pairs(purity: Purity, records: Records) -> Floats:
    """For rounds 0 and 1, 2 and 3 and so on, of one shot each."""
    whole = records.rounds // 2 * 2
    bases, bits = records.settings[:whole, purity.qubits], records.outcomes[:whole, purity.qubits]
    products = np.where(bits[::2] == bits[1::2], 9.0, -9.0) * (bases[::2] == bases[1::2])
    factors = (1 + np.array(purity.gains) * products) / 2
    return np.asarray(reduce(np.multiply, factors.T))


def bounds(purity: Purity, shots: int) -> Bounds:
    """Of one round's estimate, or with one shot a pair's. The variance serves plans only."""
    k, gains = len(purity.qubits), np.array(purity.gains) * (9 if shots == 1 else 3)
    highest = float(np.prod((1 + gains) / 2))
    lowest = highest * float(((1 - gains) / (1 + gains)).min())
    if shots > 1:
        # With equal shots counted too, the mean over pairs is a sum of squares, of at least 2^−k.
        lowest = max(lowest, (shots * 0.5**k - highest) / (shots - 1))
    variance = _mean_square(purity, shots, (2, 2, 3, 7.5))
    return Bounds(lowest - purity.constant, highest - purity.constant, variance, variance)


def typical_variance(purity: Purity, shots: int, value: float) -> float:
    """For planning: in a product of equally mixed qubits that has this purity."""
    r2 = min(max(2 * max(value, 0) ** (1 / len(purity.qubits)) - 1, 0), 1)
    factors = (1 + 3 * r2) ** 2 / 12 + 1 / 6, (1 + 5 * r2) / 4, (5 + r2) / 2, 7 + r2 / 2
    return max(_mean_square(purity, shots, factors) - value**2, 0)


def _mean_square(purity: Purity, shots: int, factors: tuple[float, ...]) -> float:
    """From a qubit's factor for two pairs that share no shot, one or both; and for two rounds."""
    apart, overlapping, same, across = (each ** len(purity.qubits) for each in factors)
    pairs = (shots - 2) * (shots - 3) * apart + 4 * (shots - 2) * overlapping + 2 * same
    square = across if shots == 1 else pairs / (shots * (shots - 1))
    return square * math.prod(purity.gains) ** 2


def snapshot_codes(purity: Purity, records: Records) -> Integers:
    """One number for each round's snapshot of the qubits, for rounds of one shot."""
    digits = 2 * records.settings[:, purity.qubits] + records.outcomes[:, purity.qubits]
    return np.asarray(digits @ 6 ** np.arange(len(purity.qubits)))


def against_all_others(purity: Purity, codes: Integers, counts: Integers) -> Floats:
    """For each distinct snapshot, the sum of its estimates with every other round's."""
    gains = 9 * np.array(purity.gains)
    digits = (codes[:, None] // 6 ** np.arange(len(gains)) % 6).astype(np.uint8)
    return _against_all(digits, counts, gains) - float(np.prod((1 + gains) / 2))


@kernel
def _within_rounds(outcomes: Integers, gains: Floats, pair: Floats) -> Floats:
    """Pair by pair if the shots are few; else through their histogram, at a cost of k·2^k."""
    rounds, shots = outcomes.shape
    values, counts, weighted = np.empty(rounds), np.empty_like(pair), np.empty_like(pair)
    for at, own in enumerate(outcomes):
        total = 0.0
        if shots * shots < len(gains) * len(pair):
            for first in range(shots):
                for second in range(first):
                    total += 2 * pair[own[first] ^ own[second]]
        else:
            counts[:] = 0
            for outcome in own:
                counts[outcome] += 1
            weighted[:] = counts
            for qubit, gain in enumerate(gains):
                for low in range(len(pair)):
                    if not low >> qubit & 1:
                        a, b = weighted[low], weighted[low + (1 << qubit)]
                        weighted[low] = (a + b + gain * (a - b)) / 2
                        weighted[low + (1 << qubit)] = (a + b - gain * (a - b)) / 2
            for outcome in range(len(pair)):
                total += counts[outcome] * weighted[outcome]
            total -= shots * pair[0]
        values[at] = total / (shots * (shots - 1))
    return values


@kernel
def _against_all(digits: Bytes, counts: Integers, gains: Floats) -> Floats:
    """Add up the outcomes of every Pauli that each snapshot measured, and then read them back.

    A snapshot's 2^k Paulis are visited in Gray-code order, so the cost is linear in the rounds.
    """
    k = len(gains)
    sums, weights = np.zeros(4**k), np.full(1 << k, 0.5**k)
    for subset in range(1, 1 << k):
        weights[subset] = weights[subset & subset - 1] * gains[lowest_bit(np.uint64(subset))]
    totals = np.zeros(len(counts))
    for reading in (False, True):
        for at, own in enumerate(digits):
            pauli, sign = 0, 1.0
            for step in range(1 << k):
                if step:
                    qubit = lowest_bit(np.uint64(step))
                    pauli ^= 1 + own[qubit] // 2 << 2 * qubit
                    sign *= 1.0 - 2.0 * (own[qubit] & 1)
                if reading:
                    totals[at] += sign * weights[step ^ step >> 1] * sums[pauli]
                else:
                    sums[pauli] += sign * counts[at]
    return totals
