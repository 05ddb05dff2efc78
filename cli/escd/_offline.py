"""Detection and planning with no server, by the code that the verifier runs."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal

from escd._audited import AuditedRecords
from escd._observables import plain_monitor, plain_readout, plain_watched
from escd._progress import with_progress
from escd._results import trace_plot
from escd._results.alarms import Alarms
from escd._results.incidents import IncidentLog, Incidents
from escd._results.optional import File
from escd._results.plan import Plan
from escd._results.trace import Trace
from escd._results.tracing import WholeTrace
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.alarm import Alarm
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.status import healthy_range, left_out, needing_random_settings, status_of
from escd_core.monitor.trace import Point
from escd_core.observables.readout_spec import flip_warning
from escd_core.planning.plan import PlanSpec, make_plan
from escd_core.planning.warnings import LOST_BOUND, warnings_for
from escd_shared.errors import InputError, listed_names
from escd_shared.layout import Layout
from escd_shared.validation import validated

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Detection:
    """Where a monitor stands after a run over records."""

    alarms: Alarms
    status: Literal["watching", "alarmed"]
    """`alarmed` if it stopped at an alarm."""

    records: int
    """How many records it read."""

    log_statistic: float
    log_threshold: float
    warnings: list[str]
    trace: Trace | None = None
    """The history of the statistic and of each observable, if `detect` was asked for it."""

    ranges: dict[str, tuple[float | None, float | None]] = field(default_factory=dict, repr=False)
    """The `min` and `max` that a baseline gave each observable with a `tolerance` or `factor`.

    Under `auto`, they are those at the end, of the observables that were measured."""

    left_out: list[str] = field(default_factory=list, repr=False)
    """Those for which it gave no range that a state could leave."""

    watched: bool = True
    """False if the records ended before any was watched. Then no alarm could have come."""

    unwatched: list[str] = field(default_factory=list, repr=False)
    """Those that were left out or went unmeasured. Of `each`, only whole qubits or edges count."""

    layout: Layout = field(default=Layout(), repr=False)
    """The records': which circuit and device qubit each of a suspect's `qubits` is."""

    incidents: Incidents = field(default_factory=Incidents)
    """The alarms of each fault together, with its place and, from probes, its cause and size."""

    @property
    def firing(self) -> Alarms:
        """The tracked alarms that were not resolved."""
        return Alarms(alarm for alarm in self.alarms if alarm.firing)

    def __repr__(self) -> str:
        count = len(self.alarms)
        head = (
            f"{count or 'No'} alarm{'s' * (count > 1)} in {self.records} records; {self.status}, "
            f"with the log statistic at {self.log_statistic:.2f} of {self.log_threshold:.2f}"
        )
        head = head if self.watched else f"Nothing was watched in {self.records} records"
        warnings = (f"warning: {each}" for each in self.warnings)
        return "\n".join(
            [head, *[repr(self.alarms), repr(self.incidents)] * bool(count), *warnings]
        )

    def to_pandas(self) -> Any:
        """The alarms. `trace.to_pandas()` has the history."""
        return self.alarms.to_pandas()

    def plot(self, file: File = None, *, observables: Sequence[str] | None = None) -> "Figure":
        """The statistic and the alarms, above the named observables or the first four suspects."""
        return trace_plot.draw(self.trace, self.alarms, observables, file)


def detect(records: Any, monitor: Any, *, first_index: int = 0, trace: bool = False) -> Detection:
    """Run a monitor over records, from the first one unless its `start` is a record index.

    `first_index` is the index of the first record. If an observable's rule needs random settings,
    they are audited, and a failure is a warning. `trace=True` keeps the history, for `plot`.

    >>> from escd import Records
    >>> records = Records.from_shots(["1"] * 50, bases="Z")
    >>> result = detect(records, {"observables": [{"pauli": "Z0", "min": 0.5}], "alpha": 1e-6})
    >>> len(result.firing), result.alarms[0].suspects[0].side
    (1, 'min')
    """
    spec = validated(MonitorSpec, plain_monitor(monitor))
    source = records if isinstance(records, AuditedRecords) else AuditedRecords(records)
    shape = source.shape
    if first_index < 0 or first_index % shape.shots_per_setting:
        raise InputError("it must be the index of a round's first record", "first_index")
    unflipped = flip_warning(spec.readout, source.layout.readout_flips)
    running = Monitor(spec, shape, StreamFacts.of(source.layout, random_settings=not source.chosen))
    if not source.chosen and needing_random_settings(running) and not source.begin_randomly():
        with source.explaining():
            running = Monitor(spec, shape, StreamFacts.of(source.layout, random_settings=False))
    if isinstance(spec.start, datetime):
        raise InputError("only a verifier knows where a time falls; give an index", "start")
    running.begin(spec.start if isinstance(spec.start, int) else first_index)
    start, run = running.cursor, uuid.uuid5(uuid.NAMESPACE_OID, f"{spec.stream}/{spec.name}")
    if start < first_index:
        place = "start" if start == running.origin else "baseline.start"
        raise InputError(f"the records begin later, at {first_index}", place)
    alarms: dict[str, Alarm] = {}
    tracer = WholeTrace(running) if trace else None
    incidents = IncidentLog(running, run, source.layout)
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
        shown.place = source.layout.place(shown.qubits)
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


def plan(
    observables: Any = None,
    *,
    violation: float,
    ensemble: Literal["local", "joint"] | None = None,
    qubits: int | None = None,
    rate: float | None = None,
    alpha: float = 1e-9,
    shots_per_setting: int = 1,
    evidence: Literal["auto", "shadow"] = "auto",
    statistic: Literal["sr", "cusum"] = "sr",
    readout: Any = None,
    preset: Literal["chip"] | None = None,
    baseline: Any = None,
    healthy_value: float | None = None,
    healthy_records: int | None = None,
) -> Plan:
    """The expected delay when an observable moves `violation` outside its range.

    `rate` is in records a second. The delay is for a typical state, and good to about a factor
    of 2; `worst_delay_rounds` is for the noisiest one, and `recovery_rounds` is from the repair.

    A learned range is wider than its tolerance by the uncertainty of `healthy_records` at the
    `healthy_value`. They default to those of the `baseline`, or 50,000, and to mid-spectrum.

    >>> plan([{"pauli": "X0 X1", "max": 0}], violation=0.5, rate=4000).recommended_ensemble
    'local'
    """
    request = {
        **plain_watched(observables, preset, baseline),
        "healthy_value": healthy_value,
        "healthy_records": healthy_records,
        "violation": violation,
        "ensemble": ensemble,
        "qubits": qubits,
        "rate": rate,
        "alpha": alpha,
        "shots_per_setting": shots_per_setting,
        "evidence": evidence,
        "statistic": statistic,
        "readout": plain_readout(readout),
    }
    return Plan(**vars(make_plan(validated(PlanSpec, request))))
