"""What has become of an incident, and the way from that to what users see."""

import uuid
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from statistics import median, median_low
from typing import Any, Literal, NamedTuple

from escd_core.incidents.member import Member
from escd_core.monitor.events import alarm_id
from escd_core.monitor.spec import MonitorSpec
from escd_core.quantities.table import Cause
from escd_core.reports import wording
from escd_core.reports.alarm import Suspect
from escd_core.reports.fault import LARGEST_SIZE, Fault
from escd_core.reports.incident import Ending, Incident, Scope
from escd_shared.layout import Layout

Kind = Literal["opened", "changed", "resolved"]


class Report(NamedTuple):
    kind: Kind | None
    """None if only its size or its alarms have changed, of which nobody needs to be told."""

    record: int
    first: Member
    scope: Scope
    qubits: list[int]
    cause: Cause | None
    size: Suspect | None
    parts: int | None
    """Of a wide fault: those that have crossed their limit."""

    keys: list[str]
    alarm_count: int
    ending: Ending | None
    merged_into: str | None
    fault: Fault | None = None

    @property
    def dated(self) -> list[int]:
        """The records whose times `incident` asks for."""
        opening = [self.first.changepoint, self.first.record] if self.kind == "opened" else []
        return [*opening, self.record] if self.ending else opening

    def incident(
        self,
        spec: MonitorSpec,
        run: uuid.UUID,
        layout: Layout,
        time_of: Callable[[int], datetime | None],
    ) -> Incident:
        """Unless it has just opened, follow this with `Incident.following`."""
        qubits, first, times = self.qubits, self.first, {n: time_of(n) for n in self.dated}
        # With circuits side by side, they are the device's numbers already.
        if layout.physical_qubits and not layout.circuits:
            qubits = sorted(layout.physical_qubits[qubit] for qubit in qubits)
        noun = "detector" if layout.detectors else "qubit"
        where = wording.parts(qubits, noun, len(qubits) if self.scope == "chip" else None)
        if self.scope == "coupler" and not layout.detectors:
            where = wording.coupler(*qubits)
        what = f"cause unknown; {first.symptom}"
        values: dict[str, Any] = {}
        if size := self.size:
            what = wording.crossing(size, self.parts)
            values = size.model_dump(include={"limit", "stderr", "unit", "beyond_range"})
            values |= {"before": size.baseline, "after": size.estimate}
        if (fault := self.fault) and (code := layout.code):
            where = wording.fault_place(fault, code)
            what = wording.fault_finding(fault, code, first.changepoint)
            if fault.parts:
                values = {"after": fault.size, "stderr": fault.stderr, "unit": "fraction"}
                values |= {
                    "other_parts": fault.parts[1:],
                    "beyond_range": fault.size >= LARGEST_SIZE,
                }
            elif fault.is_wide:
                what += f"; {first.symptom}"
        incident = Incident(
            id=_id(run, first.key),
            monitor=spec.name,
            stream=spec.stream,
            summary=f"{where}: {what}",
            scope=self.scope,
            qubits=qubits,
            cause=self.cause or "unknown",
            **values,
            alarms=[alarm_id(run, key) for key in self.keys],
            alarm_count=self.alarm_count,
            changepoint=first.changepoint,
            changepoint_measured_at=times.get(first.changepoint),
            record=first.record,
            measured_at=times.get(first.record),
            opened_at=datetime.now(UTC),
            merged_into=self.merged_into and _id(run, self.merged_into),
        )
        ending = self.ending
        return incident.resolved(self.record, ending, times[self.record]) if ending else incident


def typical(suspects: Sequence[Suspect]) -> Suspect:
    """The one with the median estimate, given the median usual value and limit."""
    middle = median_low(each.estimate for each in suspects)
    own = next(each for each in suspects if each.estimate == middle)
    usual = [each.baseline for each in suspects if each.baseline is not None]
    limit = median(each.limit or 0 for each in suspects if each.side == own.side)
    return own.model_copy(update={"baseline": median(usual) if usual else None, "limit": limit})


def _id(run: uuid.UUID, key: str) -> str:
    return alarm_id(run, f"incident/{key}")
