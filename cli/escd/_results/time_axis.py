"""A picture's horizontal axis: the records' times where they are known, or else their numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Axis:
    """Some records, and their times to interpolate between."""

    records: Sequence[int] = ()
    seconds: Sequence[float] = ()
    dated: bool = True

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
