"""Stretches that a monitor did not watch, or in which nothing was measured."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import sqlalchemy as sa

from escd_api import views
from escd_verifier.store.condition import Condition
from escd_verifier.store.listing import Filter, chosen
from escd_verifier.store.tables import Row, gaps

_MOVES = "reset", "edit"
_UPDATE = gaps.update().where(gaps.c.id == sa.bindparam("key"))


@dataclass(frozen=True)
class Gap:
    """The records from `start` up to `stop`; none, if nothing was measured."""

    cause: views.GapCause
    start: int
    stop: int
    began_at: float | None
    ended_at: float | None = None
    """None until the monitor has read on past it. Until then it may also grow."""

    id: str = field(default_factory=lambda: str(uuid.uuid4()))


def add(connection: sa.Connection, monitor: Row, new: Sequence[Gap]) -> None:
    own = {"monitor_id": monitor.id, "monitor": monitor.name, "stream": monitor.stream}
    if rows := [vars(gap) | own | {"stream_uuid": monitor.stream_uuid} for gap in new]:
        connection.execute(gaps.insert(), rows)


def update(connection: sa.Connection, changed: Sequence[Gap]) -> None:
    if rows := [{"key": gap.id, "stop": gap.stop, "ended_at": gap.ended_at} for gap in changed]:
        connection.execute(_UPDATE, rows)


def unended(connection: sa.Connection, monitor_id: str) -> list[Gap]:
    c = gaps.c
    query = sa.select(c.cause, c.start, c.stop, c.began_at, c.ended_at, c.id).order_by(c.seq)
    rows = connection.execute(query.where(c.monitor_id == monitor_id, c.ended_at.is_(None)))
    return [Gap(*row) for row in rows]


def leave(connection: sa.Connection, monitor: Row, cause: views.GapCause) -> None:
    """A reset or an edit takes the monitor from its cursor. `arrive` then says where to."""
    is_away = any(gap.cause in _MOVES for gap in unended(connection, monitor.id))
    if monitor.stream_uuid is not None and not is_away:
        began_at = Condition.of(monitor).measured_at
        add(connection, monitor, [Gap(cause, monitor.cursor, monitor.cursor, began_at)])


def arrive(connection: sa.Connection, monitor_id: str, stream_uuid: str, record: int) -> None:
    """It goes on from this record. What lies from there on will be read, and so is no gap."""
    c, own = gaps.c, gaps.c.monitor_id == monitor_id
    here, is_open = c.stream_uuid == stream_uuid, c.ended_at.is_(None)
    connection.execute(gaps.delete().where(own, here, c.start >= record))
    reaching = (c.stop > record) | (is_open & c.cause.in_(_MOVES))
    connection.execute(gaps.update().where(own, here, reaching).values(stop=record, ended_at=None))
    # The records of an archive that was replaced say nothing of this one, so only time is left.
    moved = {"stream_uuid": stream_uuid, "start": record, "stop": record}
    connection.execute(gaps.update().where(own, ~here, is_open).values(moved))


def listed(connection: sa.Connection, wanted: Filter) -> list[views.Gap]:
    """Those that overlap the stretch from `since` to `until`."""
    c, query = gaps.c, gaps.select()
    if isinstance(since := wanted.since, datetime):
        query = query.where(c.ended_at.is_(None) | (c.ended_at >= since.timestamp()))
    elif since is not None:
        query = query.where(c.stop > since)
    if isinstance(until := wanted.until, datetime):
        query = query.where(c.began_at.is_(None) | (c.began_at <= until.timestamp()))
    elif until is not None:
        query = query.where(c.start <= until)
    rows = connection.execute(chosen(connection, gaps, query, wanted))
    return [views.Gap(**row._asdict()) for row in rows]
