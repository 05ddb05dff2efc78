"""Loading a monitor to run it, and committing what it found."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sqlalchemy as sa

from escd_core.monitor.trace import Point
from escd_core.reports.alarm import Alarm
from escd_shared.database import Database
from escd_verifier.store import alarms, events, gaps, incidents, outbox, traces
from escd_verifier.store.alarms import Resolution
from escd_verifier.store.condition import Condition
from escd_verifier.store.gaps import Gap
from escd_verifier.store.monitors import Description, save_state
from escd_verifier.store.tables import Row, checkpoints, monitors, recent, specs


class LastBatch(NamedTuple):
    """The last batch that a monitor read, by which it can tell that history has been rewritten."""

    first_index: int
    stop_index: int
    checksum: int


class Recent(NamedTuple):
    """The small parts of a state that has not been stored whole. None for one that is unchanged.

    With them a monitor can go on from its cursor, if the records since its state are pruned.
    """

    ranges: bytes | None = None
    alarms: bytes | None = None
    incidents: bytes | None = None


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
    recent: Recent = Recent()  # noqa: RUF009
    new_gaps: Sequence[Gap] = ()
    changed_gaps: Sequence[Gap] = ()
    missed: Gap | None = None
    """A gap that webhooks are to be told of."""

    @property
    def has_events(self) -> bool:
        told = self.missed or any(update.kind for update in self.updates)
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


def recent_of(database: Database, monitor_id: str) -> Recent:
    query = sa.select(recent.c.part, recent.c.state).where(recent.c.monitor_id == monitor_id)
    with database.read() as connection:
        return Recent(**{part: zlib.decompress(state) for part, state in connection.execute(query)})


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
    _save_recent(connection, monitor_id, progress.recent)
    if "stream_uuid" in progress.columns:
        position = progress.columns["stream_uuid"], progress.columns["cursor"]
        gaps.arrive(connection, monitor_id, *position)
    gaps.add(connection, progress.row, progress.new_gaps)
    gaps.update(connection, progress.changed_gaps)
    if progress.rewound_to is not None:
        traces.drop_from(connection, monitor_id, progress.rewound_to)
    traces.add(connection, monitor_id, progress.points)
    if progress.thin_trace:
        traces.thin(connection, monitor_id)
    return True


def _save_recent(connection: sa.Connection, monitor_id: str, parts: Recent) -> None:
    if changed := {part: state for part, state in parts._asdict().items() if state}:
        own = recent.c.monitor_id == monitor_id
        connection.execute(recent.delete().where(own, recent.c.part.in_(changed)))
        rows = [
            {"monitor_id": monitor_id, "part": part, "state": zlib.compress(state, 1)}
            for part, state in changed.items()
        ]
        connection.execute(recent.insert(), rows)


def _announce(connection: sa.Connection, progress: Progress) -> list[events.Event]:
    """Write its alarms and incidents, and return their events in the order of their records."""
    alarms.add(connection, progress.row.id, progress.alarms)
    timed = [(alarm.record, events.alarm_raised(alarm)) for alarm in progress.alarms]
    resolved = alarms.resolve(connection, progress.resolutions)
    timed += [(alarm.resolved_record or 0, events.alarm_resolved(alarm)) for alarm in resolved]
    timed += incidents.save(connection, progress.row.id, progress.updates)
    found = [event for _, event in sorted(timed, key=lambda pair: pair[0])]
    row, columns = progress.row, progress.columns
    if gap := progress.missed:
        found.insert(0, events.monitor_missed(row.name, row.stream, gap.start, gap.stop))
    if columns["status"] == "failed":
        cursor = columns.get("cursor", progress.previous_cursor)
        found.append(events.monitor_failed(row.name, row.stream, cursor, columns["reason"]))
    return found
