"""The times of a scan's findings. Records count from the first one scanned."""

from datetime import UTC, datetime

import numpy as np

from escd_core.scan.findings import When
from escd_shared.times import Times


class Clock:
    def __init__(self, times: Times | None) -> None:
        self._times, self._axis = times, times.axis() if times else None

    def at(self, record: int) -> When:
        if self._axis is None:
            return self.around(record, record + 1)[1]
        return self._when(np.interp(record, *self._axis))

    def around(self, start: int, stop: int) -> tuple[When, When]:
        """Times between which all of these records were measured."""
        if (own := self._times and self._times.cut(start, stop)) is None:
            return None, None
        first, last = (each.view(np.int64) / 1e9 if own.dated else each for each in own.span)
        return self._when(first), self._when(last)

    def seconds(self, records: float) -> float | None:
        """How long so many take, unless that varies by more than a tenth."""
        if self._axis is None or self._times is None or not self._times.dated:
            return None
        marks = np.linspace(0, self._axis[0][-1], 9)
        each = np.diff(np.interp(marks, *self._axis)) / np.diff(marks)
        return records * float(each.mean()) if np.ptp(each) < 0.1 * each.mean() else None

    def _when(self, seconds: float) -> When:
        dated = self._times is not None and self._times.dated
        return datetime.fromtimestamp(seconds, UTC) if dated else float(seconds)
