"""Loading a monitor to run it, and committing what it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from escd_core.monitor.alarm import Alarm
from escd_core.monitor.trace import Point
from escd_shared.database import Database
from escd_verifier.store import alarms, events, incidents, outbox, traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.condition import Condition
from escd_verifier.store.monitors import Description, save_state
from escd_verifier.store.tables import Row, checkpoints, monitors, specs


class LastBatch(NamedTuple):
    """The last batch that a monitor read, by which it can tell that history has been rewritten."""

    first_index: int
    stop_index: int
    checksum: int


class Stored(NamedTuple):
    """A monitor as it was at one moment."""

    row: Row
    document: str
    last_batch: LastBatch | None
    state: bytes | None
    stream_facts: dict[str, Any] | None
    incident_state: bytes | None


@dataclass(frozen=True)
class Progress:
    """One monitor's part of a commit. It lands only on the lease and cursor that it began with."""

    row: Row
    lease: str
    previous_cursor: int | None
    columns: dict[str, Any]
    state: bytes | None = None
    last_batch: LastBatch | None = None
    alarms: Sequence[Alarm] = ()
    resolutions: Sequence[Resolution] = ()
    rewound_to: int | None = None
    """Where it resumed, if that was before its committed cursor."""

    points: Sequence[Point] = ()
    thin_trace: bool = False
    description: Description | None = None
    incident_state: bytes | None = None
    updates: Sequence[incidents.Update] = ()

    @property
    def has_events(self) -> bool:
        told = any(update.kind for update in self.updates)
        return bool(self.alarms or self.resolutions or told or self.columns["status"] == "failed")

    def failed(self, reason: str) -> "Progress":
        """In its place: the monitor fails where it was last committed."""
        columns = {"status": "failed", "reason": reason}
        return Progress(self.row, self.lease, self.previous_cursor, columns)


_FENCED_UPDATE = monitors.update().where(
    monitors.c.id == sa.bindparam("monitor_id"),
    monitors.c.lease == sa.bindparam("held_lease"),
    monitors.c.cursor.is_not_distinct_from(sa.bindparam("previous_cursor")),
)


def held(database: Database, monitor_id: str, lease: str) -> Row | None:
    """The monitor's row, if the lease is still good. While it is, nobody else changes it."""
    with database.read() as connection:
        query = monitors.select().where(monitors.c.id == monitor_id, monitors.c.lease == lease)
        return connection.execute(query).first()


def stored(database: Database, monitor_id: str) -> Stored | None:
    parts = specs.c.document, checkpoints.c.anchor, checkpoints.c.state, specs.c.stream_facts
    query = sa.select(monitors, *parts, checkpoints.c.incidents)
    query = query.select_from(monitors.join(specs).outerjoin(checkpoints))
    with database.read() as connection:
        row = connection.execute(query.where(monitors.c.id == monitor_id)).first()
    if row is None:
        return None
    anchor = Condition.of(row).last_batch or row.anchor
    last_batch = LastBatch(*anchor) if anchor else None
    return Stored(row, row.document, last_batch, row.state, row.stream_facts, row.incidents)


def commit(database: Database, batch: Sequence[Progress]) -> list[bool]:
    """Cursors, detector states, alarms, incidents and deliveries in one transaction.

    Returns whether each landed. One that did not was deleted, reset or taken over.
    """
    with database.write() as connection:
        if any(each.alarms or each.updates for each in batch):
            # Alarms then become visible in the order of their numbers, which followers rely on.
            database.serialize(connection, "alarms")
        landed = [_write(connection, each) for each in batch]
        written = (each for each, ok in zip(batch, landed, strict=True) if ok)
        outbox.enqueue(connection, [e for each in written for e in _announce(connection, each)])
    return landed


def _write(connection: sa.Connection, progress: Progress) -> bool:
    monitor_id = progress.row.id
    fence = {
        "monitor_id": monitor_id,
        "held_lease": progress.lease,
        "previous_cursor": progress.previous_cursor,
    }
    if not connection.execute(_FENCED_UPDATE, fence | progress.columns).rowcount:
        return False
    if progress.description:
        progress.description.write(connection, monitor_id)
    if progress.state is not None:
        states = {"state": progress.state, "incidents": progress.incident_state}
        save_state(connection, monitor_id, **states, anchor=progress.last_batch)
    if progress.rewound_to is not None:
        traces.drop_from(connection, monitor_id, progress.rewound_to)
    traces.add(connection, monitor_id, progress.points)
    if progress.thin_trace:
        traces.thin(connection, monitor_id)
    return True


def _announce(connection: sa.Connection, progress: Progress) -> list[events.Event]:
    """Write its alarms and incidents, and return their events in the order of their records."""
    alarms.add(connection, progress.row.id, progress.alarms)
    timed = [(alarm.record, events.alarm_raised(alarm)) for alarm in progress.alarms]
    resolved = alarms.resolve(connection, progress.resolutions)
    timed += [(alarm.resolved_record or 0, events.alarm_resolved(alarm)) for alarm in resolved]
    timed += incidents.save(connection, progress.row.id, progress.updates)
    found = [event for _, event in sorted(timed, key=lambda pair: pair[0])]
    if progress.columns["status"] == "failed":
        row, columns = progress.row, progress.columns
        cursor = columns.get("cursor", progress.previous_cursor)
        found.append(events.monitor_failed(row.name, row.stream, cursor, columns["reason"]))
    return found
