"""Alarms. They are never deleted."""

from collections.abc import Sequence

import sqlalchemy as sa

from escd_shared.errors import InputError
from escd_verifier.detection.alarm import Alarm
from escd_verifier.store.tables import alarms, monitors


def add(connection: sa.Connection, monitor_id: str, raised: Sequence[Alarm]) -> None:
    rows = [
        {
            "id": a.id,
            "monitor_id": monitor_id,
            "monitor": a.monitor,
            "document": a.model_dump_json(),
        }
        for a in raised
    ]
    if rows:
        connection.execute(alarms.insert(), rows)


def listed(
    connection: sa.Connection, monitor: str | None, after: str | None, limit: int, newest: bool
) -> list[Alarm]:
    """`after` is an alarm's id. A name that was used again means the monitor that bears it now."""
    query = sa.select(alarms.c.document).limit(limit)
    if monitor is not None:
        query = query.where(alarms.c.monitor == monitor)
        if present := connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == monitor)):
            query = query.where(alarms.c.monitor_id == present)
    if after is not None:
        seq = connection.scalar(sa.select(alarms.c.seq).where(alarms.c.id == after))
        if seq is None:
            raise InputError("give the `next` of an earlier page, or an alarm's id", "cursor")
        query = query.where(alarms.c.seq < seq if newest else alarms.c.seq > seq)
    documents = connection.scalars(query.order_by(alarms.c.seq.desc() if newest else alarms.c.seq))
    return [Alarm.model_validate_json(document) for document in documents]
