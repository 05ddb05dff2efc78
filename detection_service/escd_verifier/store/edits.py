"""Replacing a monitor's spec and state in one transaction."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier.detection.monitor import alarm_id
from escd_verifier.errors import ConflictError
from escd_verifier.store import alarms, traces
from escd_verifier.store.monitors import Description
from escd_verifier.store.progress import Stored
from escd_verifier.store.tables import Row, checkpoints, monitors, specs


class Edit(NamedTuple):
    document: str
    description: Description
    columns: dict[str, Any]
    state: bytes
    ended: Sequence[str]
    """The keys of the open alarms that it no longer has."""

    traced: Mapping[int, int] | None
    """Each kept observable's old position, by its new one. None drops the trace."""


def apply(
    database: Database, row: Row, seen: Stored, make: Callable[[Row, bytes | None], Edit]
) -> None:
    """`make` is given the row and state as they now are. It was prepared from `seen`."""
    own = monitors.c.id == row.id
    with database.write() as connection:
        # Voiding the lease locks the row, and keeps the old monitor from committing any more.
        release = monitors.update().where(own, monitors.c.run == row.run)
        now = connection.execute(release.values(owner=None, lease=None).returning(monitors)).first()
        document = connection.scalar(
            sa.select(specs.c.document).where(specs.c.monitor_id == row.id)
        )
        if now is None or document != seen.document:
            raise ConflictError("it was changed, reset or deleted meanwhile; try again")
        saved = checkpoints.c.monitor_id == row.id
        state = connection.scalar(sa.select(checkpoints.c.state).where(saved))
        if seen.state is None and state is not None:
            raise ConflictError("it began to run meanwhile; try again")
        edit = make(now, state)
        described = edit.description
        connection.execute(
            monitors.update().where(own), edit.columns | {"options": described.options}
        )
        connection.execute(
            specs.update().where(specs.c.monitor_id == row.id),
            described.spec_columns() | {"document": edit.document},
        )
        if not connection.execute(
            checkpoints.update().where(saved), {"state": edit.state}
        ).rowcount:
            connection.execute(checkpoints.insert(), {"monitor_id": row.id, "state": edit.state})
        traces.drop_from(connection, row.id, edit.columns["cursor"])
        traces.rearrange(connection, row.id, edit.traced, len(described.observables))
        ended = [alarm_id(uuid.UUID(now.run), key) for key in edit.ended]
        alarms.close(connection, now, "edit", ended)
