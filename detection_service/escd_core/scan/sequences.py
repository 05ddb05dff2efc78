"""A row's values one by one, in the order of their shots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from escd_core.measurement.matches import Rounds
from escd_core.measurement.parities import parities_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_core.scan.bounded import Bounded
from escd_core.scan.cells import Row
from escd_core.scan.saved import Saved
from escd_shared.arrays import Bytes, Floats, Words

_BITS_AT_ONCE = 1 << 27
_WEIGHT_OF_A_VALUE = 8
"""A code's rows are all kept as numbers, which take more room than a term's bits."""


class Shots(NamedTuple):
    rounds: Rounds
    """Each value's."""

    values: Floats
    """From 0 to 1, as in a row's cells."""

    shots_a_round: int

    def records(self, start: int, stop: int) -> int:
        """About how many these values span."""
        between = int(self.rounds[stop - 1] - self.rounds[start] - 1) * self.shots_a_round
        return max(stop - start, between)


def sequences(saved: Saved, rows: Sequence[Row]) -> Iterator[Shots]:
    """The records are read once for as many rows as fit in memory."""
    bits = _BITS_AT_ONCE // (_WEIGHT_OF_A_VALUE if saved.layout.code else 1)
    step = max(bits // (saved.rounds * saved.shape.shots_per_setting), 1)
    for first in range(0, len(rows), step):
        yield from _read(saved, rows[first : first + step])


def _read(saved: Saved, rows: Sequence[Row]) -> Iterator[Shots]:
    shots, first = saved.shape.shots_per_setting, 0
    terms = Terms.of([PauliSum(0.0, {row: 1.0}) for row in rows if not isinstance(row, Bounded)])
    pieces, others = [], {row: list[Shots]() for row in rows if isinstance(row, Bounded)}
    for records in saved.read(0, saved.rounds):
        snapshots = Snapshots(records).following(None, first)
        pieces.append((records.rounds, parities_of(terms, snapshots, 0, records.rounds)))
        for row, found in others.items():
            for rounds, values in row.shares(snapshots, records.rounds):
                own = (first + rounds).astype(np.int32).repeat(values.shape[1])
                found.append(Shots(own, values.ravel(), shots))
        first += records.rounds
    term = 0
    for each in rows:
        if isinstance(each, Bounded):
            yield _joined(others.pop(each))
            continue
        matched = np.concatenate([_bits(own.matched[term], count) for count, own in pieces])
        odd = np.concatenate([_bits(own.odd[term], count * shots) for count, own in pieces])
        at, term = np.flatnonzero(matched).astype(np.int32), term + 1
        yield Shots(at.repeat(shots), 1.0 - odd.reshape(-1, shots)[at].ravel(), shots)


def _joined(pieces: Sequence[Shots]) -> Shots:
    rounds, values, shots = zip(*pieces, strict=True)
    return Shots(np.concatenate(rounds), np.concatenate(values), shots[0])


def _bits(words: Words, count: int) -> Bytes:
    return np.unpackbits(words.astype("<u8").view(np.uint8), count=count, bitorder="little")
