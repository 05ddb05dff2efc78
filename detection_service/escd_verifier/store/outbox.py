"""The durable outbox: a row for each event and webhook, written with the event itself."""

import secrets
from collections.abc import Sequence
from itertools import product
from typing import Any

import sqlalchemy as sa

from escd_shared.database import Database
from escd_shared.errors import excerpt
from escd_verifier.errors import NotFoundError
from escd_verifier.store import webhooks
from escd_verifier.store.events import Event
from escd_verifier.store.tables import Row, deliveries, digest_entries, now

KEPT_DELIVERIES = 1000
"""Of each finished status, for each webhook."""

_TRIMMED_AT_ONCE = 500


def enqueue(connection: sa.Connection, events: Sequence[Event]) -> None:
    if not events:
        return
    enabled = webhooks.enabled(connection)
    time = now(connection)
    rows, entries = [], []
    for event, webhook in product(events, enabled):
        if webhook.monitors is not None and event.monitors.isdisjoint(webhook.monitors):
            continue
        if event.text is None and event.type.partition(".")[0] not in webhooks.events_of(webhook):
            continue
        if webhook.format == "slack" and event.text is None:
            entry = {"monitor": event.subject, "type": event.type, "alarm_id": event.data["id"]}
            entries.append(entry | {"webhook_id": webhook.id})
        else:
            rows.append(_delivery(webhook, event, time))
    for table, added in ((deliveries, rows), (digest_entries, entries)):
        if added:
            connection.execute(table.insert(), added)


def enqueue_for(database: Database, webhook_id: str, event: Event) -> Row:
    with database.write() as connection:
        return add(connection, webhooks.enable(connection, webhook_id), event)


def add(connection: sa.Connection, webhook: Row, event: Event) -> Row:
    row = _delivery(webhook, event, now(connection))
    return connection.execute(deliveries.insert().values(row).returning(deliveries)).one()


def redeliver(database: Database, webhook_id: str, delivery_id: str) -> Row:
    with database.write() as connection:
        webhooks.enable(connection, webhook_id)
        time = now(connection)
        row = connection.execute(
            deliveries.update()
            .where(deliveries.c.webhook_id == webhook_id, deliveries.c.id == delivery_id)
            .values(status="pending", queued_at=time, due_at=0.0)
            .returning(deliveries)
        ).first()
        if row is None:
            raise NotFoundError(f"this webhook has no delivery with the id {excerpt(delivery_id)}")
        return row


def listed(
    connection: sa.Connection, webhook_id: str, after: int | None, limit: int, newest: bool
) -> Sequence[Row]:
    seq = deliveries.c.seq
    query = deliveries.select().where(deliveries.c.webhook_id == webhook_id).limit(limit)
    if after is not None:
        query = query.where(seq < after if newest else seq > after)
    return connection.execute(query.order_by(seq.desc() if newest else seq)).all()


def counts(connection: sa.Connection) -> Sequence[Row]:
    columns = deliveries.c.webhook_id, deliveries.c.status
    return connection.execute(sa.select(*columns, sa.func.count()).group_by(*columns)).all()


def trim(database: Database) -> None:
    """In short transactions, between which alarms and deliveries can be written."""
    with database.read() as connection:
        found = counts(connection)
    for webhook_id, status, count in found:
        group = deliveries.c.webhook_id == webhook_id, deliveries.c.status == status
        oldest = sa.select(deliveries.c.seq).where(*group).order_by(deliveries.c.seq)
        if status != "pending" and count > KEPT_DELIVERIES:
            with database.read() as connection:
                old = connection.scalars(oldest).all()[:-KEPT_DELIVERIES]
            for start in range(0, len(old), _TRIMMED_AT_ONCE):
                chunk = oldest.where(deliveries.c.seq.in_(old[start : start + _TRIMMED_AT_ONCE]))
                unlocked = chunk.with_for_update(skip_locked=True)
                with database.write() as connection:
                    connection.execute(deliveries.delete().where(deliveries.c.seq.in_(unlocked)))


def _delivery(webhook: Row, event: Event, time: float) -> dict[str, Any]:
    return {
        "id": f"msg_{secrets.token_hex(16)}",
        "webhook_id": webhook.id,
        "type": event.type,
        "subject": event.subject,
        "body": event.body(webhook.format),
        "status": "pending",
        "queued_at": time,
        "due_at": 0.0,  # at once, whatever the clock does
        "claimed_until": 0.0,
        "attempts": 0,
    }
