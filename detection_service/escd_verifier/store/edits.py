"""Replacing a monitor's spec and state in one short transaction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from escd_core.monitor.alarm import Alarm, Cause
from escd_core.monitor.trace import Point
from escd_shared.database import Database
from escd_verifier.errors import ConflictError
from escd_verifier.store import alarms, traces
from escd_verifier.store.condition import Condition
from escd_verifier.store.monitors import Description, release, save_state
from escd_verifier.store.tables import Row, monitors, specs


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


def apply(database: Database, seen: Row, edit: Edit, cause: Cause = "edit") -> bool:
    """`edit` was made from the state that went with `seen`, and records since are read again.

    That must not repeat an event. So after one, this only pauses the monitor and returns False.
    """
    with database.write() as connection:
        now = release(connection, seen)
        if now.run != seen.run:
            raise ConflictError("it was reset meanwhile; try again")
        if (now.alarms, Condition.of(now).firing) != (seen.alarms, Condition.of(seen).firing):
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
