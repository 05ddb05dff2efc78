"""Alarms. They are never deleted."""

from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from escd_core.reports.alarm import Alarm, Cause
from escd_verifier.store import events, outbox
from escd_verifier.store.condition import Condition, as_time
from escd_verifier.store.listing import Filter, document, documents
from escd_verifier.store.tables import Row, alarms, monitors

_REWRITE = alarms.update().where(alarms.c.id == sa.bindparam("key"))


class Resolution(NamedTuple):
    id: str
    record: int
    measured_at: float | None


def add(connection: sa.Connection, monitor_id: str, raised: Sequence[Alarm]) -> None:
    rows = [
        {
            "id": a.id,
            "monitor_id": monitor_id,
            "monitor": a.monitor,
            "document": a.model_dump_json(),
            "stream": a.stream,
            "record": a.record,
            "firing": a.firing,
            "measured_at": (a.measured_at or a.raised_at).timestamp(),
        }
        for a in raised
    ]
    if rows:
        connection.execute(alarms.insert(), rows)


def find(connection: sa.Connection, key: str) -> Alarm | None:
    return document(connection, alarms, Alarm, key)


def get(connection: sa.Connection, key: str) -> Alarm:
    if (found := find(connection, key)) is None:
        raise sa.exc.NoResultFound(f"the alarm {key} is not stored")
    return found


def open_ones(connection: sa.Connection) -> list[Row]:
    """The ids of firing alarms, and of each stopped monitor's last, with their monitors' facts."""
    a, m = alarms.c, monitors.c
    own, facts = (a.monitor == m.name, a.monitor_id == m.id), (m.name, m.run, m.stream_uuid)
    last = sa.select(a.id).where(*own).order_by(a.seq.desc()).limit(1).scalar_subquery()
    firing = sa.select(a.id, *facts).where(a.firing == sa.true(), a.monitor_id == m.id)
    stopped = sa.select(last.label("id"), *facts).where(m.status == "alarmed")
    return list(connection.execute(firing.union_all(stopped)))


def resolve(
    connection: sa.Connection, resolutions: Sequence[Resolution], cause: Cause = "recovery"
) -> list[Alarm]:
    """The alarms as they are afterwards."""
    resolved = [get(connection, key).resolved(at, cause, as_time(t)) for key, at, t in resolutions]
    rewrite(connection, resolved)
    return resolved


def rewrite(connection: sa.Connection, changed: Sequence[Alarm]) -> None:
    rows = [{"key": a.id, "document": a.model_dump_json(), "firing": a.firing} for a in changed]
    if rows:
        connection.execute(_REWRITE, rows)


def close(
    connection: sa.Connection, monitor: Row, cause: Cause, ids: Sequence[str] | None = None
) -> None:
    """Resolve these firing alarms, or all the monitor's, since nothing will watch them recover."""
    if ids is None:
        firing = sa.select(alarms.c.id).where(
            alarms.c.firing == sa.true(), alarms.c.monitor_id == monitor.id
        )
        ids = connection.scalars(firing.order_by(alarms.c.seq)).all()
    measured_at = Condition.of(monitor).measured_at
    ends = [Resolution(key, monitor.cursor - 1, measured_at) for key in ids]
    closed = resolve(connection, ends, cause)
    outbox.enqueue(connection, [events.alarm_resolved(alarm) for alarm in closed])


def listed(connection: sa.Connection, wanted: Filter) -> list[Alarm]:
    return documents(connection, alarms, Alarm, wanted)


def is_known(connection: sa.Connection, kind: str, name: str) -> bool:
    """Whether any monitor or alarm bears this name of a `kind`, "monitor" or "stream"."""
    registered = monitors.c.name if kind == "monitor" else monitors.c.stream
    known = sa.exists().where(registered == name) | sa.exists().where(alarms.c[kind] == name)
    return bool(connection.scalar(sa.select(known)))
