"""When records were measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Floats, Integers

Moments = NDArray[Any]
"""Dates in UTC, as `datetime64[ns]`; or floats, which count from an unknown start."""

_EPOCH = datetime(1970, 1, 1)


def dates(seconds: Any) -> Moments:
    """From Unix times, of which a float holds no more than the microseconds."""
    return np.asarray(np.round(np.asarray(seconds) * 1e6).astype(np.int64) * 1000).view("M8[ns]")


def seconds_of(moment: datetime) -> float:
    """A time with no zone is in UTC."""
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


@dataclass(frozen=True, eq=False)
class Times:
    """Stretch i ends before record `ends[i]`, and was measured from `started[i]` to `ended[i]`."""

    ends: Integers
    started: Moments
    ended: Moments

    @classmethod
    def of(cls, started: Moments, ended: Moments | None = None, each: int = 1) -> Self:
        """From the times of every `each` records."""
        ended = started if ended is None else ended
        changes = (started[1:] != started[:-1]) | (ended[1:] != ended[:-1])
        last = np.flatnonzero(np.append(changes, True))
        return cls((last + 1) * each, started[last], ended[last])

    @classmethod
    def joined(cls, parts: Sequence["Times | None"]) -> "Times | None":
        """None unless all are known, and on one clock."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts) or len({part.dated for part in known}) != 1:
            return None
        offsets = np.cumsum([0, *(part.ends[-1] for part in known[:-1])])
        ends = np.concatenate([part.ends + at for part, at in zip(known, offsets, strict=True)])
        spans = cls.of(
            np.concatenate([part.started for part in known]),
            np.concatenate([part.ended for part in known]),
        )
        return cls(ends[spans.ends - 1], spans.started, spans.ended)

    @property
    def dated(self) -> bool:
        return self.started.dtype.kind == "M"

    @property
    def span(self) -> tuple[Any, Any]:
        return self.started.min(), self.ended.max()

    def cut(self, start: int, stop: int) -> "Times | None":
        if start >= stop:
            return None
        first, last = np.searchsorted(self.ends, [start, stop - 1], side="right")
        kept = slice(first, last + 1)
        return Times(
            np.minimum(self.ends[kept], stop) - start, self.started[kept], self.ended[kept]
        )

    def each(self) -> tuple[Moments, Moments]:
        """Every record's start and end."""
        sizes = np.diff(self.ends, prepend=0)
        return self.started.repeat(sizes), self.ended.repeat(sizes)

    def taken(self, records: Integers) -> "Times":
        started, ended = self.each()
        return Times.of(started[records], ended[records])

    def measured_at(self, record: int) -> datetime | None:
        """The end of its stretch, if that is a date."""
        if not self.dated:
            return None
        ended = self.ended[np.searchsorted(self.ends, record, side="right")]
        return datetime.fromtimestamp(int(ended.view(np.int64)) / 1e9, UTC)

    def axis(self) -> tuple[Integers, Floats] | None:
        """Records and their times in seconds, to interpolate between. None unless time moves on.

        A stretch's records are taken to be evenly spread over it.
        """
        moments = np.stack([self.started, self.ended], axis=1)
        seconds = moments.view(np.int64) / 1e9 if self.dated else moments
        if (np.diff(seconds, axis=0) < 0).any() or seconds.min() == seconds.max():
            return None
        # Stretches that overlap, as a job's circuits do when they lie end to end, have no order.
        if (seconds[1:, 0] < seconds[:-1].mean(axis=1)).any():
            return None
        records = np.stack([np.append(0, self.ends[:-1]), self.ends - 1], axis=1)
        return records.ravel(), np.maximum.accumulate(seconds.ravel())
