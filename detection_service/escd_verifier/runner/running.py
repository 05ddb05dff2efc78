"""A monitor at work in this process: what it has found since its last commit."""

import time
import uuid
from datetime import UTC, datetime

from escd_verifier.detection.alarm import Alarm
from escd_verifier.detection.monitor import Monitor
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.tracer import Tracer
from escd_verifier.store import traces
from escd_verifier.store.progress import LastBatch, Progress
from escd_verifier.store.tables import Row


class RunningMonitor:
    def __init__(
        self, row: Row, lease: str, monitor: Monitor, last_batch: LastBatch | None
    ) -> None:
        self.row, self.lease, self.monitor, self.last_batch = row, lease, monitor, last_batch
        self.status: str = row.status
        self.reason: str | None = row.reason
        self.dropped = False
        """Set once this process must no longer run it."""

        self.alarm_count: int = row.alarms
        self.committed_at = self.deferred_until = 0.0
        self.seconds = 0.0
        """What the last span cost."""

        self._committed = row.cursor, row.status, row.reason
        self._alarms: list[Alarm] = []
        self._tracer = Tracer(monitor)
        self._points_since_thinning = traces.THIN_EVERY

    @property
    def active(self) -> bool:
        return not self.dropped and self.status in ("waiting", "watching")

    @property
    def changed(self) -> bool:
        return (self.monitor.cursor, self.status, self.reason) != self._committed

    @property
    def urgent(self) -> bool:
        return bool(self._alarms) or self.status != self._committed[1]

    def show(self, status: str, reason: str | None = None) -> None:
        if self.active:
            self.status, self.reason = status, reason

    def show_following(self, next_index: int) -> None:
        if self.monitor.cursor > next_index:
            self.show("waiting", f"the stream has not reached record {self.monitor.cursor}")
        else:
            self.show("watching")

    def next_stop(self, span: Span, next_index: int) -> int:
        """How far to `read` next; no further than the cursor if the span has nothing for it."""
        if not self.active or self.monitor.cursor >= span.stop_index:
            return self.monitor.cursor
        return min(span.stop_index, self._tracer.next_stop(next_index))

    def read(self, span: Span, snapshots: Snapshots, stop: int, next_index: int) -> None:
        """Go on to `stop`, and take note of the way. The monitor may have coasted there already."""
        monitor, began, goes_on = self.monitor, time.perf_counter(), True
        while goes_on:
            alarmed = monitor.cursor < stop and monitor.advance(snapshots, span.first_index, stop)
            self.last_batch, measured_at = span.batch_of(monitor.cursor - 1)
            self._tracer.note(measured_at, next_index)
            if alarmed:
                measured = datetime.fromtimestamp(measured_at, UTC)
                self._alarms.append(monitor.alarm(uuid.UUID(self.row.run), measured))
                self.alarm_count += 1
                if monitor.stopped:
                    self.show("alarmed")
            goes_on = monitor.cursor < stop and not monitor.stopped
        self.seconds += time.perf_counter() - began

    def take_progress(self) -> Progress:
        """All since the last call. If it cannot be committed, the watch must be dropped."""
        monitor, alarms, points = self.monitor, self._alarms, self._tracer.take()
        self._points_since_thinning += len(points)
        progress = Progress(
            self.row,
            self.lease,
            previous_cursor=self._committed[0],
            columns={
                "cursor": monitor.cursor,
                "status": self.status,
                "reason": self.reason,
                "log_statistic": monitor.detector.log_statistic,
                "alarms": self.alarm_count,
            },
            state=monitor.save(),
            last_batch=self.last_batch,
            alarms=alarms,
            points=points,
            thin_trace=self._points_since_thinning >= traces.THIN_EVERY,
        )
        if progress.thin_trace:
            self._points_since_thinning = 0
        self._alarms, self._committed = [], (monitor.cursor, self.status, self.reason)
        self.committed_at = time.monotonic()
        return progress
