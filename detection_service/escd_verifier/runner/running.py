"""A monitor that this process runs, and what it has found since its last commit."""

import logging
import time
import uuid
from datetime import UTC, datetime

from escd_verifier.detection.alarm import Alarm
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.trace import Tracer
from escd_verifier.detection.warm_up import compile_kernels
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.planning.warnings import findings
from escd_verifier.runner.buffer import Span
from escd_verifier.store import traces
from escd_verifier.store.progress import LastBatch, Progress
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)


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
        self.committed_at = 0.0
        self.seconds = 0.0
        """The processor time that the last span took."""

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

    def set_status(self, status: str, reason: str | None = None) -> None:
        if self.active:
            self.status, self.reason = status, reason

    def set_connected(self, next_index: int) -> None:
        if self.monitor.cursor > next_index:
            self.set_status("waiting", f"the stream has not reached record {self.monitor.cursor}")
        else:
            self.set_status("watching")

    def warm_up(self) -> None:
        try:
            compile_kernels(self.monitor)
        except Exception as error:
            self._crashed(error)

    def read(self, span: Span, snapshots: Snapshots, next_index: int) -> int:
        """Read what the span has past the cursor. Returns how many records that was."""
        monitor, start, began = self.monitor, self.monitor.cursor, time.thread_time()
        try:
            while self.active and monitor.cursor < span.stop_index:
                stop = min(span.stop_index, self._tracer.next_stop(next_index))
                alarmed = monitor.advance(snapshots, span.first_index, stop)
                self.last_batch, measured_at = span.batch_of(monitor.cursor - 1)
                self._tracer.note(snapshots, span.first_index, measured_at, next_index)
                if alarmed:
                    measured = datetime.fromtimestamp(measured_at, UTC)
                    self._alarms.append(monitor.alarm(uuid.UUID(self.row.run), measured))
                    self.alarm_count += 1
                if monitor.stopped:
                    self.set_status("alarmed")
        except Exception as error:
            self._crashed(error)
        self.seconds = time.thread_time() - began
        return monitor.cursor - start

    def take_progress(self) -> Progress:
        """All since the last call. If it cannot be committed, the monitor must be dropped."""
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
                "findings": findings(monitor),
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

    def _crashed(self, error: Exception) -> None:
        log.error("a detector crashed", exc_info=error, extra={"monitor": self.row.name})
        self.set_status("failed", f"the detector crashed: {type(error).__name__}: {error}")
