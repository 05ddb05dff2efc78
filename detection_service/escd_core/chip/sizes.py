"""The present size of each fault. It sharpens while the fault stays, and outlasts its repair."""

import numpy as np

from escd_core.chip.gauges import Counts, Gauges, means_of
from escd_shared.arrays import Flags, Floats

_DIFFERENT = 3.3
"""In standard errors, of any Pauli behind a size."""


def agree(counts: Counts, others: Counts) -> Flags:
    """Whether two stretches may have had the same means, in all the Paulis of the last axis."""
    with np.errstate(all="ignore"):
        (new, of_new), (old, of_old) = means_of(counts), means_of(others)
    return np.asarray(~(abs(new - old) > _DIFFERENT * np.hypot(of_new, of_old)).any(axis=-1))


class Sizes:
    def __init__(self, gauges: Gauges) -> None:
        self._gauges = gauges
        self._counts = np.zeros((2, *gauges.paulis.shape))
        self.fired_at, self.is_high, self._differed = np.zeros((3, len(gauges)))
        """The record after each open alarm, or 0; the end that it is past; and whether the last
        window disagreed with its size."""

    @property
    def firing(self) -> Flags:
        return self.fired_at > 0

    def begin(self, gauge: int, record: int, counts: Counts | None) -> None:
        """`counts` are the chip's since the fault began."""
        self.fired_at[gauge], self.is_high[gauge], self._differed[gauge] = max(record, 1), 1, 0
        self._counts[:, gauge] = 0 if counts is None else counts[:, self._gauges.paulis[gauge]]

    def end(self, gauges: Flags) -> None:
        self.fired_at[gauges] = 0

    def of(self, gauge: int) -> tuple[float, float, bool]:
        """Its value, the standard error, and whether it is beyond the range."""
        form, _, rows = self._gauges.families[self._gauges.quantities[gauge]]
        with np.errstate(all="ignore"):
            own = form.estimate(*means_of(self._counts[:, gauge, :rows, None]))
        return float(own.value[0]), float(own.stderr[0]), bool(own.beyond_range[0])

    def follow(self, counts: Counts, start: int, is_past: Flags) -> None:
        """Take in a window that began at record `start`.

        The first that disagrees may be partly from before a change. The second is the new size,
        unless it is healthy.
        """
        own = counts[:, self._gauges.paulis]
        agrees = agree(own, self._counts)
        later = self.firing & (self.fired_at <= start)
        anew = later & ~agrees & is_past & (self._differed > 0)
        # With nothing to compare it with, a healthy window must not become the size.
        agrees &= is_past | (self._counts[0] > 0).all(axis=1)
        self._counts[:, later & agrees] += own[:, later & agrees]
        self._counts[:, anew] = own[:, anew]
        self._differed[:] = later & ~agrees & ~anew

    def arrays(self) -> dict[str, Floats]:
        own = self._counts, self.fired_at, self.is_high, self._differed
        return dict(zip(("sizes", "fired_at", "is_high", "differed"), own, strict=True))
