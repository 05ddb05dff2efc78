"""A chip's records as the counts of blocks, of which the latest are kept."""

from collections.abc import Iterator

import numpy as np

from escd_core.chip.gauges import Counts, Gauges
from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.snapshots import Snapshots
from escd_shared.arrays import Floats, Integers

_KEPT, _AT_ONCE = 16, 32 * BLOCK

_ENOUGH_SHOTS, _LONGEST_RECORDS, _LONGEST_ROUNDS = 32, 256, 24
"""In random bases a block lasts until each Pauli has so many shots, or it is this long in both."""


class Blocks:
    """They end after a multiple of 64 records, also within a round. Only the settings decide."""

    def __init__(self, gauges: Gauges, shots: int) -> None:
        self._gauges, self._longest = gauges, max(_LONGEST_RECORDS, _LONGEST_ROUNDS * shots)
        self._counts = np.zeros((_KEPT + 1, 2, len(gauges.factors)), np.int32)
        """A ring, in which the open block follows the last that has ended."""

        self._starts, self._progress = np.zeros(_KEPT + 1), np.zeros(2)
        """The second has the blocks that have ended, and the records of the open one."""

    @property
    def ended(self) -> int:
        return int(self._progress[0])

    @property
    def records_to_an_edge(self) -> int:
        return BLOCK - int(self._progress[1]) % BLOCK

    @property
    def _kept(self) -> Integers:
        """The slots of those that have ended, newest first."""
        return (self.ended - 1 - np.arange(min(_KEPT, self.ended))) % len(self._starts)

    def read(
        self, snapshots: Snapshots, records: range, first_index: int
    ) -> Iterator[tuple[Counts, range]]:
        """Each block that ends among these of its records, with the stream's indices of its own."""
        for start in records[::_AT_ONCE]:
            stop = min(start + _AT_ONCE, records.stop)
            edges = [start, *range(start + self.records_to_an_edge, stop, BLOCK), stop]
            for at, counts in enumerate(self._gauges.count(snapshots, np.array(edges))):
                slot, end = self.ended % len(self._starts), first_index + edges[at + 1]
                if not self._progress[1]:
                    self._counts[slot], self._starts[slot] = 0, first_index + edges[at]
                self._counts[slot] += counts
                self._progress[1] += edges[at + 1] - edges[at]
                length, own = int(self._progress[1]), self._counts[slot]
                is_full = length >= self._longest or own[0].min() >= _ENOUGH_SHOTS
                is_last = snapshots.are_last and edges[at + 1] == len(snapshots.records)
                if is_last or (is_full and length % BLOCK == 0):
                    self._progress[:] = self.ended + 1, 0
                    yield own, range(end - length, end)

    def latest(self, blocks: int) -> tuple[Counts, int]:
        """Of up to so many, with the record at which they begin."""
        slots = self._kept[:blocks]
        return self._counts[slots].sum(axis=0, dtype=np.int64), int(self._starts[slots[-1]])

    def after(self, record: float) -> int:
        """How many of those that are kept began after it, but at least 1."""
        return max(int((self._starts[self._kept] > record).sum()), 1)

    def arrays(self) -> dict[str, Floats]:
        # A state holds floats, so two counts travel in the bytes of one.
        packed = self._counts.reshape(-1).view(np.float64)
        return {"counts": packed, "starts": self._starts, "progress": self._progress}
