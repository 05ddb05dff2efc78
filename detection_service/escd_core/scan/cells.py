"""The records, cut into cells and added up.

A row is a Pauli term or a `Bounded`. Either gives numbers from 0 to 1: a term gives 1 for each shot
that reads +1. A row's moments are their count, their sum and the sum of their squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.counts import BAD, ROUNDS, count_shots
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum, Term
from escd_core.scan.bounded import Bounded
from escd_core.scan.saved import Saved
from escd_shared.arrays import Floats, Integers

Row = Term | Bounded

_MOST_ENTRIES = 1 << 22


class Form(NamedTuple):
    """A value as `offset` plus each row's mean times its scale."""

    rows: Integers
    scales: Floats
    offset: float


@dataclass(frozen=True, eq=False)
class Cells:
    edges: Integers
    """Cell i has the rounds from `edges[i]` up to `edges[i + 1]`."""

    of_rows: dict[int, NDArray[Any]]
    """(cells, 3) moments. A term's are (cells, 2) and whole numbers, since 1² is 1."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    def moments(self, rows: Integers) -> Floats:
        """(rows, cells, 3)."""
        found = np.empty((len(rows), len(self), 3))
        for own, row in zip(found, rows.tolist(), strict=True):
            stored = self.of_rows[row]
            own[:, :2], own[:, 2] = stored[:, :2], stored[:, -1]
        return found

    def running(self, rows: Integers) -> Floats:
        """(rows, edges, 3): the moments of all the cells before each edge."""
        found = np.zeros((len(rows), len(self.edges), 3))
        np.cumsum(self.moments(rows), axis=1, out=found[:, 1:])
        return found


def cells_for(rows: int) -> int:
    """As many as memory allows."""
    return max(_MOST_ENTRIES // max(rows, 1), 256)


def count(saved: Saved, rows: Sequence[Row], wanted: Sequence[int], edges: Integers) -> Cells:
    others = {at: row for at in wanted if isinstance(row := rows[at], Bounded)}
    paulis = {at: row for at in wanted if not isinstance(row := rows[at], Bounded)}
    terms = Terms.of([PauliSum(0.0, dict.fromkeys(paulis.values(), 1.0))])
    counts = np.zeros((len(paulis), len(edges) - 1, 2), np.uint32)
    sums = {at: np.zeros((len(edges) - 1, 3)) for at in others}
    first = int(edges[0])
    for records in saved.read(first, int(edges[-1])):
        snapshots, stop = Snapshots(records).following(None, first), first + records.rounds
        low, high = np.searchsorted(edges, first, side="right") - 1, np.searchsorted(edges, stop)
        own = edges[low : high + 1].clip(first, stop) - first
        found = count_shots(terms, snapshots, own)
        shots = found[..., ROUNDS] * snapshots.shots
        counts[:, low:high, 0] += shots.astype(np.uint32)
        counts[:, low:high, 1] += (shots - found[..., BAD]).astype(np.uint32)
        for at, row in others.items():
            _add_estimates(row, snapshots, own, sums[at][low:high])
        first = stop
    return Cells(edges, dict(zip(paulis, counts, strict=True)) | sums)


def _add_estimates(row: Bounded, snapshots: Snapshots, edges: Integers, sums: Floats) -> None:
    for rounds, shares in row.shares(snapshots, edges[-1]):
        cells = np.searchsorted(edges, rounds, side="right") - 1
        for power in range(3):
            sums[:, power] += np.bincount(cells, (shares**power).sum(axis=1), len(sums))


def mean_and_variance(moments: Floats) -> tuple[Floats, Floats]:
    """Of one number. With none they are 0."""
    count = np.maximum(moments[..., 0], 1)
    mean = moments[..., 1] / count
    return mean, np.maximum(moments[..., 2] / count - mean**2, 0)
