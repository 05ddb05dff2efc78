"""What a monitor returns when it is fed."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.trace import Point
from escd_core.reports.alarm import Alarm, Suspect


@dataclass(frozen=True)
class Raised:
    key: str
    """It depends only on the records, so a replay raises an alarm with the same id."""

    record: int
    log_statistic: float
    suspects: list[Suspect]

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


Event = Raised | Resolved | Learned | Looked | Point


def alarm_id(run: uuid.UUID, key: str) -> str:
    return str(uuid.uuid5(run, key))


def marks_of(events: Sequence[Event]) -> list[int]:
    """The records at which the first change begins, and that follow the first and last event."""
    began = [each.suspects[0].changepoint for each in events if isinstance(each, Raised)]
    ends = sorted(each.record + 1 for each in events if isinstance(each, Raised | Resolved))
    return [*sorted(began)[:1], *ends[:1], *ends[1:][-1:]]
