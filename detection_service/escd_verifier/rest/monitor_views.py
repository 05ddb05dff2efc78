"""Stored monitors, as the API shows them."""

import math
import time
from datetime import UTC, datetime

import sqlalchemy as sa

from escd_api import views
from escd_core.reports.trace import WatchedObservable
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.text import in_utc
from escd_verifier.lifecycle.calibration import flip_warnings
from escd_verifier.runner.labs import LabStream
from escd_verifier.store import monitors, stalls, tables, traces
from escd_verifier.store.condition import Condition
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

_COLUMNS = tables.monitors.columns.keys()
_OLD = 45
"""Seconds after which a record is not of the present, unless a slow stream has no newer one."""


class Summaries:
    """Shows rows in the light of their streams as they are now."""

    def __init__(self, verifier: Verifier, connection: sa.Connection) -> None:
        self._verifier, self._streams = verifier, verifier.labs.by_uuid()
        self._stalled = stalls.stalled(connection)

    def __call__(self, row: Row) -> views.MonitorSummary:
        fields, condition = dict(zip(_COLUMNS, row, strict=True)), Condition.of(row)
        found, options, cursor = self._streams.get(row.stream_uuid), row.options, row.cursor or 0
        lag = found and max(0, found.stream.next_index - cursor)
        firing = len(condition.firing)
        if condition.has_untracked_alarm(row):
            firing = max(firing, 1)
        running = row.status == "watching" and not condition.holding_off
        blind = self._why_blind(row, condition, found) if running else None
        states = (
            (row.status, row.status in ("waiting", "failed")),
            ("holding_off", condition.holding_off),
            ("firing", firing),
            ("waiting", blind),
            ("learning", condition.learning),
        )
        fields.update(
            options,
            health=next((name for name, holds in states if holds), "healthy"),
            reason=row.reason or blind,
            firing=firing,
            unwatched=condition.unwatched,
            measured_at=condition.measured_at,
            resumes_at=condition.resume_at if condition.resume_at > cursor else None,
            lag=lag,
            log_threshold=-math.log(options["alpha"]),
            start=int(row.start) if row.start.isdecimal() else row.start,
            alarm_count=row.alarms,
            warnings=self._warnings(row, found),
            readout_corrected=bool(options.get("readout")),
            etag=monitors.etag_of(row),
        )
        return views.MonitorSummary.model_validate(fields)

    def _why_blind(self, row: Row, condition: Condition, found: LabStream | None) -> str | None:
        """Why a monitor that runs says nothing, or not all, about the device as it is now."""
        if found and found.stream.state == pb.STREAM_STATE_FAILED:
            cause = found.stream.detail
            return f"its stream's source has failed, so nothing is being watched: {cause}"
        if row.stream_uuid in self._stalled:
            return "its stream has stalled, so nothing is being watched"
        limit = max(_OLD, self._verifier.stall_after, found.stream.stall_after if found else 0)
        newest = condition.measured_at
        if found and found.stream.next_index <= row.cursor:
            newest = found.stream.last_record_at / 1e9
        elif condition.behind:
            limit = _OLD
        if not newest:
            return "it has not read a record yet"
        if time.time() - newest > limit:
            when = in_utc(datetime.fromtimestamp(newest, UTC))
            return f"it is not watching the present: it has read nothing measured after {when}"
        if condition.unwatched and not condition.learning:
            return f"it is not watching {condition.unwatched_names}; its warnings say why"
        return None

    def _warnings(self, row: Row, found: LabStream | None) -> list[str]:
        warnings = [*row.warnings, *(row.findings or ()), *self._verifier.pruning.warnings(row)]
        if readout := row.options.get("readout"):
            streams, flips = self._streams.values(), readout.get("flips", True)
            warnings += flip_warnings(streams, row.stream, readout["stream"], flips)
        return warnings


def in_full(verifier: Verifier, name: str) -> views.Monitor:
    with verifier.database.read() as connection:
        row = monitors.named(connection, name)
        shown = vars(Summaries(verifier, connection)(row))
        return views.Monitor.model_validate(shown | {"observables": with_values(connection, row)})


def with_values(connection: sa.Connection, row: Row) -> list[WatchedObservable]:
    """The observables that are watched, each with its recent value and whether it is firing."""
    stored = monitors.observables_of(connection, row.id)
    values = traces.recent(connection, row.id, len(stored)).tolist()
    firing = dict(Condition.of(row).firing)
    shown = []
    for index, (brief, value) in enumerate(zip(stored, values, strict=True)):
        if not brief.get("left_out"):
            shown.append(each := WatchedObservable(**brief, firing=firing.get(index)))
            each.value = None if math.isnan(value) else each.clipped(value)
    return shown
