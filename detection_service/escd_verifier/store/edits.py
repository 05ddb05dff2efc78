"""Replacing a monitor's spec and state in one short transaction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from escd_core.monitor.alarm import Alarm, Cause
from escd_core.monitor.trace import Point
from escd_shared.database import Database
from escd_verifier.errors import ConflictError
from escd_verifier.store import alarms, traces
from escd_verifier.store.condition import Condition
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


def want_state(database: Database, monitor_id: str, *, wanted: bool) -> None:
    """While it is wanted, whoever runs the monitor writes its state with every event."""
    with database.write() as connection:
        own = monitors.update().where(monitors.c.id == monitor_id)
        connection.execute(own.values(state_wanted_at=now(connection) if wanted else None))


def wanted_states(database: Database) -> set[str]:
    """The ids of those monitors. A request lapses, since the verifier that made it may die."""
    with database.read() as connection:
        age = sa.func.abs(monitors.c.state_wanted_at - now(connection))
        return set(connection.scalars(sa.select(monitors.c.id).where(age < _WANTED_SECONDS)))


def awaits_state(database: Database, monitor_id: str) -> bool:
    """Whether it runs, and has yet to store a state with all its events. This reads no state."""
    with database.read() as connection:
        row = connection.execute(monitors.select().where(monitors.c.id == monitor_id)).first()
    return row is not None and row.status != "failed" and Condition.of(row).unsaved_to > 0


def apply(database: Database, seen: Row, edit: Edit, cause: Cause = "edit") -> bool:
    """`edit` was made from the state that went with `seen`, and records since are read again.

    That must not repeat an event. So after one, this only pauses the monitor and returns False.
    """
    with database.write() as connection:
        latest = release(connection, seen)
        if latest.run != seen.run:
            raise ConflictError("it was reset meanwhile; try again")
        was, present = Condition.of(seen), Condition.of(latest)
        if (latest.alarms, present.firing) != (seen.alarms, was.firing) or present.unsaved_to:
            return False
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
        return True
