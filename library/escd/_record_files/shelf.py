"""Shots set aside until their order is known, so that a file is read once and memory stays flat."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from escd._record_files.file import File
from escd._shots.jobs import Shots
from escd_shared.arrays import Integers
from escd_shared.times import Moments, Times

_CELLS = 1 << 19


class Shelved:
    def __init__(self, file: File, parts: Iterable[Shots]) -> None:
        self._shelf, self._start = file.shelf, file.shelf.seek(0, io.SEEK_END)
        self.count, self.has_several_bases = 0, False
        for shots in parts:
            if not self.count:
                self._first = shots.taken(np.arange(1))
            planes: list[Any] = [shots.bits]
            if shots.bases is not None:
                planes += [shots.bases & 1, shots.bases >> 1]
                self.has_several_bases |= bool((shots.bases != self._first.bases).any())
            packed = np.packbits(np.hstack(planes), axis=1)
            self._shelf.write(packed.tobytes())
            self._size, self.count = packed.shape[1], self.count + len(shots)

    def taken(self, rows: Integers) -> Shots:
        first, width = int(rows.min()), self._first.bits.shape[1]
        self._shelf.seek(self._start + first * self._size)
        data = self._shelf.read((int(rows.max()) + 1 - first) * self._size)
        packed = np.frombuffer(data, np.uint8).reshape(-1, self._size)[rows - first]
        if not self.has_several_bases:
            return replace(self._first, bits=np.unpackbits(packed, axis=1, count=width))
        bits, low, high = np.hsplit(np.unpackbits(packed, axis=1, count=3 * width), 3)
        return replace(self._first, bits=bits, bases=low + high + high)

    def parts(self, rows: Integers | range, times: Moments | None) -> Iterator[Shots]:
        """`times` has one for each of the rows. Rows that must be moved come all at once."""
        in_order = isinstance(rows, range) or (np.diff(rows) > 0).all()
        step = max(_CELLS // self._first.bits.shape[1], 1) if in_order else len(rows)
        for start in range(0, len(rows), step):
            own = rows[start : start + step]
            shots = self.taken(np.arange(own[0], own[-1] + 1) if isinstance(own, range) else own)
            when = None if times is None else Times.of(times[start : start + step])
            yield replace(shots, times=when)
