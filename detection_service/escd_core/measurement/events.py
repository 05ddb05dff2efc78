"""A code's detection events, added up over the rounds of a shot or over the shots of a stretch."""

from typing import Any

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.tableau import ONE, ZERO
from escd_shared.arrays import Floats, Integers, Words
from escd_shared.code import Code
from escd_shared.kernel import kernel, popcount

_LOW_BITS = np.uint64(0x0101010101010101)
_FILLS_A_BYTE = 255


def values_of(code: Code, snapshots: Snapshots) -> Floats:
    """(rows + 1, records): each row's mean of Z in each shot, and then that of all stabilizers."""

    def built() -> Floats:
        count, stabilizers = len(snapshots.records), len(code.stabilizers)
        return _values(snapshots.bits, count, *code.by_row, stabilizers)

    return snapshots.kept(code, built)


def width_of(code: Code) -> int:
    return 1 + code.rows + 3 * code.links


def count_features(code: Code, snapshots: Snapshots, edges: Integers) -> Integers:
    """For the stretches between these records, a row with the shots and each row's events.

    Then come each link's events in its first detectors, in its second ones, and in both at once.
    """
    if edges[0] < 0 or edges[-1] > len(snapshots.records) or (np.diff(edges) < 0).any():
        raise IndexError("the stretches must lie in order among the records")
    counts = np.zeros((len(edges) - 1, width_of(code)), np.int64)
    _count(snapshots.bits, edges, *code.by_row, *code.by_link, counts)
    return counts


@kernel
def _values(bits: Words, count: int, columns: Integers, ends: Integers, stabilizers: int) -> Floats:
    """Each byte of `sums` counts the events of one shot, so eight are added at once."""
    values, sums = np.empty((len(ends), count)), np.empty((bits.shape[1], 8), np.uint64)
    events, total = np.empty(64 * bits.shape[1], np.int32), np.zeros(count, np.int32)
    for row in range(len(ends) - 1):
        events[:] = 0
        for first in range(ends[row], ends[row + 1], _FILLS_A_BYTE):
            sums[:] = 0
            for column in columns[first : min(first + _FILLS_A_BYTE, ends[row + 1])]:
                for word in range(len(sums)):
                    own = bits[column, word]
                    for bit in range(8):
                        sums[word, bit] += own >> np.uint64(bit) & _LOW_BITS
            for word in range(len(sums)):
                for byte in range(8):
                    for bit in range(8):
                        own = sums[word, bit] >> np.uint64(8 * byte) & np.uint64(255)
                        events[64 * word + 8 * byte + bit] += own
        size = 2 / (ends[row + 1] - ends[row])
        for shot in range(count):
            values[row, shot] = max(1 - size * events[shot], -1.0)
        if row < stabilizers:
            total += events[:count]
    values[-1] = 1 - 2 * total / ends[stabilizers]
    return values


@kernel
def _count(
    bits: Words,
    edges: Integers,
    columns: Integers,
    of_rows: Integers,
    pairs: Any,
    of_links: Integers,
    counts: Any,
) -> None:
    rows, links, shots = len(of_rows) - 1, len(of_links) - 1, np.empty(len(columns), np.uint64)
    for stretch, own in enumerate(counts):
        at, stop = edges[stretch], edges[stretch + 1]
        own[0] = stop - at
        while at < stop:
            # The shots may lie in two words.
            taken, shift = min(stop - at, 64), np.uint64(at % 64)
            word, following = np.uint64(at // 64), np.uint64((at + taken - 1) // 64)
            mask = ~ZERO >> np.uint64(64 - taken)
            for row in range(rows):
                events = 0
                for place in range(np.uint64(of_rows[row]), np.uint64(of_rows[row + 1])):
                    column = np.uint64(columns[place])
                    later = bits[column, following] << ONE << np.uint64(63) - shift
                    shots[place] = (bits[column, word] >> shift | later) & mask
                    events += popcount(shots[place])
                own[1 + row] += events
            for link in range(links):
                first = second = both = 0
                for pair in range(np.uint64(of_links[link]), np.uint64(of_links[link + 1])):
                    a, b = shots[pairs[pair, 0]], shots[pairs[pair, 1]]
                    first, second = first + popcount(a), second + popcount(b)
                    both += popcount(a & b)
                for number, events in enumerate((first, second, both)):
                    own[1 + rows + number * links + link] += events
            at += taken
