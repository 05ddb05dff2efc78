"""Incidents. They are never deleted."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from escd_core.incidents.incident import Ending, Incident
from escd_core.incidents.report import Kind
from escd_verifier.store import events, outbox
from escd_verifier.store.condition import Condition, as_time
from escd_verifier.store.listing import Filter, documents
from escd_verifier.store.tables import Row, incidents

_DOCUMENT = sa.select(incidents.c.document).where(incidents.c.id == sa.bindparam("key"))


class Update(NamedTuple):
    kind: Kind | None
    record: int
    incident: Incident


def get(connection: sa.Connection, key: str) -> Incident | None:
    document = connection.scalar(_DOCUMENT, {"key": key})
    return None if document is None else Incident.model_validate_json(document)


def save(
    connection: sa.Connection, monitor_id: str, updates: Sequence[Update]
) -> list[tuple[int, events.Event]]:
    """Returns the events, each with its record."""
    found = []
    for kind, record, latest in updates:
        earlier = get(connection, latest.id)
        new = latest.following(earlier or latest)
        ended = new.resolved_measured_at or new.resolved_at
        row = {name: getattr(new, name) for name in ("id", "monitor", "stream", "record", "firing")}
        row |= {
            "monitor_id": monitor_id,
            "document": new.model_dump_json(),
            "measured_at": (new.measured_at or new.opened_at).timestamp(),
            "resolved_record": new.resolved_record,
            "resolved_measured_at": ended and ended.timestamp(),
            "merged": new.merged_into is not None,
        }
        own = incidents.update().where(incidents.c.id == new.id) if earlier else incidents.insert()
        connection.execute(own, row)
        if kind:
            found.append((record, events.incident(kind, new)))
    return found


def close(connection: sa.Connection, monitor: Row, ending: Ending) -> None:
    """Resolve the monitor's open incidents, since nothing will watch them recover."""
    measured_at = as_time(Condition.of(monitor).measured_at)
    updates = [
        Update("resolved", 0, each.resolved(monitor.cursor - 1, ending, measured_at))
        for each in listed(connection, Filter(monitor.name, firing=True))
    ]
    outbox.enqueue(connection, [event for _, event in save(connection, monitor.id, updates)])


def listed(
    connection: sa.Connection,
    wanted: Filter,
    after: str | None = None,
    limit: int | None = None,
    newest: bool = False,
    active_since: int | datetime | None = None,
) -> list[Incident]:
    """Without those that were merged into others."""
    c = incidents.c
    conditions: list[sa.ColumnElement[bool]] = [~c.merged]
    if isinstance(active_since, datetime):
        conditions.append(c.firing | (c.resolved_measured_at >= active_since.timestamp()))
    elif active_since is not None:
        conditions.append(c.firing | (c.resolved_record >= active_since))
    found = documents(connection, incidents, wanted, after, limit, newest, *conditions)
    return [Incident.model_validate_json(document) for document in found]


def counts(connection: sa.Connection) -> dict[str, int]:
    """By the id of their monitor."""
    query = sa.select(incidents.c.monitor_id, sa.func.count()).group_by(incidents.c.monitor_id)
    return dict(connection.execute(query).all())
