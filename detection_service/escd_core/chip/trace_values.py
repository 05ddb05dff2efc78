"""Every gauge's value over one stretch of records after another, for a trace."""

import numpy as np

from escd_core.chip.gauges import Counts, Gauges
from escd_core.measurement.snapshots import Snapshots
from escd_shared.arrays import Floats

_LEAST_SHOTS = 128
"""Of the median Pauli. A stretch with fewer is added to the next, and repeats the last values."""

_LONGEST_TIME = 1000
"""In relax delays. A time that is too long to measure must still be averaged with others."""


def traced(gauges: Gauges, counts: Counts, records: int) -> Floats:
    """Each gauge's value in its unit, and then each one's variance times the records.

    So both can be averaged when the points of a trace are merged.
    """
    found = gauges.estimate(counts).sure()
    value, stderr = gauges.shown(np.where(found.misfit, np.nan, found.value), found.stderr)
    longest = np.where(gauges.is_time, _LONGEST_TIME * gauges.probes.relax_delay, np.inf)
    return np.concatenate([np.minimum(value, longest), np.minimum(stderr, longest) ** 2 * records])


class TraceValues:
    def __init__(self, gauges: Gauges) -> None:
        self._gauges, self._records = gauges, 0
        self._counts = np.zeros((2, len(gauges.factors)), np.int64)
        self._latest = np.full(2 * len(gauges), np.nan)

    def add(self, snapshots: Snapshots, start: int, stop: int) -> None:
        """These rounds."""
        self._counts += self._gauges.count(snapshots, np.array([start, stop]) * snapshots.shots)[0]
        self._records += (stop - start) * snapshots.shots

    def take(self) -> Floats:
        if np.median(self._counts[0]) >= _LEAST_SHOTS:
            self._latest = traced(self._gauges, self._counts, self._records)
            self._counts[:] = self._records = 0
        return self._latest
