"""Incidents. They are never deleted."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from escd_core.incidents.report import Kind
from escd_core.reports.incident import Ending, Incident
from escd_verifier.store import events, outbox
from escd_verifier.store.condition import Condition, as_time
from escd_verifier.store.listing import Filter, document, documents
from escd_verifier.store.tables import Row, incidents


class Update(NamedTuple):
    kind: Kind | None
    record: int
    incident: Incident


def find(connection: sa.Connection, key: str) -> Incident | None:
    return document(connection, incidents, Incident, key)


def save(
    connection: sa.Connection, monitor_id: str, updates: Sequence[Update]
) -> list[tuple[int, events.Event]]:
    """Returns the events, each with its record."""
    found = []
    for kind, record, latest in updates:
        earlier = find(connection, latest.id)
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


def listed(connection: sa.Connection, wanted: Filter) -> list[Incident]:
    """Without those that were merged into others."""
    c, active_since = incidents.c, wanted.active_since
    conditions: list[sa.ColumnElement[bool]] = [~c.merged]
    if isinstance(active_since, datetime):
        conditions.append(c.firing | (c.resolved_measured_at >= active_since.timestamp()))
    elif active_since is not None:
        conditions.append(c.firing | (c.resolved_record >= active_since))
    return documents(connection, incidents, Incident, wanted, *conditions)


def counts(connection: sa.Connection) -> dict[str, int]:
    """By the id of their monitor."""
    query = sa.select(incidents.c.monitor_id, sa.func.count()).group_by(incidents.c.monitor_id)
    return dict(connection.execute(query).all())
