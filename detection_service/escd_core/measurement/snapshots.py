"""Records in the layouts that the kernels read, built once and shared by every monitor."""

import copy
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Bytes, Floats, Words
from escd_shared.kernel import kernel
from escd_shared.records import Records, Shape


class Snapshots:
    def __init__(self, records: Records, *, are_last: bool = False) -> None:
        self.records = records
        self.shots = records.shape.shots_per_setting
        self.are_last = are_last
        """Whether a file ends with them."""

        self.rounds_before = 0
        """Since their reader's start, from which its blocks are counted."""

        self.unpaired: Records | None = None
        """The round before those being read, if it is the first of a pair."""

        # Not `cached_property`: in Python 3.11 its one lock makes a live step wait for a replay's.
        self._built: dict[Hashable, NDArray[Any]] = {}

    @property
    def bases(self) -> Words:
        """Local settings, 64 rounds a word. Row 3q + b marks those with qubit q in basis b."""
        if "bases" not in self._built:
            settings = self.records.settings
            if _are_alike(settings if settings.strides[0] else settings[:1].copy()):
                measured = settings[0, :, None] == np.arange(3)
                words = np.where(measured.reshape(-1, 1), ~np.uint64(0), np.uint64(0))
                self._built["bases"] = words.repeat((len(settings) + 63) // 64, axis=1)
            else:
                y, z = (_transposed(settings, bit) for bit in (0, 1))
                by_basis = np.stack([~(y | z), y & ~z, z & ~y], axis=1)
                self._built["bases"] = by_basis.reshape(3 * len(y), -1)
        return self._built["bases"]

    @property
    def bits(self) -> Words:
        """Local outcomes, 64 records a word. Row q is qubit q."""
        if "bits" not in self._built:
            self._built["bits"] = _transposed(self.records.outcomes, 0)
        return self._built["bits"]

    @property
    def outcome_masks(self) -> Words:
        """Joint outcomes, a word a record."""
        if "masks" not in self._built:
            packed = np.packbits(self.records.outcomes, axis=1, bitorder="little")
            words = np.zeros((len(packed), 8), np.uint8)
            words[:, : packed.shape[1]] = packed
            self._built["masks"] = words.view("<u8").reshape(-1).astype(np.uint64, copy=False)
        return self._built["masks"]

    def kept(self, key: Hashable, build: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """Anything else that several readers need of them."""
        if (found := self._built.get(key)) is None:
            found = self._built[key] = build()
        return found

    def following(self, unpaired: Records | None, rounds_before: int | None = None) -> "Snapshots":
        """As one reader meets them."""
        own = copy.copy(self)
        own.unpaired = unpaired
        own.rounds_before = self.rounds_before if rounds_before is None else rounds_before
        return own

    def left_unpaired(self, start: int, stop: int) -> Records | None:
        """Of single shots: the last of these rounds, if pairing them leaves it over."""
        odd = (stop - start + (self.unpaired is not None)) % 2
        return self.records[stop - 1 : stop] if odd else None

    def require(self, shape: Shape, start: int, stop: int) -> None:
        """That they have this shape and these rounds, since the kernels check no bounds."""
        records = self.records
        records.require_shape(shape)
        if not 0 <= start < stop <= records.rounds:
            raise IndexError(f"rounds {start} to {stop} are not among {records.rounds}")


def round_as_array(records: Records) -> Floats:
    """A local round of one shot, for a saved state."""
    return np.vstack([records.settings, records.outcomes]).astype(float)


def round_of_array(shape: Shape, array: Floats | None) -> Records | None:
    return None if array is None else Records(shape, *array[:, None])


@kernel
def _are_alike(rows: Bytes) -> bool:
    """And there are some."""
    for row in rows:
        differences = np.uint8(0)
        for column in range(len(row)):
            differences |= row[column] ^ rows[0, column]
        if differences:
            return False
    return len(rows) > 0


@kernel
def _transposed(table: Bytes, bit: int) -> Words:
    """One bit of each entry, with a column of `table` as a row of words."""
    count, columns = table.shape
    rows = np.empty((columns, (count + 63) // 64), np.uint64)
    word, byte = np.empty(columns, np.uint64), np.empty(columns, np.uint8)
    for index in range(rows.shape[1]):
        word[:] = 0
        # Eight rows go into bytes first, of which the processor takes many more at once.
        for first in range(64 * index, min(64 * index + 64, count), 8):
            byte[:] = 0
            for row in range(first, min(first + 8, count)):
                entries, mask, value = table[row], np.uint8(1 << bit), np.uint8(1 << (row & 7))
                for column in range(columns):
                    byte[column] |= value if entries[column] & mask else np.uint8(0)
            for column in range(columns):
                word[column] |= np.uint64(byte[column]) << np.uint64(first & 63)
        for column in range(columns):
            rows[column, index] = word[column]
    return rows
