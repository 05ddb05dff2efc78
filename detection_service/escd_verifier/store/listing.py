"""Choosing among alarms, incidents or gaps, whose tables share the columns to filter by."""

import operator
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from escd_shared.errors import InputError
from escd_verifier.store.tables import monitors

Query = TypeVar("Query", bound=sa.Select[*tuple[Any, ...]])


class Filter(NamedTuple):
    """`since` and `until` are inclusive: a record index, or the time when it was measured."""

    monitor: str | None = None
    stream: str | None = None
    since: int | datetime | None = None
    until: int | datetime | None = None
    firing: bool | None = None


def documents(
    connection: sa.Connection,
    table: sa.Table,
    wanted: Filter,
    after: str | None,
    limit: int | None,
    newest: bool,
    *conditions: sa.ColumnElement[bool],
) -> Sequence[str]:
    c = table.c
    query = sa.select(c.document).where(*conditions)
    if wanted.firing is not None:
        query = query.where(c.firing == sa.true() if wanted.firing else c.firing.is_not(True))
    for compare, bound in ((operator.ge, wanted.since), (operator.le, wanted.until)):
        if isinstance(bound, datetime):
            query = query.where(compare(c.measured_at, bound.timestamp()))
        elif bound is not None:
            query = query.where(compare(c.record, bound))
    return connection.scalars(chosen(connection, table, query, wanted, after, limit, newest)).all()


def chosen(
    connection: sa.Connection,
    table: sa.Table,
    query: Query,
    wanted: Filter,
    after: str | None,
    limit: int | None,
    newest: bool,
) -> Query:
    """A page of the wanted monitor's and stream's rows, which follows the id `after`.

    A name that was used again means the monitor that bears it now.
    """
    c = table.c
    if (monitor := wanted.monitor) is not None:
        query = query.where(c.monitor == monitor)
        if present := connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == monitor)):
            query = query.where(c.monitor_id == present)
    if wanted.stream is not None:
        query = query.where(c.stream == wanted.stream)
    if after is not None:
        seq = connection.scalar(sa.select(c.seq).where(c.id == after))
        if seq is None:
            nouns = table.name.removeprefix("verifier_")
            cure = f"give the `next` of an earlier page, or the id of one of the {nouns}"
            raise InputError(cure, "cursor")
        query = query.where(c.seq < seq if newest else c.seq > seq)
    return query.order_by(c.seq.desc() if newest else c.seq).limit(limit)
