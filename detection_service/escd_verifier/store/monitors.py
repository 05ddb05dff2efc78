"""Registering, finding, resetting and deleting monitors."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import sqlalchemy as sa

from escd_core.monitor import status
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.observable import Observable
from escd_core.reports.alarm import Cause
from escd_shared.database import Database
from escd_shared.errors import excerpt
from escd_verifier import limits
from escd_verifier.errors import ConflictError, NameTakenError, NotFoundError
from escd_verifier.store import alarms, gaps, incidents
from escd_verifier.store.listing import Filter
from escd_verifier.store.tables import Row, checkpoints, monitors, recent, specs, traces

_SAVE = checkpoints.update().where(checkpoints.c.monitor_id == sa.bindparam("saved_id"))
_DROP_RECENT = recent.delete().where(recent.c.monitor_id == sa.bindparam("saved_id"))

NEEDY = "needing_random_settings"
"""The option that says whether any of a monitor's rules does."""


@dataclass(frozen=True)
class StartPosition:
    """Where a run begins. Only `start` is known while the stream's lab cannot be reached."""

    start: str
    stream_uuid: str | None = None
    cursor: int | None = None
    live_from: int | None = None

    def columns(self) -> dict[str, Any]:
        return {
            "run": str(uuid.uuid4()),
            "start": self.start,
            "stream_uuid": self.stream_uuid,
            "cursor": self.cursor,
            "status": "waiting",
            "reason": "starting" if self.stream_uuid else "the lab has not answered yet",
            "log_statistic": 0.0,
            "findings": [],
            "condition": {"lagging": False},
            "live_from": self.live_from,
        }


@dataclass(frozen=True)
class Description:
    """What is shown of a monitor without building it. `facts` is None while its lab is away."""

    options: dict[str, Any]
    observables: list[dict[str, Any]]
    facts: dict[str, Any] | None = None

    @classmethod
    def of(cls, spec: MonitorSpec, observables: Sequence[Observable]) -> Self:
        options = spec.model_dump(include={"alpha", "statistic", "betting", "on_alarm", "holdoff"})
        options |= {"evidence": spec.resolved_evidence, "observable_count": len(observables)}
        options["readout"] = spec.readout and spec.readout.model_dump(
            mode="json", include={"stream", "flips"}
        )
        options["baseline"] = spec.baseline and spec.baseline.model_dump(
            mode="json", exclude=set() if spec.baseline.auto else {"auto"}
        )
        options["preset"] = spec.preset
        return cls(options, [each.summary() for each in observables])

    @classmethod
    def of_built(cls, monitor: Monitor) -> Self:
        shown, left_out = status.summaries(monitor), len(status.left_out(monitor))
        options = cls.of(monitor.spec, []).options | {
            NEEDY: bool(monitor.needing_random_settings()),
            "observable_count": sum(not each["left_out"] for each in shown),
            "left_out": left_out,
        }
        facts = monitor.facts._asdict() | {"layout": monitor.facts.layout.serialized}
        return cls(options, shown, facts)

    def spec_columns(self) -> dict[str, Any]:
        return {"observables": self.observables, "stream_facts": self.facts}

    def write(self, connection: sa.Connection, monitor_id: str) -> None:
        connection.execute(
            monitors.update().where(monitors.c.id == monitor_id), {"options": self.options}
        )
        connection.execute(
            specs.update().where(specs.c.monitor_id == monitor_id), self.spec_columns()
        )


def save_state(connection: sa.Connection, monitor_id: str, **columns: Any) -> None:
    connection.execute(_DROP_RECENT, {"saved_id": monitor_id})
    if not connection.execute(_SAVE, columns | {"saved_id": monitor_id}).rowcount:
        connection.execute(checkpoints.insert(), columns | {"monitor_id": monitor_id})


def _require_room(connection: sa.Connection, name: str) -> None:
    if connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == name)):
        raise NameTakenError(
            f"a monitor named {excerpt(name)} exists; delete it or choose another name", "name"
        )
    if (connection.scalar(sa.select(sa.func.count(monitors.c.id))) or 0) >= limits.MONITORS:
        raise ConflictError(f"there are {limits.MONITORS} monitors, which is the limit; delete one")


def register(
    database: Database,
    monitor_id: str,
    spec: MonitorSpec,
    document: str,
    description: Description,
    position: StartPosition,
    warnings: list[str],
) -> None:
    assert spec.name is not None
    with database.write() as connection:
        database.serialize(connection, "monitors")
        _require_room(connection, spec.name)
        connection.execute(
            monitors.insert().values(
                id=monitor_id,
                name=spec.name,
                stream=spec.stream,
                lab=spec.lab,
                options=description.options,
                warnings=warnings,
                created_at=time.time(),
                alarms=0,
                **position.columns(),
            )
        )
        connection.execute(
            specs.insert().values(
                monitor_id=monitor_id, document=document, **description.spec_columns()
            )
        )


def named(connection: sa.Connection, name: str) -> Row:
    row = connection.execute(monitors.select().where(monitors.c.name == name)).first()
    if row is None:
        raise NotFoundError(f"no monitor is named {excerpt(name)}; GET /v1/monitors lists them")
    return row


def listed(connection: sa.Connection, after: int = 0, limit: int | None = None) -> Sequence[Row]:
    query = monitors.select().where(monitors.c.seq > after).order_by(monitors.c.seq).limit(limit)
    return connection.execute(query).all()


def names(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(monitors.c.name)))


def cursors(connection: sa.Connection) -> Sequence[Row]:
    """Where each monitor is, but for those that have failed or have not found their stream."""
    c = monitors.c
    query = sa.select(c.name, c.stream, c.stream_uuid, c.cursor, c.status, c.reason)
    return connection.execute(query.where(c.stream_uuid.is_not(None), c.status != "failed")).all()


def observables_of(connection: sa.Connection, monitor_id: str) -> list[dict[str, Any]]:
    query = sa.select(specs.c.observables).where(specs.c.monitor_id == monitor_id)
    return connection.scalar(query) or []


def stream_facts_of(connection: sa.Connection, monitor_id: str) -> dict[str, Any] | None:
    query = sa.select(specs.c.stream_facts).where(specs.c.monitor_id == monitor_id)
    return connection.scalar(query) or None


def document_of(connection: sa.Connection, monitor_id: str) -> str:
    """The monitor as it was registered, in JSON."""
    query = sa.select(specs.c.document).where(specs.c.monitor_id == monitor_id)
    return connection.scalar(query) or "null"


def etag_of(row: Row) -> str:
    """It changes with each edit, and no later monitor of the same name has it."""
    return f'"{row.id}.{row.revision}"'


def release(connection: sa.Connection, row: Row) -> Row:
    """Lock the row and void its lease, so that its runner commits no more. Returns it anew."""
    unchanged = monitors.c.id == row.id, monitors.c.revision == row.revision
    update = monitors.update().where(*unchanged).values(owner=None, lease=None)
    if (now := connection.execute(update.returning(monitors)).first()) is None:
        raise ConflictError("it was edited or deleted meanwhile; try again")
    return now


def _close(connection: sa.Connection, row: Row, cause: Cause) -> Row:
    alarms.close(connection, released := release(connection, row), cause)
    incidents.close(connection, released, cause)
    return released


def reset(
    database: Database,
    row: Row,
    position: StartPosition,
    learned: tuple[Description, bytes] | None = None,
) -> None:
    """Begin a new run, from the state in `learned` if its baseline cannot be read again."""
    with database.write() as connection:
        row = _close(connection, row, "reset")
        gaps.leave(connection, row, "reset")
        if position.stream_uuid is not None and position.cursor is not None:
            cursor = position.cursor
            # It may have read on since the lab said where the stream ends.
            is_reading = (row.status, row.stream_uuid) == ("watching", position.stream_uuid)
            if position.start == "latest" and is_reading and not learned:
                cursor = max(cursor, row.cursor)
            gaps.arrive(connection, row.id, position.stream_uuid, cursor)
            position = replace(position, cursor=cursor)
        newest = alarms.listed(connection, Filter(row.name, limit=1, newest_first=True))
        columns = position.columns() | {"reset_after": newest[0].id if newest else None}
        connection.execute(monitors.update().where(monitors.c.id == row.id), columns)
        connection.execute(
            specs.update().where(specs.c.monitor_id == row.id), {"stream_facts": None}
        )
        for table in (checkpoints, recent, traces):
            connection.execute(table.delete().where(table.c.monitor_id == row.id))
        if learned:
            learned[0].write(connection, row.id)
            save_state(connection, row.id, state=learned[1])


def delete(database: Database, row: Row) -> None:
    with database.write() as connection:
        _close(connection, row, "deletion")
        connection.execute(monitors.delete().where(monitors.c.id == row.id))
