"""Registering, finding, resetting and deleting monitors."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import sqlalchemy as sa

from escd_shared.database import Database
from escd_shared.errors import excerpt, listed_names
from escd_verifier import limits
from escd_verifier.detection.alarm import Cause
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.errors import ConflictError, NotFoundError
from escd_verifier.observables.observable import Observable
from escd_verifier.store import alarms
from escd_verifier.store.tables import Row, checkpoints, monitors, specs, traces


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
            "condition": {},
            "live_from": self.live_from,
            "owner": None,
            "lease": None,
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
            mode="json", include={"stream"}
        )
        options["baseline"] = spec.baseline and spec.baseline.model_dump(mode="json")
        return cls(options, [each.summary() for each in observables])

    @classmethod
    def of_built(cls, monitor: Monitor) -> Self:
        plain, needy = cls.of(monitor.spec, []), monitor.needing_random_settings()
        options = plain.options | {"needing_random_settings": listed_names(needy)}
        summaries, left_out = monitor.summaries(), len(monitor.left_out())
        options |= {"observable_count": len(summaries) - left_out, "left_out": left_out}
        return cls(options, summaries, monitor.facts.model_dump(mode="json"))

    def spec_columns(self) -> dict[str, Any]:
        return {"observables": self.observables, "stream_facts": self.facts}


def _require_room(connection: sa.Connection, name: str) -> None:
    if connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == name)):
        raise ConflictError(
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
        raise _unknown(name)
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


def document_of(connection: sa.Connection, monitor_id: str) -> str:
    """The monitor as it was registered, in JSON."""
    query = sa.select(specs.c.document).where(specs.c.monitor_id == monitor_id)
    return connection.scalar(query) or "null"


def reset(database: Database, monitor_id: str, position: StartPosition) -> None:
    """Begin a new run. Voiding the lease keeps the old run from committing anything more."""
    with database.write() as connection:
        _end_run(connection, monitors.c.id == monitor_id, "reset")
        connection.execute(
            monitors.update().where(monitors.c.id == monitor_id).values(position.columns())
        )
        connection.execute(
            specs.update().where(specs.c.monitor_id == monitor_id).values(stream_facts=None)
        )
        for table in (checkpoints, traces):
            connection.execute(table.delete().where(table.c.monitor_id == monitor_id))


def delete(database: Database, name: str) -> None:
    with database.write() as connection:
        _end_run(connection, monitors.c.name == name, "deletion")
        if not connection.execute(monitors.delete().where(monitors.c.name == name)).rowcount:
            raise _unknown(name)


def _end_run(connection: sa.Connection, which: sa.ColumnElement[bool], cause: Cause) -> None:
    """The row is locked first, so that the run can raise nothing more."""
    if row := connection.execute(monitors.select().where(which).with_for_update()).first():
        alarms.close(connection, row, cause)


def _unknown(name: str) -> NotFoundError:
    return NotFoundError(f"no monitor is named {excerpt(name)}; GET /v1/monitors lists them")
