"""Choosing among alarms, incidents or gaps, whose tables share the columns to filter by."""

import operator
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel

from escd_shared.errors import InputError
from escd_verifier.store.tables import monitors

Model = TypeVar("Model", bound=BaseModel)
Query = TypeVar("Query", bound=sa.Select[*tuple[Any, ...]])


class Filter(NamedTuple):
    """`since` and `until` are inclusive: a record index, or the time when it was measured."""

    monitor: str | None = None
    stream: str | None = None
    since: int | datetime | None = None
    until: int | datetime | None = None
    firing: bool | None = None
    active_since: int | datetime | None = None
    """For incidents: those that had not ended by then."""
    after: str | None = None
    """The id that the page follows."""
    limit: int | None = None
    newest_first: bool = False


def document(
    connection: sa.Connection, table: sa.Table, model: type[Model], key: str
) -> Model | None:
    found = connection.scalar(_by_id(table), {"key": key})
    return None if found is None else model.model_validate_json(found)


def documents(
    connection: sa.Connection,
    table: sa.Table,
    model: type[Model],
    wanted: Filter,
    *conditions: sa.ColumnElement[bool],
) -> list[Model]:
    c = table.c
    query = sa.select(c.document).where(*conditions)
    if wanted.firing is not None:
        query = query.where(c.firing == sa.true() if wanted.firing else c.firing.is_not(True))
    for compare, bound in ((operator.ge, wanted.since), (operator.le, wanted.until)):
        if isinstance(bound, datetime):
            query = query.where(compare(c.measured_at, bound.timestamp()))
        elif bound is not None:
            query = query.where(compare(c.record, bound))
    found = connection.scalars(chosen(connection, table, query, wanted))
    return list(map(model.model_validate_json, found))


def chosen(connection: sa.Connection, table: sa.Table, query: Query, wanted: Filter) -> Query:
    """A page of the wanted monitor's and stream's rows.

    A name that was used again means the monitor that bears it now.
    """
    c, newest = table.c, wanted.newest_first
    if (monitor := wanted.monitor) is not None:
        query = query.where(c.monitor == monitor)
        if present := connection.scalar(sa.select(monitors.c.id).where(monitors.c.name == monitor)):
            query = query.where(c.monitor_id == present)
    if wanted.stream is not None:
        query = query.where(c.stream == wanted.stream)
    if wanted.after is not None:
        seq = connection.scalar(sa.select(c.seq).where(c.id == wanted.after))
        if seq is None:
            nouns = table.name.removeprefix("verifier_")
            cure = f"give the `next` of an earlier page, or the id of one of the {nouns}"
            raise InputError(cure, "cursor")
        query = query.where(c.seq < seq if newest else c.seq > seq)
    return query.order_by(c.seq.desc() if newest else c.seq).limit(wanted.limit)


@cache
def _by_id(table: sa.Table) -> sa.Select[Any]:
    return sa.select(table.c.document).where(table.c.id == sa.bindparam("key"))
