"""Detection with no server, by the code that the verifier runs."""

import uuid
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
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
from escd_core.monitor import chip_status
from escd_core.monitor.edits import take_over_rebuilt
from escd_core.monitor.events import Event, Raised, Resolved
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.status import healthy_range, left_out, status_of
from escd_core.monitor.trace import Point
from escd_core.observables.readout_spec import for_records
from escd_core.planning.warnings import warnings_for
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records
from escd_shared.text import listed_names
from escd_shared.times import Times
from escd_shared.validation import validated

_MOST_TIMES = 2_000_000
"""A changepoint that lies further back than so many different times gets none."""


def detect(
    records: Any, monitor: Any, *, first_index: int | None = None, trace: bool = False
) -> Detection:
    """Run a monitor over records, from the first one unless its `start` is a record index.

    `first_index` is the index of the first record: by default an export's own, or else 0. The
    settings may be any, except for what only random ones can measure, such as a purity.
    `trace=True` keeps the history, for `plot`.

    >>> from escd import Records
    >>> records = Records.from_shots(["1"] * 200, bases="Z")
    >>> result = detect(records, {"observables": [{"pauli": "Z0", "min": 0.5}], "alpha": 1e-6})
    >>> len(result.firing), result.alarms[0].suspects[0].side
    (1, 'min')
    """
    spec = validated(MonitorSpec, plain_monitor(monitor))
    source = AuditedRecords.of(records)
    shape, first_index = source.shape, source.first_index if first_index is None else first_index
    if first_index < 0 or first_index % shape.shots_per_setting:
        raise InputError("it must be the index of a round's first record", "first_index")
    readout, unflipped = for_records(spec.readout, source.layout.readout_flips)
    running = _monitor(spec := spec.model_copy(update={"readout": readout}), source)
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
    needs_random = bool(running.needing_random_settings())
    for piece, fault, is_last in _marking_the_last(with_progress(source, records), source):
        if needs_random and fault:
            running, needs_random = _on_any_settings(running, source), False
            incidents.follow(running)
        if tracer:
            tracer.reach(running, first_index, piece)
        snapshots = Snapshots(piece, are_last=is_last)
        events = running.feed(snapshots, first_index, tracer)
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
    source.finish()
    if isinstance(spec.start, int) and spec.start and running.origin >= first_index:
        raise InputError(f"the records end earlier, before {first_index}", "start")
    found = _detection(
        running, Alarms(alarms.values()), start, source, tracer.trace() if tracer else None
    )
    found.incidents.extend(incidents.found())
    found.warnings.extend(filter(None, [unflipped, source.warning]))
    found.warnings.extend([MAY_BE_CIRCUITS] if alarms and source.assumed == "jobs" else [])
    return found


def _marking_the_last(
    pieces: Iterable[Records], source: AuditedRecords
) -> Iterator[tuple[Records, str | None, bool]]:
    """Each piece, what the audit had found by its end, and whether it is the last."""
    held = None
    for piece in pieces:
        if held:
            yield *held, False
        held = piece, source.fault
    if held:
        yield *held, True


def _monitor(spec: MonitorSpec, source: AuditedRecords) -> Monitor:
    """The settings are audited only if that can change its rules, or whether it is refused."""

    def built(random: bool) -> Monitor:
        return Monitor(spec, source.shape, StreamFacts.of(source.layout, random_settings=random))

    if not source.chosen:
        try:
            if not (monitor := built(True)).needing_random_settings() or source.begin_randomly():
                return monitor
        except InputError:
            if source.begin_randomly():
                raise
    with source.explaining():
        (monitor := built(False)).require_its_bound()
    return monitor


def _on_any_settings(old: Monitor, source: AuditedRecords) -> Monitor:
    """It takes over where the settings stop being random, as in a verifier."""
    if old.is_learning:
        raise InputError(f"the settings stop being random within it: {source.fault}", "baseline")
    new = Monitor(old.spec, old.shape, old.facts._replace(random_settings=False))
    with source.explaining():
        new.require_its_bound()
    take_over_rebuilt(old, new)
    return new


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
    alarms.layout = source.layout
    for shown in trace.observables if trace else ():
        shown.place = None if shown.quantity else wording.label(shown.qubits, source.layout)
    ranges = {
        each.name: healthy_range(monitor, index)
        for index, each in enumerate(monitor.observables)
        if each.is_learned and index not in dropped and monitor.ranges[index] is not None
    }
    for each in chip_status.summaries(monitor.chip) if monitor.chip else ():
        if not each["left_out"] and (ends := (each["min"], each["max"])) != (None, None):
            ranges[each["name"]] = ends
    has_bound = bool(monitor.watching and monitor.watching.bounded.any())
    has_bound |= bool(monitor.chip and monitor.chip.bets.used.any())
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
        monitor.watched_to > 0 and has_bound,
        status.unwatched,
        source.layout,
    )


class _IncidentLog:
    def __init__(self, monitor: Monitor, run: uuid.UUID, layout: Layout) -> None:
        self._tracker, self._spec, self._run = Tracker(monitor), monitor.spec, run
        self._layout = layout
        self._found: dict[str, Incident] = {}
        self._times: deque[tuple[int, Times]] = deque()
        self._time_count = 0

    def follow(self, monitor: Monitor) -> None:
        """It has taken over from the last one."""
        saved, self._tracker = self._tracker.save(), Tracker(monitor)
        self._tracker.restore(saved)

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
