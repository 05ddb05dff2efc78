"""The durable outbox: a row for each event and webhook, written with the event itself."""

import secrets
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from escd_shared.database import Database
from escd_shared.errors import excerpt
from escd_verifier.refusals import NotFoundError
from escd_verifier.store import webhooks as subscriptions
from escd_verifier.store.tables import Row, deliveries, now, webhooks
from escd_verifier.webhooks import retries
from escd_verifier.webhooks.events import Event

KEPT_DELIVERIES = 1000
"""Of each finished status, for each webhook."""

_PENDING = deliveries.c.status == "pending"


def enqueue(connection: sa.Connection, events: Sequence[Event]) -> None:
    if not events:
        return
    enabled = webhooks.select().where(~webhooks.c.disabled)
    listeners = connection.execute(enabled.with_for_update(read=True, key_share=True)).all()
    time = now(connection)
    rows = [
        _delivery(webhook, event, time)
        for event in events
        for webhook in listeners
        if webhook.monitors is None or not event.monitors.isdisjoint(webhook.monitors)
    ]
    if rows:
        connection.execute(deliveries.insert(), rows)


def enqueue_for(database: Database, webhook_id: str, event: Event) -> Row:
    with database.write() as connection:
        row = _delivery(subscriptions.enable(connection, webhook_id), event, now(connection))
        return connection.execute(deliveries.insert().values(row).returning(deliveries)).one()


def redeliver(database: Database, webhook_id: str, delivery_id: str) -> Row:
    with database.write() as connection:
        subscriptions.enable(connection, webhook_id)
        time = now(connection)
        row = connection.execute(
            deliveries.update()
            .where(deliveries.c.webhook_id == webhook_id, deliveries.c.id == delivery_id)
            .values(status="pending", queued_at=time, due_at=time)
            .returning(deliveries)
        ).first()
        if row is None:
            raise NotFoundError(f"this webhook has no delivery with the id {excerpt(delivery_id)}")
        return row


def listed(
    connection: sa.Connection, webhook_id: str, after: int | None, limit: int, newest: bool
) -> Sequence[Row]:
    subscriptions.with_id(connection, webhook_id)
    seq = deliveries.c.seq
    query = deliveries.select().where(deliveries.c.webhook_id == webhook_id).limit(limit)
    if after is not None:
        query = query.where(seq < after if newest else seq > after)
    return connection.execute(query.order_by(seq.desc() if newest else seq)).all()


def counts(connection: sa.Connection) -> Sequence[Row]:
    columns = deliveries.c.webhook_id, deliveries.c.status
    return connection.execute(sa.select(*columns, sa.func.count()).group_by(*columns)).all()


def webhooks_with_work(database: Database) -> Sequence[str]:
    with database.read() as connection:
        time = now(connection)
        work = sa.exists().where(deliveries.c.webhook_id == webhooks.c.id, _is_due(time))
        query = sa.select(webhooks.c.id).where(webhooks.c.paused_until <= time, work)
        return connection.scalars(query).all()


def claim(database: Database, webhook_id: str) -> Row | None:
    """The oldest delivery that is due, kept from other verifiers for the length of an attempt."""
    with database.write() as connection:
        time = now(connection)
        row = connection.execute(
            sa.select(deliveries, webhooks.c.url, webhooks.c.secret)
            .join_from(deliveries, webhooks)
            .where(webhooks.c.id == webhook_id, webhooks.c.paused_until <= time, _is_due(time))
            .order_by(deliveries.c.seq)
            .limit(1)
            .with_for_update(skip_locked=True, of=deliveries)
        ).first()
        if row is not None:
            held = {"claimed_until": time + retries.TIMEOUT + 2, "attempts": row.attempts + 1}
            connection.execute(deliveries.update().where(deliveries.c.id == row.id).values(held))
        return row


def record(database: Database, claimed: Row, outcome: retries.Outcome) -> None:
    with database.write() as connection:
        time = now(connection)
        webhook = webhooks.update().where(webhooks.c.id == claimed.webhook_id)
        # The webhook's row is locked first, as when it is deleted, so the two cannot deadlock.
        changes: dict[str, Any] = {"paused_until": time + outcome.pause}
        connection.execute(webhook.values(changes | ({"disabled": True} if outcome.gone else {})))
        # A verifier that was frozen past its claim must not undo a later attempt's result.
        ours = sa.true() if outcome.delivered else deliveries.c.attempts == claimed.attempts + 1
        connection.execute(
            deliveries.update()
            .where(deliveries.c.id == claimed.id, _PENDING, ours)
            .values(
                status="delivered" if outcome.delivered else "pending",
                attempted_at=time,
                due_at=time + retries.delay_after(claimed.attempts + 1),
                claimed_until=0.0,
                response_status=outcome.status,
                error=outcome.error,
            )
        )
        waiting = deliveries.update().where(deliveries.c.webhook_id == claimed.webhook_id, _PENDING)
        if outcome.delivered:
            # The receiver is back: what failed because it was away need not wait out its backoff.
            status = deliveries.c.response_status
            missed = status.is_(None) | (status >= 502)
            connection.execute(
                waiting.where(missed, deliveries.c.due_at > time).values(due_at=time)
            )
        else:
            expired = deliveries.c.queued_at < time - retries.GIVE_UP_AFTER
            hopeless = sa.true() if outcome.gone else expired
            connection.execute(waiting.where(hopeless).values(status="failed"))


def trim(database: Database) -> None:
    with database.write() as connection:
        for webhook_id, status, count in counts(connection):
            if status != "pending" and count > KEPT_DELIVERIES:
                group = deliveries.c.webhook_id == webhook_id, deliveries.c.status == status
                oldest = sa.select(deliveries.c.seq).where(*group).order_by(deliveries.c.seq)
                oldest = oldest.limit(count - KEPT_DELIVERIES).with_for_update(skip_locked=True)
                connection.execute(deliveries.delete().where(deliveries.c.seq.in_(oldest)))


def _is_due(time: float) -> sa.ColumnElement[bool]:
    return sa.and_(_PENDING, deliveries.c.due_at <= time, deliveries.c.claimed_until <= time)


def _delivery(webhook: Row, event: Event, time: float) -> dict[str, Any]:
    return {
        "id": f"msg_{secrets.token_hex(16)}",
        "webhook_id": webhook.id,
        "type": event.type,
        "subject": event.subject,
        "body": event.body(webhook.format),
        "status": "pending",
        "queued_at": time,
        "due_at": time,
        "claimed_until": 0.0,
        "attempts": 0,
    }
