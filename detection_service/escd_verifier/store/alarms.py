"""Alarms. They are never deleted."""

import operator
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from escd_shared.errors import InputError
from escd_verifier.detection.alarm import Alarm
from escd_verifier.store.tables import alarms, monitors


class Filter(NamedTuple):
    """`since` and `until` are inclusive: a record index, or the time when it was measured."""

    monitor: str | None = None
    stream: str | None = None
    since: int | datetime | None = None
    until: int | datetime | None = None


def add(connection: sa.Connection, monitor_id: str, raised: Sequence[Alarm]) -> None:
    rows = [
        {
            "id": a.id,
            "monitor_id": monitor_id,
            "monitor": a.monitor,
            "document": a.model_dump_json(),
            "stream": a.stream,
            "record": a.record,
            "measured_at": (a.measured_at or a.raised_at).timestamp(),
        }
        for a in raised
    ]
    if rows:
        connection.execute(alarms.insert(), rows)


def listed(
    connection: sa.Connection, wanted: Filter, after: str | None, limit: int, newest: bool
) -> list[Alarm]:
    """`after` is an alarm's id. A name that was used again means the monitor that bears it now."""
    query = sa.select(alarms.c.document).limit(limit)
    if (monitor := wanted.monitor) is not None:
        query = query.where(alarms.c.monitor == monitor)
        if present := connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == monitor)):
            query = query.where(alarms.c.monitor_id == present)
    if wanted.stream is not None:
        query = query.where(alarms.c.stream == wanted.stream)
    for compare, bound in ((operator.ge, wanted.since), (operator.le, wanted.until)):
        if isinstance(bound, datetime):
            query = query.where(compare(alarms.c.measured_at, bound.timestamp()))
        elif bound is not None:
            query = query.where(compare(alarms.c.record, bound))
    if after is not None:
        seq = connection.scalar(sa.select(alarms.c.seq).where(alarms.c.id == after))
        if seq is None:
            raise InputError("give the `next` of an earlier page, or an alarm's id", "cursor")
        query = query.where(alarms.c.seq < seq if newest else alarms.c.seq > seq)
    documents = connection.scalars(query.order_by(alarms.c.seq.desc() if newest else alarms.c.seq))
    return [Alarm.model_validate_json(document) for document in documents]


def is_known(connection: sa.Connection, kind: str, name: str) -> bool:
    """Whether any monitor or alarm bears this name of a `kind`, "monitor" or "stream"."""
    registered = monitors.c.name if kind == "monitor" else monitors.c.stream
    known = sa.exists().where(registered == name) | sa.exists().where(alarms.c[kind] == name)
    return bool(connection.scalar(sa.select(known)))
