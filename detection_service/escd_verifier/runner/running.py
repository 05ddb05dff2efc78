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
from escd_verifier.runner.intervals import Intervals
from escd_verifier.runner.positions import is_replayed
from escd_verifier.store import traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.condition import Condition, as_time, columns_of
from escd_verifier.store.monitors import Description
from escd_verifier.store.progress import LastBatch, Progress
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)

_POINTS_IN_A_REPLAY, _SHORTEST_STRIDE = 200, 250
"""A replay of more than eight such strides, in rounds, gets a trace of this many points."""

_FEW_OBSERVABLES = 256
"""With more, a live point is too large to write at every event, and it is short anyway."""


class RunningMonitor:
    """Its events may be committed without its state.

    After a crash it finds them again. It drops those, and commits no progress until it is past.
    """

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
        self.seconds = 0.0
        """The processor time that the last span took."""

        self.state_is_wanted = False
        """Set during an edit, which needs a stored state that is not older than any event."""

        self._unsaved_to = self.incidents.reported_to
        self._unsaved = bool(self._unsaved_to)
        """Whether its committed cursor is ahead of its committed state."""

        self._committed_at = self._saved_at = self._described_at = self._cut_at = -math.inf
        self._saved_bytes = 0
        self._committed = row.cursor, row.status, row.reason
        self._alarms: list[Alarm] = []
        self._resolutions: list[Resolution] = []
        self._points: list[Point] = []
        self._learned = self._looked = self._crashed = self._is_uncut = False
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
        if self._repeats:
            return (self.status, self.reason) != self._committed[1:]
        present = self.monitor.cursor, self.status, self.reason
        return present != self._committed or self.incidents.has_reports

    def is_due(self, intervals: Intervals | None) -> bool:
        """With no `intervals`, whether anything at all has yet to be stored."""
        unsaved = self._unsaved and not self._repeats
        if intervals is None:
            return self.changed or unsaved
        if unsaved and self._state_is_due(intervals):
            return True
        if self.changed and (self._has_news or self.status != self._committed[1]):
            return True
        waits = unsaved and (self._is_uncut or self._description_is_due(intervals))
        return (self.changed or waits) and _passed(self._committed_at, intervals.progress)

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
                last_batch, self._measured_at = span.batch_of(last)
                if not self._repeats:
                    self.last_batch = last_batch
                if monitor.on_alarm.stopped:
                    self.set_status("alarmed")
            monitor.pass_over(next_index)
        self.seconds, self._behind = time.thread_time() - began, monitor.cursor < next_index
        return max(min(monitor.cursor, span.stop_index) - start, 0)

    def take_progress(self, intervals: Intervals | None = None) -> Progress:
        """All that is due since the last call, or with no `intervals` simply all.

        If it cannot be committed, the monitor must be dropped.
        """
        progress = Progress(self.row, self.lease, self._committed[0], {})
        cursor, self._committed_at = progress.previous_cursor, time.monotonic()
        if not self._repeats:
            if not self._crashed:
                with self._failing_alone():
                    progress = self._filled(progress, intervals)
            self._alarms, self._resolutions, self._points = [], [], []
            self.incidents.forget_reports()
            cursor, self._rewound_to = self.monitor.cursor, None
        self._committed = cursor, self.status, self.reason
        if self._crashed:
            # Its state may be half advanced, so the last good one stays.
            self._unsaved = False
            return progress.failed(self.reason or "")
        status = {"status": self.status, "reason": self.reason}
        return replace(progress, columns=progress.columns | status)

    @property
    def state_bytes(self) -> int:
        detector = sum(rule.bets.nbytes + rule.sums.nbytes for rule in self.monitor.rules)
        return max(detector + self.incidents.tracker.state_bytes, self._saved_bytes)

    @property
    def _repeats(self) -> bool:
        return self.incidents.tracker.cursor < self.incidents.reported_to

    @property
    def _has_news(self) -> bool:
        return bool(self._alarms or self._resolutions or self._learned or self.incidents.has_news)

    def _state_is_due(self, intervals: Intervals) -> bool:
        if self._learned or not self.active:
            return True
        # After an edit its incidents may be further on, and records then do not order its events.
        is_unordered = self.incidents.tracker.cursor > self.monitor.cursor
        if (self.state_is_wanted or is_unordered) and (self._unsaved_to or self._has_news):
            return True
        return _passed(self._saved_at, intervals.of_state(self.state_bytes))

    def _description_is_due(self, intervals: Intervals) -> bool:
        return self._looked and _passed(self._described_at, intervals.description)

    def _filled(self, progress: Progress, intervals: Intervals | None) -> Progress:
        monitor, now, updates = self.monitor, time.monotonic(), self.incidents.updates()
        if intervals is None or self._state_is_due(intervals):
            state, incident_state = monitor.save(), self.incidents.tracker.save()
            progress = replace(progress, state=state, incident_state=incident_state)
            self._saved_at, self._saved_bytes = now, len(state) + len(incident_state)
            self._unsaved, self._unsaved_to = False, 0
            describes, self._is_uncut = self._learned or self._looked, False
        else:
            records = [each.record for each in self._alarms]
            records += [each.record for each in self._resolutions]
            records += [each.record for each in updates if each.kind]
            self._unsaved_to = max(self._unsaved_to, max(records, default=-1) + 1)
            self._unsaved, describes = True, self._description_is_due(intervals)
            self._is_uncut = self._has_news and not _passed(self._cut_at, intervals.point)
        if describes:
            progress = replace(progress, description=Description.of_built(monitor))
            self._described_at, self._learned, self._looked = now, False, False
        if not self._is_uncut:
            self._cut_at, points = now, self._tracer.cut()
            self._points += [replace(each, measured_at=self._measured_at or 0) for each in points]
        self._points_since_thinning += len(self._points)
        if thin := self._points_since_thinning >= traces.THIN_EVERY:
            self._points_since_thinning = 0
        anchor = self.last_batch if self._unsaved_to else None
        columns = columns_of(
            monitor, self._measured_at, self._behind, unsaved_to=self._unsaved_to, last_batch=anchor
        )
        return replace(
            progress,
            columns=columns | {"alarms": self.alarm_count},
            updates=updates,
            last_batch=self.last_batch,
            alarms=self._alarms,
            resolutions=self._resolutions,
            rewound_to=self._rewound_to,
            points=self._points,
            thin_trace=thin,
        )

    def _set_stride(self, backlog: int) -> None:
        """It lasts until the replay has caught up."""
        rounds, tracer = backlog // self.monitor.shape.shots_per_setting, self._tracer
        stride = max(_SHORTEST_STRIDE, rounds // _POINTS_IN_A_REPLAY)
        tracer.stride = max(tracer.stride * self._behind, stride * (rounds > 8 * _SHORTEST_STRIDE))
        tracer.splits = bool(tracer.stride) or len(self.monitor.observables) <= _FEW_OBSERVABLES

    def _take(self, event: Event, measured_at: float, next_index: int) -> None:
        run = uuid.UUID(self.row.run)
        match event:
            case Point():
                self._points.append(replace(event, measured_at=measured_at))
            case Learned():
                self._learned = True
            case Looked():
                self._looked = True
            case Raised() | Resolved() if event.record < self.incidents.reported_to:
                pass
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


def _passed(since: float, seconds: float) -> bool:
    return time.monotonic() >= since + seconds
