"""A monitor that this process runs, and what it has found since its last commit."""

import logging
import math
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.alarm import Alarm
from escd_core.monitor.events import Event, Learned, Looked, Raised, Resolved, alarm_id
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.trace import Point, Tracer
from escd_core.monitor.warm_up import compile_kernels
from escd_shared.errors import EscdError
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.incidents import RunningIncidents
from escd_verifier.runner.positions import is_replayed
from escd_verifier.store import traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.condition import Condition, as_time, columns_of
from escd_verifier.store.monitors import Description
from escd_verifier.store.progress import LastBatch, Progress
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)


_LARGE_STATE_BYTES, _LARGE_STATE_SECONDS = 1_000_000, 60
"""Plain progress writes a chip's state only this often. After a crash, it reads the rest again."""

_POINTS_IN_A_REPLAY, _SHORTEST_STRIDE = 200, 250
"""A replay of more than eight such strides, in rounds, gets a trace of this many points."""


class RunningMonitor:
    def __init__(
        self,
        row: Row,
        lease: str,
        monitor: Monitor,
        last_batch: LastBatch | None,
        incident_state: bytes | None = None,
    ) -> None:
        self.incidents = RunningIncidents(row, monitor, incident_state)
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
        self._points: list[Point] = []
        self._learned = self._looked = self._crashed = False
        self._measured_at, self._behind = Condition.of(row).measured_at, True
        self._tracer = Tracer(monitor.observables, monitor.shape, monitor.log_threshold)
        rewound = monitor.cursor < row.cursor
        self._rewound_to = max(monitor.cursor, monitor.not_before) if rewound else None
        self._points_since_thinning = traces.THIN_EVERY

    @property
    def active(self) -> bool:
        return not self.dropped and self.status in ("waiting", "watching")

    @property
    def changed(self) -> bool:
        present = self.monitor.cursor, self.status, self.reason
        return present != self._committed or self.incidents.has_reports

    @property
    def urgent(self) -> bool:
        news = self._alarms or self._resolutions or self._learned or self.incidents.has_news
        return bool(news) or self.status != self._committed[1]

    def set_status(self, status: str, reason: str | None = None) -> None:
        if self.active:
            self.status, self.reason = status, reason

    def set_connected(self, next_index: int) -> None:
        if self.monitor.cursor > next_index:
            self.set_status("waiting", f"the stream has not reached record {self.monitor.cursor}")
        else:
            self.set_status("watching")

    def warm_up(self) -> None:
        with self._failing_alone():
            compile_kernels(self.monitor)

    def read(self, span: Span, snapshots: Snapshots, next_index: int) -> int:
        """Read what the span has past the cursor. Returns how many records that was."""
        monitor, start, began = self.monitor, self.monitor.cursor, time.thread_time()
        with self._failing_alone():
            if self.active and start < span.stop_index:
                self._set_stride(next_index - start)
                for event in (events := monitor.feed(snapshots, span.first_index, self._tracer)):
                    self._take(event, span.batch_of(event.record)[1], next_index)
                self.incidents.read(span, snapshots, events, next_index)
                last = min(monitor.cursor, span.stop_index) - 1
                self.last_batch, self._measured_at = span.batch_of(last)
                if monitor.on_alarm.stopped:
                    self.set_status("alarmed")
            monitor.pass_over(next_index)
        self.seconds, self._behind = time.thread_time() - began, monitor.cursor < next_index
        return max(min(monitor.cursor, span.stop_index) - start, 0)

    def take_progress(self, *, whole: bool = False) -> Progress:
        """All since the last call. If it cannot be committed, the monitor must be dropped."""
        progress = Progress(self.row, self.lease, self._committed[0], {})
        if not self._crashed:
            with self._failing_alone():
                progress = self._filled(progress, whole)
        if self._crashed:
            # Its state may be half advanced, so the last good one stays.
            progress, self.unsaved = progress.failed(self.reason or ""), False
        self._alarms, self._resolutions, self._points = [], [], []
        self.incidents.forget_reports()
        self._learned = self._looked = False
        self._committed = self.monitor.cursor, self.status, self.reason
        self._rewound_to, self.committed_at = None, time.monotonic()
        return progress

    @property
    def state_bytes(self) -> int:
        detector = sum(rule.bets.nbytes + rule.sums.nbytes for rule in self.monitor.rules)
        return detector + self.incidents.tracker.state_bytes

    def _filled(self, progress: Progress, whole: bool) -> Progress:
        monitor, large = self.monitor, self.state_bytes > _LARGE_STATE_BYTES
        recent = time.monotonic() < self._saved_at + _LARGE_STATE_SECONDS
        self.unsaved = large and recent and not (whole or self.urgent or monitor.is_learning)
        if not self.unsaved:
            self._saved_at = time.monotonic()
        self._points += [replace(p, measured_at=self._measured_at or 0) for p in self._tracer.cut()]
        self._points_since_thinning += len(self._points)
        if thin := self._points_since_thinning >= traces.THIN_EVERY:
            self._points_since_thinning = 0
        return replace(
            progress,
            columns=columns_of(monitor, self._measured_at, self._behind)
            | {"status": self.status, "reason": self.reason, "alarms": self.alarm_count},
            state=None if self.unsaved else monitor.save(),
            incident_state=None if self.unsaved else self.incidents.tracker.save(),
            updates=self.incidents.updates(),
            last_batch=self.last_batch,
            alarms=self._alarms,
            resolutions=self._resolutions,
            description=Description.of_built(monitor) if self._learned or self._looked else None,
            rewound_to=self._rewound_to,
            points=self._points,
            thin_trace=thin,
        )

    def _set_stride(self, backlog: int) -> None:
        """It lasts until the replay has caught up."""
        rounds, tracer = backlog // self.monitor.shape.shots_per_setting, self._tracer
        stride = max(_SHORTEST_STRIDE, rounds // _POINTS_IN_A_REPLAY)
        tracer.stride = max(tracer.stride * self._behind, stride * (rounds > 8 * _SHORTEST_STRIDE))

    def _take(self, event: Event, measured_at: float, next_index: int) -> None:
        run = uuid.UUID(self.row.run)
        match event:
            case Point():
                self._points.append(replace(event, measured_at=measured_at))
            case Learned():
                self._learned = True
            case Looked():
                self._looked = True
            case Resolved(key, record):
                self._resolutions.append(Resolution(alarm_id(run, key), record, measured_at))
            case Raised(record=record):
                alarm = event.alarm(self.monitor.spec, run, as_time(measured_at))
                replayed = is_replayed(self.row, record, measured_at, next_index)
                self._alarms.append(alarm.model_copy(update={"replayed": replayed}))
                self.alarm_count += 1

    @contextmanager
    def _failing_alone(self) -> Iterator[None]:
        try:
            yield
        except EscdError as error:
            self.set_status("failed", str(error))
        except Exception as error:
            log.error("a detector crashed", exc_info=error, extra={"monitor": self.row.name})
            self._crashed, self.status = True, "failed"
            self.reason = f"the detector crashed: {type(error).__name__}: {error}"
