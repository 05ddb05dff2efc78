"""A running monitor's incidents, and what has become of them since its last commit."""

import asyncio
import time
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress

from escd_core.incidents.report import Report
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, alarm_id
from escd_core.monitor.monitor import Monitor
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.batch import decode_layout
from escd_shared.database import Database
from escd_shared.errors import EscdError
from escd_shared.stretch import measured_at
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.positions import is_replayed
from escd_verifier.store import alarms
from escd_verifier.store.condition import Condition, as_time
from escd_verifier.store.incidents import Update
from escd_verifier.store.tables import Row

_PATIENCE = 2.0
"""Seconds. An alarm's commit waits no longer for the time of a changepoint."""


class RunningIncidents:
    def __init__(self, row: Row, monitor: Monitor, state: bytes | None) -> None:
        self.tracker = Tracker(monitor)
        if state is not None:
            self.tracker.restore(state)
        self._row, self._spec, self._run = row, monitor.spec, uuid.UUID(row.run)
        self._layout, self._next_index = monitor.facts.layout, 0
        self._reports: list[Report] = []
        self._times: dict[int, float | None] = {}
        self.reported_to = Condition.of(row).unsaved_to
        """The monitor's events before this record were committed before it was loaded."""

    @property
    def has_reports(self) -> bool:
        return bool(self._reports)

    @property
    def has_news(self) -> bool:
        return any(report.kind for report in self._reports)

    def catch_up(self, database: Database) -> None:
        def stored(keys: Iterable[str]) -> dict[str, Alarm]:
            with database.read() as connection:
                return {key: alarms.get(connection, alarm_id(self._run, key)) for key in keys}

        self.pass_over()
        self._reports += self.tracker.catch_up(stored)

    def pass_over(self) -> None:
        self._reports += [r for r in self.tracker.pass_over() if r.record >= self.reported_to]

    def recall(self, state: bytes) -> None:
        self.forget_reports()
        self.tracker.recall(state)

    def read(
        self, span: Span, snapshots: Snapshots, events: Sequence[Event], next_index: int
    ) -> None:
        found = self.tracker.feed(snapshots, span.first_index, events)
        reports = [each for each in found if each.record >= self.reported_to]
        newer = {report.first.key for report in reports}
        self._reports = [r for r in self._reports if r.kind or r.first.key not in newer] + reports
        self._next_index = next_index
        for record in (record for report in reports for record in report.dated):
            if record >= span.first_index:
                self._times[record] = span.batch_of(record)[1]

    async def describe(self, found: LabStream) -> None:
        """Ask the lab for the device's numbers of the qubits, and for earlier records' times."""
        self._layout = decode_layout(found.stream)
        wanted = {
            record for report in self._reports for record in report.dated
        } - self._times.keys()
        self._times |= dict.fromkeys(wanted)
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                for record in wanted:
                    with suppress(EscdError):
                        own = await measured_at(found.lab.client, found.stream, record)
                        self._times[record] = own

    def updates(self) -> list[Update]:
        return [Update(each.kind, each.record, self._incident(each)) for each in self._reports]

    def forget_reports(self) -> None:
        self._reports, self._times = [], {}

    def _incident(self, report: Report) -> Incident:
        times, record = self._times, report.first.record
        own = report.incident(self._spec, self._run, self._layout, lambda n: as_time(times.get(n)))
        replayed = is_replayed(
            self._row, record, times.get(record) or time.time(), self._next_index
        )
        return own.model_copy(update={"replayed": replayed})
