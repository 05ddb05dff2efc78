"""Pausing a monitor at its cursor, and replacing its spec and state in one short transaction."""

import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from escd_core.monitor.edits import Kept
from escd_core.monitor.events import alarm_id
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.trace import Point
from escd_core.reports.alarm import Alarm, Cause
from escd_shared.database import Database
from escd_verifier.errors import ConflictError
from escd_verifier.store import alarms, gaps, traces
from escd_verifier.store.condition import Condition, columns_of
from escd_verifier.store.listing import Filter
from escd_verifier.store.monitors import Description, release, save_state
from escd_verifier.store.tables import Row, monitors, now, specs

_WANTED_SECONDS = 120


class Edit(NamedTuple):
    document: str
    description: Description
    columns: dict[str, Any]
    state: bytes
    traced_to: int
    """The trace is dropped from this record on."""

    points: Sequence[Point] | None
    """Those that replace the trace, if its observables have moved."""

    changed: Sequence[Alarm]
    ended: Sequence[str]
    """The ids of the firing alarms that it no longer has."""

    moved_to: int | None = None
    """Where it goes on, if not where it was. Reading an earlier baseline is no move."""


def edit_of(
    database: Database, row: Row, old: Monitor | None, new: Monitor, kept: Kept, document: str
) -> Edit:
    """What is to be written, once `new` has taken over."""
    count, points, run = new.trace_width, None, uuid.UUID(row.run)
    unmoved = {index: index for index in range(count)}
    with database.read() as connection:
        if not (old and old.trace_width == count and kept.observables == unmoved):
            points = traces.rearranged(connection, row.id, kept.observables, count)
        changed = _changed_alarms(connection, row, kept)
    was, stopped = Condition.of(row), new.on_alarm.stopped
    in_place = old is not None and new.cursor == old.cursor
    columns = columns_of(new, was.measured_at if in_place else None, was.behind) | {
        "status": "alarmed" if stopped else "waiting",
        "reason": None if stopped else "starting",
    }
    here = max(old.cursor, old.origin) if old else row.cursor
    there = max(new.cursor, new.origin)
    return Edit(
        document,
        Description.of_built(new),
        columns,
        new.save(),
        max(min(new.cursor, old.cursor if old else 0), new.watched_to),
        points,
        changed,
        [alarm_id(run, key) for key in kept.ended],
        None if there == here else there,
    )


def _changed_alarms(connection: sa.Connection, row: Row, kept: Kept) -> list[Alarm]:
    """Those whose suspects were renamed, or that are tracked from now on."""
    changed, names, own = {}, kept.renamed, Filter(row.name)
    for alarm in alarms.listed(connection, own) if names else ():
        suspects = [
            each.model_copy(update={"observable": names.get(each.observable, each.observable)})
            for each in alarm.suspects
        ]
        if suspects != alarm.suspects:
            changed[alarm.id] = alarm.model_copy(update={"suspects": suspects})
    for key in (alarm_id(uuid.UUID(row.run), key) for key in kept.now_tracked):
        alarm = changed.get(key) or alarms.get(connection, key)
        changed[key] = alarm.model_copy(update={"tracked": True})
    return list(changed.values())


def want_state(database: Database, monitor_id: str, *, wanted: bool) -> None:
    """While it is wanted, whoever runs the monitor writes its state with every commit."""
    with database.write() as connection:
        own = monitors.update().where(monitors.c.id == monitor_id)
        connection.execute(own.values(state_wanted_at=now(connection) if wanted else None))


def wanted_states(database: Database) -> set[str]:
    """The ids of those monitors. A request lapses, since the verifier that made it may die."""
    with database.read() as connection:
        age = sa.func.abs(monitors.c.state_wanted_at - now(connection))
        return set(connection.scalars(sa.select(monitors.c.id).where(age < _WANTED_SECONDS)))


def take(database: Database, seen: Row, verifier_id: str, lease: str) -> bool:
    """Give the monitor to this verifier under a new lease, so that its cursor stands still.

    Returns False, and leaves it running, while its stored state is older than its cursor.
    """
    with database.write() as connection:
        own = monitors.c.id == seen.id
        row = connection.execute(monitors.select().where(own).with_for_update()).first()
        if row is not None and row.status in ("waiting", "watching") and Condition.of(row).lagging:
            return False
        connection.execute(monitors.update().where(own), {"owner": verifier_id, "lease": lease})
        return True


def apply(database: Database, seen: Row, edit: Edit, cause: Cause) -> None:
    """`edit` was made from the state at the cursor of `seen`."""
    with database.write() as connection:
        latest = release(connection, seen)
        if (latest.run, latest.cursor) != (seen.run, seen.cursor):
            raise ConflictError("it was reset or went on meanwhile; try again")
        if edit.moved_to is not None:
            gaps.leave(connection, seen, "edit")
            stream_uuid = edit.columns.get("stream_uuid", seen.stream_uuid)
            gaps.arrive(connection, seen.id, stream_uuid, edit.moved_to)
        columns = edit.columns | {"revision": seen.revision + 1}
        connection.execute(monitors.update().where(monitors.c.id == seen.id), columns)
        document = {"document": edit.document}
        connection.execute(specs.update().where(specs.c.monitor_id == seen.id), document)
        edit.description.write(connection, seen.id)
        save_state(connection, seen.id, state=edit.state)
        traces.drop_from(connection, seen.id, edit.traced_to if edit.points is None else 0)
        traces.add(connection, seen.id, [p for p in edit.points or () if p.record < edit.traced_to])
        alarms.rewrite(connection, edit.changed)
        alarms.close(connection, seen, cause, edit.ended)
