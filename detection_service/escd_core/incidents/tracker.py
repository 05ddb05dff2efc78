"""A monitor's incidents. Like its alarms they depend on the records alone, however those come."""

import json
import math
import struct
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from operator import attrgetter

from pydantic import BaseModel

from escd_core.codes import history
from escd_core.incidents.causes import Causes
from escd_core.incidents.code_faults import CodeFaults
from escd_core.incidents.group import Group
from escd_core.incidents.grouping import LEAST_WAIT, Grouping
from escd_core.incidents.member import Member
from escd_core.incidents.report import Kind, Report, typical
from escd_core.incidents.worsening import Window, Worsening
from escd_core.measurement.blocks import BLOCK
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Measured, Raised, Resolved
from escd_core.monitor.monitor import Monitor
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm, Suspect
from escd_core.reports.incident import Ending, Scope
from escd_shared.errors import EscdError

VERSION = 2
_PREFIX = struct.Struct("<HII")

_LONG_GAP = 27
"""Rounds. Random settings measure a pair's Pauli within so many, 19 times in 20."""


class _Saved(BaseModel):
    now: int
    groups: list[Group]
    window: Window = Window()
    of_code: tuple[history.Saved, list[int], int] | None = None


class Tracker:
    """Make it once the monitor is where it begins, and feed it whatever the monitor is fed."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, layout, shape = monitor, monitor.facts.layout, monitor.shape
        self._qubit_of = layout.qubit_of or range(shape.qubits)
        alone = {
            own for each in monitor.observables if len(own := tuple(each.operator.qubits)) == 1
        }
        self._grouping = Grouping(
            set(self._qubit_of), shape.shots_per_setting, watches_each=2 * len(alone) > shape.qubits
        )
        self._grouping.now, self._causes = monitor.cursor, Causes(self._grouping)
        self._worsening = Worsening(monitor, self._grouping)
        self._code: CodeFaults | None = None
        if layout.code and monitor.spec.preset:
            self._code = CodeFaults(monitor, layout.code, self._grouping)
        gap = _LONG_GAP if monitor.facts.random_settings else 1
        self._least_delay = max(LEAST_WAIT, gap * shape.shots_per_setting)

    def feed(self, snapshots: Snapshots, first_index: int, events: Sequence[Event]) -> list[Report]:
        """`events` are what the monitor has just found in these records."""
        grouping, source, reports = self._grouping, (snapshots, first_index), []
        before = {group.first.key: _contents(group) for group in grouping.groups}
        news = (event for event in events if isinstance(event, Raised | Resolved | Measured))
        for record, together in groupby(news, attrgetter("record")):
            reports += self._run_until(record, source)
            grouping.now = max(grouping.now, record + 1)
            if self._code:
                self._code.count(*source, record + 1)
            for event in together:
                self._take(event)
            reports += self._announced()
        stop = min(self._monitor.cursor, first_index + len(snapshots.records))
        reports += self._run_until(stop, source)
        self._worsening.count(*source, stop)
        if self._code:
            self._code.count(*source, stop)
        changed = (g for g in grouping.groups if before.get(g.first.key) != _contents(g))
        return reports + [self._report(None, group) for group in changed]

    def pass_over(self) -> list[Report]:
        """The records that the monitor has passed without reading them."""
        return self._run_until(self._monitor.watched_to, None)

    def catch_up(self, stored: Callable[[Iterable[str]], Mapping[str, Alarm]]) -> list[Report]:
        """With alarms that an edit or a reset has ended, or that are older than incidents are.

        `stored` gives the alarms with these keys.
        """
        grouping, standing = self._grouping, self._monitor.on_alarm.standing
        own = {key: alarm for group in grouping.groups for key, alarm in group.firing.items()}
        gone = [key for key, alarm in own.items() if key not in standing and alarm.until is None]
        alarms = stored(sorted({*gone, *(standing - own.keys())}))
        for key, alarm in sorted(alarms.items(), key=lambda pair: pair[1].record):
            if key in own:
                self._ended(key, alarm.resolved_by or "edit")
            else:
                self._raised(self._member(key, alarm.record, alarm.suspects[0]))
        reports = self._announced()
        return reports + [self._report(None, group) for group in grouping.groups if alarms]

    @property
    def cursor(self) -> int:
        """It has reported on all the records before this one."""
        return self._grouping.now

    def save(self) -> bytes:
        saved = _Saved(now=self.cursor, groups=self._grouping.groups, window=self._worsening.window)
        if code := self._code:
            saved.of_code = code.history.saved(), code.changes, code.resume_at
        body = saved.model_dump_json().encode()
        return _PREFIX.pack(VERSION, zlib.crc32(body), len(body)) + body

    def restore(self, stored: bytes) -> None:
        # Unless an edit has given it an earlier start.
        if (saved := _parsed(stored)).now <= self._monitor.cursor or self._monitor.watched_to:
            self._take_up(saved)

    def recall(self, stored: bytes) -> None:
        """Take up incidents that were saved after the state it came from."""
        self._take_up(_parsed(stored))

    def _take_up(self, saved: _Saved) -> None:
        self._grouping.now, self._grouping.groups = saved.now, saved.groups
        self._worsening.window = saved.window
        if (code := self._code) and saved.of_code:
            counts, code.changes, code.resume_at = saved.of_code
            code.history.restore(counts)

    def _take(self, event: Raised | Resolved | Measured) -> None:
        if isinstance(event, Measured):
            self._causes.measured(event.findings)
        elif isinstance(event, Resolved):
            self._ended(event.key, "recovery")
        elif event.finding:
            alarm = self._member(event.key, event.record, event.suspects[0])
            # Its beginning is known only to a few blocks.
            self._causes.raised(alarm._replace(delay=max(alarm.delay, 8 * BLOCK)), event.finding)
        else:
            self._raised(self._member(event.key, event.record, event.suspects[0]))

    def _raised(self, alarm: Member) -> None:
        observable = self._monitor.observable(alarm.observable)
        if self._code and observable and observable.in_code:
            self._code.raised(alarm._replace(qubits=()), observable.in_code[1])
        else:
            self._grouping.raised(alarm)

    def _ended(self, key: str, ending: Ending) -> None:
        if (group := self._grouping.ended(key, ending)).placed and self._code:
            self._code.ended(group, ending)

    def _run_until(self, record: int, source: tuple[Snapshots, int] | None) -> list[Report]:
        grouping, worsening, reports = self._grouping, self._worsening, []
        while True:
            look_at = worsening.next_due()
            times = grouping.next_due(), look_at, self._code.next_due() if self._code else None
            due = min((at for at in times if at is not None), default=None)
            if due is None or due > record:
                break
            grouping.now = max(grouping.now, due)
            grouping.run_due()
            if due == look_at:
                if source:
                    worsening.count(*source, due)
                worsening.look()
            if self._code and source:
                self._code.count(*source, due)
            if self._code:
                self._code.look()
            reports += self._announced()
        grouping.now = max(grouping.now, record)
        return reports

    def _member(self, key: str, record: int, suspect: Suspect) -> Member:
        upper, origin, is_mean = suspect.side == "max", suspect.baseline, False
        if observable := self._monitor.observable(suspect.observable):
            is_mean = observable.form == "mean" and len(observable.operator.qubits) > 2
            if origin is None:
                origin = observable.operator.constant + observable.possible[not upper]
            suspect = suspect.model_copy(update={"qubits": observable.operator.qubits})
        shift = max(abs(suspect.estimate - (origin or 0)), sys.float_info.epsilon)
        return Member(
            key,
            record,
            suspect.changepoint,
            max(record + 1 - suspect.changepoint, self._least_delay),
            suspect.observable,
            tuple(sorted({self._qubit_of[column] for column in suspect.qubits})),
            is_mean,
            math.copysign(shift, upper - 0.5),
            wording.symptom(suspect),
            self._monitor.on_alarm.quiet_at(record, suspect.changepoint),
            origin,
        )

    def _announced(self) -> list[Report]:
        """A region's growth is not announced, so that a spreading fault stays a few events."""
        grouping, reports = self._grouping, []
        for group in grouping.groups:
            place = self._scope(group) if group.wide else sorted(group.qubits)
            told, group.told = group.told, f"{group.cause} {place}" + "!" * group.worsened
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
        if group.placed and (group.wide or len(group.qubits) != 1):
            return "chip" if group.wide else "coupler" if group.placed.fault.parts else "region"
        if len(group.qubits) == 1:
            return "qubit"
        if len(group.qubits) == 2 and group.qubits in self._couplers:
            return "coupler"
        return (
            "chip" if group.qubits == self._grouping.qubits and not group.is_of_a_mean else "region"
        )

    def _report(self, kind: Kind | None, group: Group) -> Report:
        leads = [each.suspect for each in group.leads.values()]
        return Report(
            kind,
            self._grouping.now - 1,
            group.first,
            self._scope(group),
            sorted(group.qubits),
            group.cause,
            typical(leads) if leads else None,
            len(leads) if group.wide else None,
            list(group.keys),
            group.count,
            group.ending,
            group.merged_into,
            group.placed.fault if group.placed else None,
        )


def _parsed(stored: bytes) -> _Saved:
    version, checksum, length = _PREFIX.unpack(stored[: _PREFIX.size].ljust(_PREFIX.size))
    if version not in (1, VERSION) or checksum != zlib.crc32(body := stored[_PREFIX.size :]):
        raise EscdError(
            "the stored state of its incidents is damaged, or from a newer escd; reset the "
            "monitor, or upgrade"
        )
    saved = json.loads(body[:length])
    for group in saved["groups"] if version == 1 else ():
        # A mean's incident was of the chip from its start.
        group["wide"] |= group["first"][6] and set(group["qubits"]) == set(group["first"][5])
        group["cause"] = group["size"] and group["size"][0]
    return _Saved.model_validate(saved)


def _contents(group: Group) -> tuple[object, ...]:
    sizes = [each.suspect.estimate for each in group.findings.values()]
    fault = group.placed and group.placed.fault
    return group.count, group.keys[-1:], len(group.qubits), sizes, fault
