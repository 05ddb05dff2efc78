"""A monitor that this process runs, and what it has found since its last commit."""

import logging
import math
import time
import uuid
from datetime import UTC, datetime
from typing import Any

from escd_shared.errors import EscdError
from escd_verifier.detection.alarm import Alarm
from escd_verifier.detection.monitor import Monitor, Signal, alarm_id
from escd_verifier.detection.trace import Tracer
from escd_verifier.detection.warm_up import compile_kernels
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.planning.warnings import findings
from escd_verifier.runner.buffer import Span
from escd_verifier.store import traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.monitors import Description
from escd_verifier.store.progress import LastBatch, Progress
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)


_OLD_RECORDS, _OLD_SECONDS = 20_000, 600
"""An alarm this far behind its stream's end, in both, comes from catching up after an outage."""

_LARGE_STATE_BYTES, _LARGE_STATE_SECONDS = 1_000_000, 60
"""Plain progress writes a chip's state only this often. After a crash, it reads the rest again."""

_SETTLING = 3
"""A restarted detector shows health only once it has outlasted this many of its last delay."""


def columns_of(monitor: Monitor, unsettled_until: int) -> dict[str, Any]:
    """What its row shows of a monitor's state."""
    sides = (monitor.sides[side] for side in monitor.firing)
    return {
        "cursor": monitor.cursor,
        "log_statistic": monitor.detector.log_statistic,
        "findings": findings(monitor),
        "condition": {
            "firing": [(side.observable, "max" if side.sign > 0 else "min") for side in sides],
            "learning": monitor.learning,
            "resume_at": monitor.resume_at,
            "holding_off": monitor.holding_off,
            "unsettled_until": unsettled_until,
        },
    }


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

        self.unsaved = False
        """Whether its committed cursor is ahead of its committed state."""

        self._saved_at = -math.inf
        self._committed = row.cursor, row.status, row.reason
        self._alarms: list[Alarm] = []
        self._resolutions: list[Resolution] = []
        self._unsettled_until: int = (row.condition or {}).get("unsettled_until", 0)
        self._described_learning = monitor.learning
        self._tracer = Tracer(monitor)
        self._rewound_to = monitor.cursor if monitor.cursor < row.cursor else None
        self._points_since_thinning = traces.THIN_EVERY

    @property
    def active(self) -> bool:
        return not self.dropped and self.status in ("waiting", "watching")

    @property
    def changed(self) -> bool:
        return (self.monitor.cursor, self.status, self.reason) != self._committed

    @property
    def urgent(self) -> bool:
        learned = self._described_learning != self.monitor.learning
        return (
            bool(self._alarms or self._resolutions or learned) or self.status != self._committed[1]
        )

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
                signals = monitor.advance(snapshots, span.first_index, stop)
                self.last_batch, measured_at = span.batch_of(monitor.cursor - 1)
                self._tracer.note(snapshots, span.first_index, measured_at, next_index)
                for signal in signals:
                    self._take(signal, span.batch_of(signal.record)[1], next_index)
                if monitor.stopped:
                    self.set_status("alarmed")
            monitor.pass_over(next_index)
        except EscdError as error:
            self.set_status("failed", str(error))
        except Exception as error:
            self._crashed(error)
        self.seconds = time.thread_time() - began
        return monitor.cursor - start

    def take_progress(self, *, whole: bool = False) -> Progress:
        """All since the last call. If it cannot be committed, the monitor must be dropped."""
        large = self.monitor.detector.statistics.nbytes > _LARGE_STATE_BYTES
        recent = time.monotonic() < self._saved_at + _LARGE_STATE_SECONDS
        self.unsaved = large and recent and not (whole or self.urgent or self.monitor.learning)
        if not self.unsaved:
            self._saved_at = time.monotonic()
        monitor, alarms, points = self.monitor, self._alarms, self._tracer.take()
        self._points_since_thinning += len(points)
        learned, self._described_learning = (
            self._described_learning != monitor.learning,
            monitor.learning,
        )
        progress = Progress(
            self.row,
            self.lease,
            previous_cursor=self._committed[0],
            columns=columns_of(monitor, self._unsettled_until)
            | {"status": self.status, "reason": self.reason, "alarms": self.alarm_count},
            state=None if self.unsaved else monitor.save(),
            last_batch=self.last_batch,
            alarms=alarms,
            resolutions=self._resolutions,
            description=Description.of_built(monitor) if learned else None,
            rewound_to=self._rewound_to,
            points=points,
            thin_trace=self._points_since_thinning >= traces.THIN_EVERY,
        )
        if progress.thin_trace:
            self._points_since_thinning = 0
        self._alarms, self._committed = [], (monitor.cursor, self.status, self.reason)
        self._resolutions, self._rewound_to, self.committed_at = [], None, time.monotonic()
        return progress

    def _take(self, signal: Signal, measured_at: float, next_index: int) -> None:
        monitor, run = self.monitor, uuid.UUID(self.row.run)
        if not signal.suspects:
            self._resolutions.append(Resolution(alarm_id(run, signal.key), signal.record))
            return
        alarm = monitor.alarm(signal, run, datetime.fromtimestamp(measured_at, UTC))
        late = (
            next_index - signal.record > _OLD_RECORDS and time.time() - measured_at > _OLD_SECONDS
        )
        replayed = late or signal.record < (self.row.live_from or 0)
        self._alarms.append(alarm.model_copy(update={"replayed": replayed}))
        self.alarm_count += 1
        if monitor.spec.on_alarm == "restart":
            self._unsettled_until = monitor.resume_at + _SETTLING * (
                alarm.record + 1 - alarm.changepoint
            )

    def _crashed(self, error: Exception) -> None:
        log.error("a detector crashed", exc_info=error, extra={"monitor": self.row.name})
        self.set_status("failed", f"the detector crashed: {type(error).__name__}: {error}")
