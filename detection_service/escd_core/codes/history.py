"""A code's counts up to some past records. The further back, the further apart those are."""

import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Collection

import numpy as np
from pydantic import BaseModel, ConfigDict

from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.events import count_features, width_of
from escd_core.measurement.snapshots import Snapshots
from escd_shared.arrays import Integers
from escd_shared.code import Code

_OCTAVES = 14


class Saved(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    marks: list[int]
    steps: bytes


class History:
    """Its `marks` are records, and depend on nothing but the last, up to which it has counted."""

    def __init__(self, code: Code, start: int) -> None:
        self._code, self.marks = code, [start]
        self._totals = {start: np.zeros(width_of(code), np.int64)}

    def count(
        self, snapshots: Snapshots, first_index: int, records: range, pinned: Collection[int]
    ) -> None:
        """Those of these that it has not counted yet. The `pinned` marks stay."""
        start, stop = max(records.start, self.marks[-1]), records.stop
        if start >= stop:
            return
        gaps = (BLOCK << octave for octave in range(_OCTAVES))
        wanted = {stop - stop % gap - back * gap for gap in gaps for back in range(4)}
        edges = [start, *sorted(mark for mark in wanted if start < mark < stop), stop]
        counts = count_features(self._code, snapshots, np.array(edges) - first_index)
        if start > self.marks[-1] and start in wanted:
            self._totals[start] = self._totals[self.marks[-1]]
        totals = self._totals[self.marks[-1]]
        for mark, own in zip(edges[1:], counts, strict=True):
            totals = self._totals[mark] = totals + own
        self.marks = sorted(self._totals.keys() & {self.marks[0], stop, *wanted, *pinned})
        self._totals = {mark: self._totals[mark] for mark in self.marks}

    def before(self, record: int) -> int:
        """The last mark up to it, or else the first."""
        return self.marks[max(bisect_right(self.marks, record) - 1, 0)]

    def after(self, record: int) -> int:
        """The first mark from it on, or else the last."""
        return self.marks[min(bisect_left(self.marks, record), len(self.marks) - 1)]

    def between(self, start: int, stop: int) -> Integers:
        return np.asarray(self._totals[self.before(stop)] - self._totals[self.before(start)])

    def saved(self) -> Saved:
        steps = np.diff([self._totals[mark] for mark in self.marks], axis=0).astype("<i8")
        return Saved(marks=self.marks, steps=zlib.compress(steps.tobytes(), 1))

    def restore(self, saved: Saved) -> None:
        steps = np.frombuffer(zlib.decompress(saved.steps), "<i8").reshape(-1, width_of(self._code))
        totals = np.insert(steps, 0, 0, axis=0).cumsum(axis=0)
        self.marks, self._totals = saved.marks, dict(zip(saved.marks, totals, strict=True))
