"""Running counts of a chip's probed Paulis, remembered more finely the more recent they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.counts import BAD, ROUNDS, count_shots
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_core.observables.probed import probed_paulis
from escd_shared.arrays import Integers
from escd_shared.probes import Probes

_FINEST, _COARSEST = 8, 1 << 20
"""About so many records lie between the edges of the first and of the last grid."""

_EDGES_A_GRID = 6


class Counted(NamedTuple):
    """Records from `first_index` on, and the stretches among them that count."""

    snapshots: Snapshots
    first_index: int
    stretches: Sequence[range]


class Counter:
    def __init__(self, probes: Probes) -> None:
        terms = [each.term for each in probed_paulis(probes)]
        self.number_of = {term: number for number, term in enumerate(terms)}
        self.size, self._terms = len(terms), Terms.of([PauliSum(0, {t: 1}) for t in terms])

    def count(self, snapshots: Snapshots, edges: Integers) -> Integers:
        """(cells, 2, Paulis): the shots between these rounds, and those that read −1."""
        found = count_shots(self._terms, snapshots, edges).T
        return np.stack([found[ROUNDS] * snapshots.shots, found[BAD]], axis=1)


class History:
    """Which edges it holds depends on its `position` alone, however the records came."""

    def __init__(self, probes: Probes, shots: int, position: int) -> None:
        self.counter, self.position, self.shots = Counter(probes), position, shots
        self.totals: dict[int, NDArray[np.uint32]] = {
            position: np.zeros((2, self.counter.size), np.uint32)
        }
        """At each edge, and at `position`. They wrap round, so only differences mean anything."""

        first, last = (max(each // shots, 1).bit_length() for each in (_FINEST, _COARSEST))
        self._grids = [shots << level for level in range(first - 1, last)]

    def advance(self, stop: int, counted: Counted | None) -> None:
        """Up to record `stop`. The records that are not `counted` leave no trace."""
        if stop <= self.position:
            return
        kept = {(stop // g - back) * g for g in self._grids for back in range(_EDGES_A_GRID)}
        cuts = sorted({self.position, stop, *(edge for edge in kept if edge > self.position)})
        counts = np.zeros((len(cuts) - 1, 2, self.counter.size), np.uint32)
        if counted:
            snapshots, first_index, stretches = counted
            for records in stretches:
                if max(records.start, self.position) < min(records.stop, stop):
                    edges = (np.clip(cuts, records.start, records.stop) - first_index) // self.shots
                    counts += self.counter.count(snapshots, edges).astype(np.uint32)
        total, first, oldest = self.totals[self.position], min(self.totals), min(kept)
        kept |= {first} if first >= oldest else set()
        self.totals = {edge: own for edge, own in self.totals.items() if edge in kept}
        for edge, own in zip(cuts[1:], counts, strict=True):
            self.totals[edge] = total = total + own
        self.position = stop

    def cells(self) -> tuple[Integers, Integers]:
        """The edges in order, and the counts between them."""
        counts = np.diff(np.array(list(self.totals.values())), axis=0)
        return np.array(list(self.totals)), counts.astype(np.int64)

    def to_bytes(self) -> bytes:
        return b"".join(each.astype("<u4", copy=False).tobytes() for each in self.totals.values())

    def restore(self, edges: Sequence[int], stored: bytes) -> None:
        totals = np.frombuffer(stored, "<u4").reshape(len(edges), 2, self.counter.size)
        self.totals, self.position = dict(zip(edges, totals, strict=True)), edges[-1]
