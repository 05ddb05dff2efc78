"""A running monitor's gaps, and what has become of them since its last commit."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from escd_api.views import GapCause
from escd_core.monitor.events import Event, Raised
from escd_core.monitor.monitor import Monitor
from escd_verifier.runner.buffer import Span
from escd_verifier.store.gaps import Gap
from escd_verifier.store.progress import Progress

_MISSED = "it missed the records from"

_TELL_EVERY = 600
"""Seconds. A monitor that is slower than the pruning misses records again and again."""


class RunningGaps:
    """Each `measured_at` here is that of the last record that the monitor had read."""

    def __init__(self, monitor: Monitor, unended: Sequence[Gap], read_to: int) -> None:
        """The gaps before record `read_to` were committed before the monitor was loaded."""
        self._monitor, self._read_to = monitor, read_to
        self._unended = {gap.id: gap for gap in unended}
        self._stored = set(self._unended)
        self._changed: dict[str, Gap] = {}
        self._missed: Gap | None = None
        self._told_at = -math.inf
        self._resume_at = monitor.on_alarm.resume_at
        learns = any(each.is_learned for each in monitor.observables)
        self._blind_to = monitor.fixed_records.stop if learns else 0

    @property
    def have_changed(self) -> bool:
        return bool(self._changed)

    def passed(self, start: int, measured_at: float | None) -> None:
        """The monitor has moved from `start` to its cursor without reading."""
        self._resume_at = self._monitor.on_alarm.resume_at
        self._add("holdoff", start, min(self._monitor.cursor, self._resume_at), measured_at)

    def pruned(self, first_index: int, measured_at: float | None) -> None:
        """The monitor is about to skip to this record."""
        start = max(self._monitor.cursor, self._monitor.origin)
        self._missed = self._add("pruned", start, first_index, measured_at) or self._missed

    def read(
        self,
        span: Span,
        start: int,
        events: Sequence[Event],
        measured_at: float | None,
        pause: float,
    ) -> None:
        """The monitor has read from `start`. Over `pause` seconds between batches are a gap."""
        monitor = self._monitor
        first, stop = max(start, monitor.origin), min(monitor.cursor, span.stop_index)
        began_at = measured_at or span.started_at(start)
        self._add("baseline", first, min(stop, self._blind_to), began_at)
        self._add("holdoff", first, min(stop, self._resume_at), began_at)
        if holdoff := monitor.on_alarm.holdoff:
            for end in (each.record + 1 for each in events if isinstance(each, Raised)):
                self._add("holdoff", end, min(stop, end + holdoff), span.batch_of(end - 1)[1])
        self._resume_at = monitor.on_alarm.resume_at
        if new := range(max(first, self._read_to), stop):
            self._find_pauses(span, new, measured_at if start > monitor.origin else None, pause)
            self._end(span, new)

    def added_to(self, progress: Progress) -> Progress:
        """All that has changed since the last call."""
        changed, stored = self._changed.values(), self._stored
        self._changed, self._stored = {}, set(self._unended)
        progress = replace(
            progress,
            new_gaps=[gap for gap in changed if gap.id not in stored],
            changed_gaps=[gap for gap in changed if gap.id in stored],
        )
        missed, self._missed = self._missed, None
        if missed is None:
            return progress
        if time.monotonic() >= self._told_at + _TELL_EVERY:
            progress, self._told_at = replace(progress, missed=missed), time.monotonic()
        warning = (
            f"{_MISSED} {missed.start} up to {missed.stop}, which were pruned before it could read "
            "them. A fault that came and went there raised no alarm"
        )
        others = (each for each in progress.row.warnings if not each.startswith(_MISSED))
        return replace(progress, columns=progress.columns | {"warnings": [warning, *others]})

    def _add(self, cause: GapCause, start: int, stop: int, began_at: float | None) -> Gap | None:
        """Returns the gap of these records, which may be one that has grown."""
        if (start := max(start, self._read_to)) >= stop:
            return None
        last = next((g for g in reversed(self._unended.values()) if g.cause == cause), None)
        if last and last.stop == start:
            gap = replace(last, stop=stop)
        else:
            gap = Gap(cause, start, stop, began_at)
        self._unended[gap.id] = self._changed[gap.id] = gap
        return gap

    def _find_pauses(
        self, span: Span, records: range, measured_at: float | None, pause: float
    ) -> None:
        pauses = span.pauses(pause)
        # If it skipped the record before these, `measured_at` is that of an earlier one.
        skipped = any(
            g.stop == records.start and g.cause != "baseline" for g in self._unended.values()
        )
        resumed_at = span.started_at(records.start)
        if measured_at and not skipped and resumed_at > measured_at + pause:
            pauses = [(records.start, measured_at, resumed_at), *pauses]
        for record, (began_at, ended_at) in {at: times for at, *times in pauses}.items():
            if record in records:
                gap = Gap("unmeasured", record, record, began_at, ended_at)
                self._changed[gap.id] = gap

    def _end(self, span: Span, records: range) -> None:
        """The gaps that these records follow."""
        for gap in [each for each in self._unended.values() if each.stop < records.stop]:
            ended_at = span.started_at(max(gap.stop, records.start))
            self._changed[gap.id] = replace(self._unended.pop(gap.id), ended_at=ended_at)
