"""A monitor that this process runs, and what it has found since its last commit."""

import logging
import math
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Learned, Looked, Raised, Resolved, alarm_id
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.trace import Point, Tracer
from escd_core.monitor.warm_up import compile_kernels
from escd_core.reports.alarm import Alarm
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.gaps import RunningGaps
from escd_verifier.runner.incidents import RunningIncidents
from escd_verifier.runner.intervals import Intervals
from escd_verifier.runner.positions import is_replayed
from escd_verifier.store import traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.condition import Condition, as_time, columns_of
from escd_verifier.store.gaps import Gap
from escd_verifier.store.monitors import Description
from escd_verifier.store.progress import LastBatch, Progress, Recent, recent_of
from escd_verifier.store.tables import Row

log = logging.getLogger(__name__)

_POINTS_IN_A_REPLAY, _SHORTEST_STRIDE = 200, 250
"""A replay of more than eight such strides, in rounds, gets a trace of this many points."""

_FEW_OBSERVABLES = 256
"""With more, a live point is too large to write at every event, and it is short anyway."""


class RunningMonitor:
    """Its cursor and its events may be committed without its state.

    After a crash it reads those records again. It drops the events that it finds in them, and
    commits no progress until it is past, so its committed cursor never goes back.
    """

    def __init__(
        self,
        row: Row,
        lease: str,
        monitor: Monitor,
        last_batch: LastBatch | None,
        incident_state: bytes | None = None,
        unended_gaps: Sequence[Gap] = (),
    ) -> None:
        self.incidents = RunningIncidents(row, monitor, incident_state)
        self.row, self.lease, self.monitor, self.last_batch = row, lease, monitor, last_batch
        self.status: str = row.status
        self.reason: str | None = row.reason
        self.relies_on_random_settings = bool(monitor.needing_random_settings())
        self.dropped = False
        """Set once this process must no longer run it."""

        self.alarm_count: int = row.alarms
        self.seconds = 0.0
        """The processor time that the last span took."""

        self.state_is_wanted = False
        """Set during an edit, which needs the stored state to be at the committed cursor."""

        self._unsaved_to = self.incidents.reported_to
        self._unsaved = Condition.of(row).lagging
        """Whether its committed cursor is ahead of its committed state."""

        self._read_to = row.cursor if self._unsaved else 0
        self._gaps = RunningGaps(monitor, unended_gaps, self._read_to)
        self._ranges_are_unsaved = False

        self._committed_at = self._saved_at = self._described_at = self._cut_at = -math.inf
        self._saved_bytes = 0
        self._committed = row.cursor, row.status, row.reason
        self._alarms: list[Alarm] = []
        self._resolutions: list[Resolution] = []
        self._points: list[Point] = []
        self._learned = self._looked = self._crashed = self._is_uncut = False
        self._measured_at, self._behind = Condition.of(row).measured_at, True
        gauges = monitor.chip.gauges if monitor.chip else None
        self._tracer = Tracer(monitor.observables, monitor.shape, monitor.log_threshold, gauges)
        rewound = monitor.cursor < row.cursor
        self._rewound_to = max(monitor.cursor, monitor.watched_to) if rewound else None
        self._points_since_thinning = traces.THIN_EVERY

    @property
    def active(self) -> bool:
        return not self.dropped and self.status in ("waiting", "watching")

    @property
    def changed(self) -> bool:
        if self._repeats:
            return (self.status, self.reason) != self._committed[1:]
        present = self.monitor.cursor, self.status, self.reason
        return present != self._committed or self.incidents.has_reports or self._gaps.have_changed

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

    def read(
        self, span: Span, snapshots: Snapshots, next_index: int, pause: float = math.inf
    ) -> int:
        """Read what the span has past the cursor. Returns how many records that was."""
        monitor, start, began = self.monitor, self.monitor.cursor, time.thread_time()
        with self._failing_alone():
            if self.active and start < span.stop_index:
                self._set_stride(next_index - start)
                for event in (events := monitor.feed(snapshots, span.first_index, self._tracer)):
                    self._take(event, span.batch_of(event.record)[1], next_index)
                self.incidents.read(span, snapshots, events, next_index)
                self._gaps.read(span, start, events, self._measured_at, pause)
                last = min(monitor.cursor, span.stop_index) - 1
                last_batch, self._measured_at = span.batch_of(last)
                if not self._repeats:
                    self.last_batch = last_batch
                if monitor.on_alarm.stopped:
                    self.set_status("alarmed")
            self._pass_over(next_index)
        self.seconds, self._behind = time.thread_time() - began, monitor.cursor < next_index
        return max(min(monitor.cursor, span.stop_index) - start, 0)

    def skip_pruned(self, database: Database, first_index: int) -> None:
        """Go on although the records before this one are gone, with its ranges and open alarms."""
        monitor = self.monitor
        recent = recent_of(database, self.row.id) if self._repeats else None
        with self._failing_alone():
            if recent is not None:
                self._stop_repeating(recent)
            self._pass_over(first_index)
            if monitor.cursor < first_index:
                self._gaps.pruned(first_index, self._measured_at)
                self._cut_trace()
                monitor.skip_to(first_index)
            self.incidents.pass_over()
            self._learned = self._unsaved = True  # so that its state is stored at once

    def _stop_repeating(self, recent: Recent) -> None:
        """Jump to its committed cursor. Only the evidence that it had there is lost."""
        if self.incidents.reported_to and not recent.alarms:
            raise EscdError(
                "an older escd stored its last alarms without their state, and their records have "
                "been pruned since; reset it"
            )
        self.monitor.recall(recent.ranges, recent.alarms)
        self.monitor.skip_to(self._read_to)
        if recent.incidents:
            self.incidents.recall(recent.incidents)
        # The stored trace already reaches the cursor.
        self._tracer.cut()
        self._points, self._rewound_to = [], None
        self._measured_at = Condition.of(self.row).measured_at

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
        return max(detector, self._saved_bytes)

    @property
    def _repeats(self) -> bool:
        incidents = self.incidents
        return (
            self.monitor.cursor < self._read_to or incidents.tracker.cursor < incidents.reported_to
        )

    @property
    def _has_news(self) -> bool:
        return bool(self._alarms or self._resolutions or self._learned or self.incidents.has_news)

    def _state_is_due(self, intervals: Intervals) -> bool:
        if self._learned or self.state_is_wanted or not self.active:
            return True
        # After an edit its incidents may be further on, and records then do not order its events.
        is_unordered = self.incidents.tracker.cursor > self.monitor.cursor
        if is_unordered and (self._unsaved_to or self._has_news):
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
            self._unsaved, self._unsaved_to, self._ranges_are_unsaved = False, 0, False
            describes, self._is_uncut = self._learned or self._looked, False
        else:
            records = [each.record for each in self._alarms]
            records += [each.record for each in self._resolutions]
            records += [each.record for each in updates if each.kind]
            self._unsaved_to = max(self._unsaved_to, max(records, default=-1) + 1)
            self._unsaved, describes = True, self._description_is_due(intervals)
            self._is_uncut = self._has_news and not _passed(self._cut_at, intervals.point)
            progress = replace(progress, recent=self._recent(bool(records or updates), describes))
        if describes:
            progress = replace(progress, description=Description.of_built(monitor))
            self._described_at, self._learned, self._looked = now, False, False
        if not self._is_uncut:
            self._cut_trace()
        self._points_since_thinning += len(self._points)
        if thin := self._points_since_thinning >= traces.THIN_EVERY:
            self._points_since_thinning = 0
        lag = {"last_batch": self.last_batch, "unsaved_to": self._unsaved_to}
        columns = columns_of(
            monitor, self._measured_at, self._behind, **lag if self._unsaved else {}
        )
        progress = replace(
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
        return self._gaps.added_to(progress)

    def _recent(self, has_events: bool, describes: bool) -> Recent:
        """The stored ranges are never older than those that are shown, or that raised an alarm."""
        ranges = None
        if self._ranges_are_unsaved and (has_events or describes):
            ranges, self._ranges_are_unsaved = self.monitor.save_ranges(), False
        if not has_events:
            return Recent(ranges)
        return Recent(ranges, self.monitor.save_alarms(), self.incidents.tracker.save())

    def _cut_trace(self) -> None:
        self._cut_at, points = time.monotonic(), self._tracer.cut()
        self._points += [replace(each, measured_at=self._measured_at or 0) for each in points]

    def _pass_over(self, stop: int) -> None:
        start = self.monitor.cursor
        self.monitor.pass_over(stop)
        self._gaps.passed(start, self._measured_at)

    def _set_stride(self, backlog: int) -> None:
        """It lasts until the replay has caught up."""
        rounds, tracer = backlog // self.monitor.shape.shots_per_setting, self._tracer
        stride = max(_SHORTEST_STRIDE, rounds // _POINTS_IN_A_REPLAY)
        if not self._behind:
            tracer.stride = 0
        if rounds > 8 * _SHORTEST_STRIDE:
            tracer.stride = max(tracer.stride, stride)
        tracer.splits = bool(tracer.stride) or len(self.monitor.index_of) <= _FEW_OBSERVABLES

    def _take(self, event: Event, measured_at: float, next_index: int) -> None:
        run = uuid.UUID(self.row.run)
        match event:
            case Point():
                self._points.append(replace(event, measured_at=measured_at))
            case Learned():
                self._learned = True
            case Looked():
                self._looked = self._ranges_are_unsaved = True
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
