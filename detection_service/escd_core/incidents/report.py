"""What has become of an incident, and the way from that to what users see."""

import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from escd_core.incidents.member import Member
from escd_core.monitor.events import alarm_id
from escd_core.monitor.spec import MonitorSpec
from escd_core.reports import wording
from escd_core.reports.incident import Ending, Incident, Scope
from escd_core.reports.quantities import QUANTITIES, Quantity
from escd_shared.layout import Layout

Kind = Literal["opened", "changed", "resolved"]


class Report(NamedTuple):
    kind: Kind | None
    """None if only its size or its alarms have changed, of which nobody needs to be told."""

    record: int
    first: Member
    scope: Scope
    qubits: list[int]
    cause: Quantity | None
    values: dict[str, float | None]
    keys: list[str]
    alarm_count: int
    ending: Ending | None
    merged_into: str | None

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
        if self.cause:
            what = wording.change(self.cause, self.values["before"], self.values["after"])
        incident = Incident(
            id=_id(run, first.key),
            monitor=spec.name,
            stream=spec.stream,
            summary=f"{where}: {what}",
            scope=self.scope,
            qubits=qubits,
            cause=self.cause or "unknown",
            **self.values,
            unit=self.cause and QUANTITIES[self.cause].unit.name,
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


def _id(run: uuid.UUID, key: str) -> str:
    return alarm_id(run, f"incident/{key}")
