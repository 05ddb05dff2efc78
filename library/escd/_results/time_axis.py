"""A picture's horizontal axis: the records' times where they are known, or else their numbers."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from escd_shared.times import Times


@dataclass(frozen=True)
class Axis:
    """Some records, and their times to interpolate between."""

    records: Sequence[float] = ()
    seconds: Sequence[float] = ()
    dated: bool = True

    @classmethod
    def of(cls, times: "Times", first_index: int) -> "Axis":
        if (known := times.axis()) is None:
            return cls()
        # Unlike NumPy's, these arrays let traces be compared with ==.
        records, seconds = (
            array("d", each.astype(float).tobytes()) for each in (first_index + known[0], known[1])
        )
        return cls(records, seconds, times.dated)

    def __call__(self, records: Any) -> Any:
        """Where to draw them."""
        if not self.records:
            return records
        seconds = np.interp(records, self.records, self.seconds)
        if not self.dated:
            return seconds
        from matplotlib.dates import date2num

        return seconds / 86_400 + date2num(np.datetime64(0, "s"))  # type: ignore[no-untyped-call]

    def label(self, axes: "Axes") -> None:
        if self.records and self.dated:
            from matplotlib import dates

            ticks = dates.AutoDateLocator(UTC, minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(ticks)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, UTC))  # type: ignore[no-untyped-call]
            axes.set_xlabel("time (UTC)")
        else:
            axes.set_xlabel("time" if self.records else "record")
            axes.ticklabel_format(axis="x", style="plain", useOffset=False)
