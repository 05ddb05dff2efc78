"""Which verifier runs which monitor.

Each verifier writes a heartbeat once a second, and takes its share of the monitors that have no
live owner. A claim writes a new lease, and only the present lease can commit, so a verifier that
was frozen and replaced can do no harm when it wakes.
"""

import math
import uuid
from collections.abc import Container

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier.store import client_name
from escd_verifier.store.tables import monitors, now, verifiers

DEAD_AFTER = 7.0
"""Seconds either way: a heartbeat in the future is from before the clock was set back."""

_ACTIVE = monitors.c.status.in_(["waiting", "watching"])
_DISCONNECT = sa.text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = :name AND usename = current_user"
)


def renew(database: Database, me: str, paused: Container[str] = ()) -> dict[str, str]:
    """Write a heartbeat and even out the load. Returns the leases that are ours, by monitor id.

    Edits hold the leases in `paused`, so those are neither returned nor given away.
    """
    with database.write() as connection:
        living = _heartbeat(database, connection, me)
        active = connection.execute(
            sa.select(monitors.c.id, monitors.c.owner, monitors.c.lease)
            .where(_ACTIVE)
            .order_by(monitors.c.stream, monitors.c.seq)
        ).all()
        share = math.ceil(len(active) / len(living))
        mine = {row.id: row.lease for row in active if row.owner == me and row.lease not in paused}
        if excess := list(mine)[share:]:
            _assign(connection, monitors.c.id.in_(excess) & (monitors.c.owner == me), None, None)
            return {key: mine[key] for key in list(mine)[:share]}
        if len(mine) < share:
            # Asking the table again, not `living`, spares a verifier that has only just joined.
            alive = sa.select(verifiers.c.id).where(_is_alive(connection))
            orphans = connection.scalars(
                sa.select(monitors.c.id)
                .where(_ACTIVE, monitors.c.owner.is_(None) | monitors.c.owner.not_in(alive))
                .order_by(monitors.c.stream, monitors.c.seq)
                .limit(share - len(mine))
                .with_for_update(skip_locked=True, of=monitors)
            ).all()
            if orphans:
                lease = uuid.uuid4().hex
                _assign(connection, monitors.c.id.in_(orphans), me, lease)
                mine |= dict.fromkeys(orphans, lease)
        return mine


def leave(database: Database, me: str) -> None:
    """Let the others take over at once."""
    with database.write() as connection:
        connection.execute(verifiers.delete().where(verifiers.c.id == me))


def _is_alive(connection: sa.Connection) -> sa.ColumnElement[bool]:
    # A SQLite folder has one verifier, which nobody can replace however long it pauses.
    if connection.dialect.name == "sqlite":
        return sa.true()
    return sa.func.abs(verifiers.c.seen_at - now(connection)) < DEAD_AFTER


def _heartbeat(database: Database, connection: sa.Connection, me: str) -> set[str]:
    seen = {row.id: row.seen_at for row in connection.execute(verifiers.select())}
    if not database.is_postgres:
        dead = seen.keys() - {me}
        if me not in seen:
            connection.execute(verifiers.insert().values(id=me, seen_at=now(connection)))
    else:
        time = now(connection)
        dead = {other for other in seen if other != me and abs(seen[other] - time) >= DEAD_AFTER}
        for other in dead:
            # A process frozen in the middle of a statement would hold its locks for ever.
            connection.execute(_DISCONNECT, {"name": client_name(other)})
        heartbeat = verifiers.update().where(verifiers.c.id == me).values(seen_at=time)
        if not connection.execute(heartbeat).rowcount:
            connection.execute(verifiers.insert().values(id=me, seen_at=time))
    if dead:
        unlocked = sa.select(verifiers.c.id).where(verifiers.c.id.in_(dead))
        unlocked = unlocked.with_for_update(skip_locked=True)
        connection.execute(verifiers.delete().where(verifiers.c.id.in_(unlocked)))
    return seen.keys() - dead | {me}


def _assign(
    connection: sa.Connection, which: sa.ColumnElement[bool], owner: str | None, lease: str | None
) -> None:
    unlocked = sa.select(monitors.c.id).where(which).with_for_update(skip_locked=True)
    connection.execute(
        monitors.update().where(monitors.c.id.in_(unlocked)).values(owner=owner, lease=lease)
    )
