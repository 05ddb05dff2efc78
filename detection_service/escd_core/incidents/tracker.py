"""A monitor's incidents. Like its alarms they depend on the records alone, however those come."""

import math
import struct
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from pydantic import BaseModel

from escd_core.incidents.comparison import Fault
from escd_core.incidents.diagnosis import Diagnosis
from escd_core.incidents.group import Group
from escd_core.incidents.grouping import LEAST_WAIT, Grouping
from escd_core.incidents.history import Counted, History
from escd_core.incidents.member import Member
from escd_core.incidents.report import Kind, Report
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Raised, Resolved
from escd_core.monitor.monitor import Monitor
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm, Suspect
from escd_core.reports.incident import Scope
from escd_shared.errors import EscdError

VERSION = 1
_PREFIX = struct.Struct("<HII")

_LONG_GAP = 27
"""Rounds. Random settings measure a pair's Pauli within so many, 19 times in 20."""


class _Saved(BaseModel):
    now: int
    groups: list[Group]
    faults: list[Fault]
    edges: list[int]


class Tracker:
    """Make it once the monitor is where it begins, and feed it whatever the monitor is fed."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, layout, shape = monitor, monitor.facts.layout, monitor.shape
        self._probes, self._history, diagnosis = layout.probes, None, None
        # Live, the records of a holdoff may never be fetched.
        if layout.probes and not monitor.spec.holdoff:
            self._history = History(layout.probes, shape.shots_per_setting, monitor.cursor)
            diagnosis = Diagnosis(layout.probes, self._history, monitor.observables)
        within = [qubit for circuit in layout.circuits for qubit in range(circuit.bits)]
        self._qubit_of = layout.physical_qubits or within or range(shape.qubits)
        self._grouping = Grouping(set(self._qubit_of), shape.shots_per_setting, diagnosis)
        self._grouping.now = monitor.cursor
        gap = _LONG_GAP if monitor.facts.random_settings else 1
        self._least_delay = max(LEAST_WAIT, gap * shape.shots_per_setting)

    def feed(self, snapshots: Snapshots, first_index: int, events: Sequence[Event]) -> list[Report]:
        """`events` are what the monitor has just found in these records."""
        monitor, grouping, reports = self._monitor, self._grouping, []
        stop = min(monitor.cursor, first_index + len(snapshots.records))
        read = (fixed := monitor.fixed_records), range(max(monitor.origin, fixed.stop), stop)
        counted = [range(max(each.start, first_index), min(each.stop, stop)) for each in read]
        source = Counted(snapshots, first_index, counted)
        before = {group.first.key: _contents(group) for group in grouping.groups}
        for event in events:
            if isinstance(event, Raised | Resolved):
                reports += self._run_until(event.record, source)
                self._reach(event.record + 1, source)
                if isinstance(event, Raised):
                    grouping.raised(self._member(event.key, event.record, event.suspects[0]))
                else:
                    grouping.ended(event.key, "recovery")
                reports += self._announced()
        reports += self._run_until(stop, source)
        self._reach(stop, source)
        changed = (g for g in grouping.groups if before.get(g.first.key) != _contents(g))
        return reports + [self._report(None, group) for group in changed]

    def pass_over(self) -> list[Report]:
        """The records that the monitor has passed without reading them."""
        reports = self._run_until(self._monitor.watched_to, None)
        self._reach(self._monitor.watched_to, None)
        return reports

    def catch_up(self, stored: Callable[[Iterable[str]], Mapping[str, Alarm]]) -> list[Report]:
        """With alarms that an edit or a reset has ended, or that are older than incidents are.

        `stored` gives the alarms with these keys.
        """
        grouping, policy = self._grouping, self._monitor.on_alarm
        own = {key: alarm for group in grouping.groups for key, alarm in group.firing.items()}
        standing = set(policy.open.values() if policy.stopped else policy.firing.values())
        gone = [key for key, alarm in own.items() if key not in standing and alarm.until is None]
        alarms = stored(sorted({*gone, *(standing - own.keys())}))
        for key, alarm in sorted(alarms.items(), key=lambda pair: pair[1].record):
            if key in own:
                grouping.ended(key, alarm.resolved_by or "edit")
            else:
                grouping.raised(self._member(key, alarm.record, alarm.suspects[0]))
        reports = self._announced()
        return reports + [self._report(None, group) for group in grouping.groups if alarms]

    @property
    def cursor(self) -> int:
        """It has reported on all the records before this one."""
        return self._grouping.now

    @property
    def state_bytes(self) -> int:
        return sum(each.nbytes for each in self._history.totals.values()) if self._history else 0

    def save(self, *, counts: bool = True) -> bytes:
        """Without the `counts` of a chip's history it is small."""
        grouping, history = self._grouping, self._history if counts else None
        edges = list(history.totals) if history else []
        saved = _Saved(
            now=grouping.now, groups=grouping.groups, faults=grouping.faults, edges=edges
        )
        header = saved.model_dump_json().encode()
        body = header + (history.to_bytes() if history else b"")
        return _PREFIX.pack(VERSION, zlib.crc32(body), len(header)) + body

    def restore(self, stored: bytes) -> None:
        saved, counts = _parsed(stored)
        if saved.now > self._monitor.cursor and not self._monitor.watched_to:
            return  # an edit has given it an earlier start
        grouping = self._grouping
        grouping.now, grouping.groups, grouping.faults = saved.now, saved.groups, saved.faults
        if self._history and saved.edges:
            self._history.restore(saved.edges, counts)
        else:
            # An edit has added or removed a holdoff, and so the history.
            for group in grouping.groups:
                group.review_at = None

    def recall(self, stored: bytes) -> None:
        """Take up incidents that were saved, without counts, after the state it came from."""
        (saved, _), grouping, history = _parsed(stored), self._grouping, self._history
        grouping.now, grouping.groups, grouping.faults = saved.now, saved.groups, saved.faults
        for group in grouping.groups:
            if group.size and history and self._probes:
                group.size = group.size.counting_from_now(self._probes, history)

    def _reach(self, record: int, source: Counted | None) -> None:
        self._grouping.now = max(self._grouping.now, record)
        if self._history:
            self._history.advance(record, source)

    def _run_until(self, record: int, source: Counted | None) -> list[Report]:
        reports = []
        while (due := self._grouping.next_due()) is not None and due <= record:
            self._reach(due, source)
            self._grouping.run_due()
            reports += self._announced()
        return reports

    def _member(self, key: str, record: int, suspect: Suspect) -> Member:
        index, upper = self._monitor.index_of[suspect.observable], suspect.side == "max"
        observable, origin = self._monitor.observables[index], suspect.baseline
        if origin is None:
            origin = (observable.max if upper else observable.min) or 0
        columns = observable.operator.qubits
        return Member(
            key,
            record,
            suspect.changepoint,
            max(record + 1 - suspect.changepoint, self._least_delay),
            suspect.observable,
            tuple(sorted({self._qubit_of[column] for column in columns})),
            observable.form == "mean" and len(columns) > 2,
            math.copysign(max(abs(suspect.estimate - origin), sys.float_info.epsilon), upper - 0.5),
            wording.symptom(suspect),
            self._monitor.on_alarm.quiet_at(record, suspect.changepoint),
        )

    def _announced(self) -> list[Report]:
        """A region's growth is not announced, so that a spreading fault stays a few events."""
        grouping, reports = self._grouping, []
        for group in grouping.groups:
            place = self._scope(group) if group.wide else sorted(group.qubits)
            told, group.told = group.told, f"{group.size and group.size.cause} {place}"
            if told is None and group.ending != "merger":
                reports.append(self._report("opened", group)._replace(ending=None))
            if group.ending and (told or group.ending != "merger"):
                reports.append(self._report("resolved", group))
            elif told not in (None, group.told):
                reports.append(self._report("changed", group))
        grouping.groups = grouping.open
        return reports

    @cached_property
    def _couplers(self) -> set[frozenset[int]]:
        pairs = self._monitor.facts.layout.neighbours(self._monitor.shape.qubits)
        return {frozenset(self._qubit_of[column] for column in pair) for pair in pairs}

    def _scope(self, group: Group) -> Scope:
        if len(group.qubits) == 1:
            return "qubit"
        if len(group.qubits) == 2 and group.qubits in self._couplers:
            return "coupler"
        return "chip" if group.qubits == self._grouping.qubits else "region"

    def _report(self, kind: Kind | None, group: Group) -> Report:
        size, probes = group.size, self._probes
        return Report(
            kind,
            self._grouping.now - 1,
            group.first,
            self._scope(group),
            sorted(group.qubits),
            size and size.cause,
            size.values(probes) if size and probes else {},
            list(group.keys),
            group.count,
            group.ending,
            group.merged_into,
        )


def _parsed(stored: bytes) -> tuple[_Saved, bytes]:
    version, checksum, length = _PREFIX.unpack(stored[: _PREFIX.size].ljust(_PREFIX.size))
    if (version, checksum) != (VERSION, zlib.crc32(body := stored[_PREFIX.size :])):
        raise EscdError(
            "the stored state of its incidents is damaged, or from a newer escd; reset the "
            "monitor, or upgrade"
        )
    return _Saved.model_validate_json(body[:length]), body[length:]


def _contents(group: Group) -> tuple[object, ...]:
    return group.count, group.keys[-1:], len(group.qubits), group.size
