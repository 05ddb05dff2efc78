"""A trace over records whose number is not known beforehand."""

from dataclasses import replace

from escd._results.trace import Trace
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.status import summaries
from escd_core.monitor.trace import Point, Tracer, shown
from escd_core.reports.trace import WatchedObservable
from escd_shared.records import Records
from escd_shared.times import Times

_MOST_STRIDES, _FEWEST_STRIDES = 400, 100
_MOST_MEANS = 2_000_000


class WholeTrace(Tracer):
    """It has a point at each stride, and doubles the stride whenever there would be too many."""

    def __init__(self, monitor: Monitor) -> None:
        gauges = monitor.chip.gauges if monitor.chip else None
        super().__init__(monitor.observables, monitor.shape, monitor.log_threshold, gauges)
        self._monitor, self._start = monitor, monitor.cursor
        self.stride = 1
        fitting = _MOST_MEANS // len(monitor.names)
        self._strides = min(max(fitting, _FEWEST_STRIDES), _MOST_STRIDES)
        self.points: list[Point] = []
        self._first = 0
        self._times: list[Times | None] = []

    def reach(self, monitor: Monitor, first_index: int, records: Records) -> None:
        """Make room for the next records. An alarm's point stays at its record."""
        self._monitor, stop = monitor, first_index + len(records)
        self._first = self._first if self._times else first_index
        self._times.append(records.times)
        while stop - self._start >= self._strides * self.stride * self._shots:
            self.stride *= 2
            merged = self.points[:1]
            for point in self.points[1:]:
                apart = self._strides_before(merged[-1]) < self._strides_before(point)
                if apart or merged[-1].log_statistic >= self._monitor.log_threshold:
                    merged.append(point)
                else:
                    merged[-1] = merged[-1].merged_with_next(point)
            self.points = merged

    def trace(self) -> Trace:
        fields = summaries(self._monitor)
        watched = [index for index, each in enumerate(fields) if not each["left_out"]]
        points = (replace(each, means=each.means[watched]) for each in self.points + self.cut())
        own = [WatchedObservable(**fields[index]) for index in watched]
        threshold = self._monitor.log_threshold
        trace = Trace(items=shown(points, own), observables=own, log_threshold=threshold)
        if times := Times.joined(self._times):
            trace.set_times(times, self._first)
        return trace

    def _strides_before(self, point: Point) -> int:
        return (point.record - self._start) // (self.stride * self._shots)
