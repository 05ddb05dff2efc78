"""The verifier's tracer, driven over records whose number is not known beforehand."""

from dataclasses import replace

from escd._results.trace import Trace, TracePoint
from escd_verifier.detection.monitor import Monitor, Signal
from escd_verifier.detection.trace import Point, Tracer
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.rest import views

_MOST_STRIDES = 400


class TracedMonitor:
    """Takes a point at each stride, and doubles the stride whenever there have been too many."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._tracer = monitor, Tracer(monitor)
        self._start, self._stride = monitor.cursor, monitor.shape.shots_per_setting
        self._points: list[Point] = []

    def advance(self, snapshots: Snapshots, first_index: int, stop: int) -> list[Signal]:
        """As `Monitor.advance`."""
        monitor = self._monitor
        signals: list[Signal] = []
        while monitor.cursor < stop and not (signals or monitor.stopped):
            due = self._start + (self._strides_before(monitor.cursor) + 1) * self._stride
            signals = monitor.advance(
                snapshots, first_index, min(due, stop, self._tracer.next_stop(0))
            )
            self._tracer.note(snapshots, first_index, 0, 0)
            if monitor.cursor == due:
                self._points += self._tracer.take()
            if self._strides_before(monitor.cursor) >= _MOST_STRIDES:
                self._stride *= 2
                self._merge()
        return signals

    def trace(self) -> Trace:
        self._points += self._tracer.take()
        summaries = self._monitor.summaries()
        watched = [index for index, each in enumerate(summaries) if not each["left_out"]]
        shown = [views.WatchedObservable(**summaries[index]) for index in watched]
        points = (replace(point, means=point.means[watched]) for point in self._points)
        items = [
            TracePoint(**views.point_fields(point, shown) | {"measured_at": None})
            for point in points
        ]
        return Trace(items=items, log_threshold=self._monitor.log_threshold, observables=shown)

    def _strides_before(self, record: int) -> int:
        return (record - self._start) // self._stride

    def _merge(self) -> None:
        """One point a stride, but an alarm stays at its record."""
        merged, threshold = self._points[:1], self._monitor.log_threshold
        for point in self._points[1:]:
            last = merged[-1]
            apart = self._strides_before(last.record) < self._strides_before(point.record)
            if apart or last.log_statistic >= threshold:
                merged.append(point)
            else:
                merged[-1] = last.merged_with_next(point)
        self._points = merged
