"""What a monitor returns when it is fed."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from escd_core.chip.scene import Context, Gauge
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.trace import Point
from escd_core.quantities.table import QUANTITIES, Cause
from escd_core.reports.alarm import Alarm, Suspect


class Finding(NamedTuple):
    """How the fault behind the alarm of a chip's limit now looks."""

    suspect: Suspect
    part: tuple[int, ...]
    """In the device's numbers."""

    badness: float
    """An error, a rate, or a distance from the usual value."""

    stderr: float
    context: Context

    @property
    def gauge(self) -> Gauge:
        assert self.suspect.quantity is not None
        return self.suspect.quantity, self.part

    @property
    def cause(self) -> Cause:
        return QUANTITIES[self.gauge[0]].cause


@dataclass(frozen=True)
class Raised:
    key: str
    """It depends only on the records, so a replay raises an alarm with the same id."""

    record: int
    log_statistic: float
    suspects: list[Suspect]
    finding: Finding | None = None

    def alarm(self, spec: MonitorSpec, run: uuid.UUID, measured_at: datetime | None) -> Alarm:
        return Alarm(
            id=alarm_id(run, self.key),
            monitor=spec.name,
            stream=spec.stream,
            record=self.record,
            log_statistic=self.log_statistic,
            measured_at=measured_at,
            raised_at=datetime.now(UTC),
            changepoint=self.suspects[0].changepoint,
            suspects=self.suspects,
            tracked=spec.on_alarm == "track",
        )


@dataclass(frozen=True)
class Resolved:
    key: str
    record: int


@dataclass(frozen=True)
class Learned:
    """The baseline ended with this record, and the ranges are known."""

    record: int


@dataclass(frozen=True)
class Looked:
    """Some of the ranges that are learned while watching changed after this record."""

    record: int


@dataclass(frozen=True)
class Measured:
    """After this record, by the keys of the open alarms of a chip's limits."""

    record: int
    findings: Mapping[str, Finding]


Event = Raised | Resolved | Learned | Looked | Measured | Point


def alarm_id(run: uuid.UUID, key: str) -> str:
    return str(uuid.uuid5(run, key))


def marks_of(events: Sequence[Event]) -> list[int]:
    """The records at which the first change begins, and that follow the first and last event."""
    began = [each.suspects[0].changepoint for each in events if isinstance(each, Raised)]
    ends = sorted(each.record + 1 for each in events if isinstance(each, Raised | Resolved))
    return [*sorted(began)[:1], *ends[:1], *ends[1:][-1:]]
