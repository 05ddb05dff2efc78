"""Each gauge's usual value: the median of its past values. It is a plain estimate."""

import numpy as np

from escd_shared.arrays import Flags, Floats

_CELLS = 16
_COUNT = 2
"""A cell has the sum of its values, that of their variances, and then their count."""


class Usual:
    """A gauge's past is in equal stretches. When it has too many, each two become one."""

    def __init__(self, gauges: int) -> None:
        self.cells = np.zeros((gauges, _CELLS, 3))
        self.lengths = np.ones(gauges)
        """The values that fill one of its cells."""

    def adopt(self, other: "Usual", gauges: Flags) -> None:
        self.cells[gauges], self.lengths[gauges] = other.cells[gauges], other.lengths[gauges]

    def add(self, values: Floats, errors: Floats, gauges: Flags) -> None:
        rows = np.flatnonzero(gauges)
        open_cell = (self.cells[rows, :, _COUNT] < self.lengths[rows, None]).argmax(axis=1)
        self.cells[rows, open_cell] += np.column_stack([values, errors**2, gauges])[rows]
        full = self.cells[:, -1, _COUNT] >= self.lengths
        merged = self.cells[full, ::2] + self.cells[full, 1::2]
        self.cells[full] = np.concatenate([merged, np.zeros_like(merged)], axis=1)
        self.lengths[full] *= 2

    def estimate(self) -> tuple[Floats, Floats]:
        """With its standard error from the shots alone. NaN for a gauge with no past."""
        totals, variances, counts = self.cells.transpose(2, 0, 1)
        counts = np.where(2 * counts >= self.lengths[:, None], counts, np.nan)
        known, rows = np.isfinite(counts).sum(axis=1), np.arange(len(counts))
        ordered = np.sort(totals / counts, axis=1)
        median = (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2
        total = np.where(known > 0, np.nansum(counts, axis=1), np.nan)
        # A median scatters a quarter more than a mean.
        return median, np.where(known > 2, 1.25, 1) * np.sqrt(variances.sum(axis=1)) / total
