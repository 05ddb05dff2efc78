"""The rounds whose setting measured a Pauli term, and what they read."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.parities import Parities, matched_in, odd_in, odd_shots, parities_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE
from escd_core.measurement.terms import Terms
from escd_shared.arrays import Floats, Integers
from escd_shared.kernel import kernel, lowest_bit, popcount

Rounds = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Matches:
    """Term i has the entries from `ends[i]` to `ends[i + 1]` of the other two arrays."""

    ends: Integers
    rounds: Rounds
    """Counted from the first one that was searched."""

    values: Floats
    """The term's coefficient times the mean of the round's outcomes."""


def find_matches(terms: Terms, snapshots: Snapshots, start: int, stop: int) -> Matches:
    parts = terms.in_parts((stop - start) * snapshots.shots)
    parities = (parities_of(part, snapshots, start, stop) for _, part in parts)
    return matches_in(parities, terms, stop - start)


def matches_in(parts: Iterable[Parities], terms: Terms, count: int) -> Matches:
    """From the parities of all the terms in order, over so many rounds."""
    most, first = len(terms.sums) * count, 0
    ends, rounds, values = np.zeros_like(terms.ends), np.empty(most, np.int32), np.empty(most)
    for parities in parts:
        stop = first + len(parities.matched)
        _list(parities, terms.coefficients[first:stop], count, ends[first:], rounds, values)
        first = stop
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
def _list(
    parities: Parities,
    coefficients: Floats,
    count: int,
    ends: Integers,
    rounds: Rounds,
    values: Floats,
) -> None:
    found, shots = np.uint64(ends[0]), parities.shots
    for term, coefficient in enumerate(coefficients):
        for first in range(0, count, 64):
            matched = matched_in(parities, term, first, min(count - first, 64))
            odd = odd_in(parities, term, first, 64) if shots == 1 else matched
            while matched:
                bit = lowest_bit(matched)
                at, mean = first + bit, 1.0 - 2 * popcount(odd >> np.uint64(bit) & ONE)
                if shots > 1:
                    bad = odd_shots(parities, term, at * shots, (at + 1) * shots)
                    mean = (shots - 2 * bad) / shots
                rounds[found], values[found] = at, coefficient * mean
                found += ONE
                matched &= matched - ONE
        ends[term + 1] = found
