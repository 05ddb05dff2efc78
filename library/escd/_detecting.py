"""Detection with no server, by the code that the verifier runs."""

import math
import uuid
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from escd._audited import AuditedRecords
from escd._observables import plain_monitor
from escd._progress import with_progress
from escd._results.alarms import Alarms
from escd._results.detection import Detection
from escd._results.trace import Trace
from escd._results.tracing import WholeTrace
from escd._shots.run import MAY_BE_CIRCUITS
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Raised, Resolved
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.status import healthy_range, left_out, needing_random_settings, status_of
from escd_core.monitor.trace import Point
from escd_core.observables.readout_spec import flip_warning
from escd_core.planning.warnings import LOST_BOUND, warnings_for
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.text import listed_names
from escd_shared.times import Times
from escd_shared.validation import validated

_MOST_TIMES = 2_000_000
"""A changepoint that lies further back than so many different times gets none."""


def detect(
    records: Any, monitor: Any, *, first_index: int | None = None, trace: bool = False
) -> Detection:
    """Run a monitor over records, from the first one unless its `start` is a record index.

    `first_index` is the index of the first record: by default an export's own, or else 0. If an
    observable's rule needs random settings, they are audited, and a failure is a warning.
    `trace=True` keeps the history, for `plot`.

    >>> from escd import Records
    >>> records = Records.from_shots(["1"] * 50, bases="Z")
    >>> result = detect(records, {"observables": [{"pauli": "Z0", "min": 0.5}], "alpha": 1e-6})
    >>> len(result.firing), result.alarms[0].suspects[0].side
    (1, 'min')
    """
    spec = validated(MonitorSpec, plain_monitor(monitor))
    source = AuditedRecords.of(records)
    shape, first_index = source.shape, source.first_index if first_index is None else first_index
    if first_index < 0 or first_index % shape.shots_per_setting:
        raise InputError("it must be the index of a round's first record", "first_index")
    unflipped = flip_warning(spec.readout, source.layout.readout_flips)
    running = Monitor(spec, shape, StreamFacts.of(source.layout, random_settings=not source.chosen))
    if not source.chosen and needing_random_settings(running) and not source.begin_randomly():
        with source.explaining():
            running = Monitor(spec, shape, StreamFacts.of(source.layout, random_settings=False))
    source.require_all_circuits(running.observables)
    if isinstance(spec.start, datetime):
        raise InputError("only a verifier knows where a time falls; give an index", "start")
    running.begin(spec.start if isinstance(spec.start, int) else first_index)
    start, run = running.cursor, uuid.uuid5(uuid.NAMESPACE_OID, f"{spec.stream}/{spec.name}")
    if start < first_index:
        place = "start" if start == running.origin else "baseline.start"
        raise InputError(f"the records begin later, at {first_index}", place)
    alarms: dict[str, Alarm] = {}
    tracer = WholeTrace(running) if trace else None
    incidents = _IncidentLog(running, run, source.layout)
    for piece in with_progress(source, records):
        if tracer:
            tracer.reach(first_index, piece)
        with source.explaining():
            events = running.feed(snapshots := Snapshots(piece), first_index, tracer)
        incidents.feed(snapshots, first_index, events)
        for event in events:
            match event:
                case Raised(key, record):
                    at = piece.measured_at(record - first_index)
                    alarms[key] = event.alarm(spec, run, measured_at=at)
                case Resolved(key, record):
                    at = piece.measured_at(record - first_index)
                    alarms[key] = alarms[key].resolved(record, measured_at=at)
                case Point() if tracer:
                    tracer.points.append(event)
        first_index += len(piece)
        if running.on_alarm.stopped:
            break
    if isinstance(spec.start, int) and spec.start and running.origin >= first_index:
        raise InputError(f"the records end earlier, before {first_index}", "start")
    found = _detection(
        running, Alarms(alarms.values()), start, source, tracer.trace() if tracer else None
    )
    found.incidents.extend(incidents.found())
    found.warnings.extend([unflipped] if unflipped else [])
    found.warnings.extend([MAY_BE_CIRCUITS] if alarms and source.assumed == "jobs" else [])
    return found


def _detection(
    monitor: Monitor, alarms: Alarms, start: int, source: AuditedRecords, trace: Trace | None
) -> Detection:
    status, dropped = status_of(monitor), left_out(monitor)
    warnings = warnings_for(monitor) + status.findings
    if not monitor.watched_to:
        how = "before the baseline does" if monitor.is_learning else "where watching would begin"
        warnings.append(f"the records end {how}, so nothing was watched")
    elif monitor.is_learning and status.unwatched:
        names = listed_names(status.unwatched)
        warnings.append(f"the records end before the baseline does, so {names} went unwatched")
    if lost_bound := source.verdict(needy := needing_random_settings(monitor), LOST_BOUND):
        warnings.append(lost_bound)
        alarms = Alarms(_without_estimates(alarm, set(needy)) for alarm in alarms)
    alarms.layout = source.layout
    for shown in trace.observables if trace else ():
        shown.place = wording.label(shown.qubits, source.layout)
    ranges = {
        each.name: healthy_range(monitor, index)
        for index, each in enumerate(monitor.observables)
        if each.is_learned and index not in dropped and monitor.ranges[index] is not None
    }
    return Detection(
        alarms,
        "alarmed" if monitor.on_alarm.stopped else "watching",
        monitor.cursor - start,
        monitor.log_statistic,
        monitor.log_threshold,
        warnings,
        trace,
        ranges,
        [monitor.observables[index].name for index in sorted(dropped)],
        monitor.watched_to > 0 and bool(monitor.watching and monitor.watching.bounded.any()),
        status.unwatched,
        source.layout,
    )


def _without_estimates(alarm: Alarm, names: set[str]) -> Alarm:
    """Shadows of settings that are not random average to no value of the state."""
    unknown = {"estimate": math.nan, "baseline": None, "biased": True}
    suspects = [
        s.model_copy(update=unknown) if s.observable in names else s for s in alarm.suspects
    ]
    return alarm.model_copy(update={"suspects": suspects})


class _IncidentLog:
    def __init__(self, monitor: Monitor, run: uuid.UUID, layout: Layout) -> None:
        self._tracker, self._spec, self._run = Tracker(monitor), monitor.spec, run
        self._layout = layout
        self._found: dict[str, Incident] = {}
        self._times: deque[tuple[int, Times]] = deque()
        self._time_count = 0

    def feed(self, snapshots: Snapshots, first_index: int, events: Sequence[Event]) -> None:
        if times := snapshots.records.times:
            while self._time_count > _MOST_TIMES:
                self._time_count -= len(self._times.popleft()[1].ends)
            self._times.append((first_index, times))
            self._time_count += len(times.ends)
        for report in self._tracker.feed(snapshots, first_index, events):
            incident = report.incident(self._spec, self._run, self._layout, self._time_of)
            self._found[incident.id] = incident.following(self._found.get(incident.id, incident))

    def found(self) -> list[Incident]:
        return [each for each in self._found.values() if each.merged_into is None]

    def _time_of(self, record: int) -> datetime | None:
        for first, times in reversed(self._times):
            if 0 <= record - first < times.ends[-1]:
                return times.measured_at(record - first)
        return None
