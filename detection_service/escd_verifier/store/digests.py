"""Events that wait for a Slack-style webhook, until they become one delivery."""

from collections.abc import Callable
from typing import NamedTuple

import sqlalchemy as sa

from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.database import Database
from escd_verifier.store import events, incidents, outbox, tables
from escd_verifier.store.listing import Filter
from escd_verifier.store.tables import Row, deliveries, digest_entries, monitors, now, webhooks


class Entry(NamedTuple):
    type: str
    subject: Alarm | Incident
    """As it is now."""


class Contents(NamedTuple):
    name: str
    entries: list[Entry]
    monitor: Row | None
    """None if it has been deleted."""

    open: list[Incident]


_QUEUES = sa.select(digest_entries.c.webhook_id, digest_entries.c.monitor).distinct().subquery()
_DIGEST = sa.exists().where(
    deliveries.c.webhook_id == _QUEUES.c.webhook_id,
    deliveries.c.subject == _QUEUES.c.monitor,
    deliveries.c.type == events.DIGEST,
)
_IS_OVER = deliveries.c.status.in_(["delivered", "failed"])
# Waiting for the last digest to arrive keeps an outage from ending in a flood. Once it has, its
# `due_at` is when the next may follow.
_DUE = sa.select(_QUEUES).where(
    ~_DIGEST.where(deliveries.c.status == "pending"),
    ~_DIGEST.where(_IS_OVER, deliveries.c.due_at > sa.bindparam("time")),
)


def queue_due(database: Database, write: Callable[[Contents], str]) -> int:
    """Turn each monitor's entries into a delivery, if its time has come. Returns how many."""
    with database.read() as connection:
        due = connection.execute(_DUE, {"time": now(connection)}).all()
    return sum(_queue(database, webhook_id, name, write) for webhook_id, name in due)


def _queue(
    database: Database, webhook_id: str, name: str, write: Callable[[Contents], str]
) -> bool:
    """The text is written without the write lock, which monitors need for their alarms."""
    c = digest_entries.c
    own = (c.webhook_id == webhook_id) & (c.monitor == name)
    with database.read() as connection:
        rows = connection.execute(
            sa.select(c.seq, c.type, tables.alarms.c.document, tables.incidents.c.document)
            .outerjoin_from(digest_entries, tables.alarms, tables.alarms.c.id == c.alarm_id)
            .outerjoin(tables.incidents, tables.incidents.c.id == c.alarm_id)
            .where(own)
            .order_by(c.seq)
        ).all()
        monitor = connection.execute(monitors.select().where(monitors.c.name == name)).first()
        firing = incidents.listed(connection, Filter(name, firing=True))
    if not rows:
        return False
    entries = [
        Entry(kind, (Alarm if alarm else Incident).model_validate_json(alarm or incident))
        for _, kind, alarm, incident in rows
    ]
    event = events.digest(name, write(Contents(name, entries, monitor, firing)))
    with database.write() as connection:
        kept = webhooks.select().where(webhooks.c.id == webhook_id)
        webhook = connection.execute(kept.with_for_update(read=True, key_share=True)).first()
        still_due = _DUE.where(_QUEUES.c.webhook_id == webhook_id, _QUEUES.c.monitor == name)
        if webhook is None or not connection.execute(still_due, {"time": now(connection)}).first():
            return False
        # Of several verifiers, the one that deletes the first entry has them all. A monitor's
        # entries are written under its row's lock, so none can turn up among those that were read.
        if not connection.execute(digest_entries.delete().where(c.seq == rows[0].seq)).rowcount:
            return False
        connection.execute(digest_entries.delete().where(own, c.seq <= rows[-1].seq))
        outbox.add(connection, webhook, event)
    return True
