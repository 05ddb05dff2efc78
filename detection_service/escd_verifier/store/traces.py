"""A monitor's history in a bounded number of points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from escd_core.monitor.trace import Point
from escd_core.reports.incident import Incident
from escd_shared.arrays import Floats
from escd_verifier.store.tables import incidents, monitors, traces
from escd_verifier.store.thinning import kept_ends

KEPT_POINTS = 500
THIN_EVERY = 100
"""New points between calls of `thin`."""

_RECENT_RECORDS, _RECENT_POINTS = 10_000, 100
_INCIDENTS_KEPT_APART = 20
_MOST_SLICES = 12
"""Past this many observables, fetching all the means is quicker than cutting each one out."""


def add(connection: sa.Connection, monitor_id: str, points: Sequence[Point]) -> None:
    rows = [
        vars(point) | {"monitor_id": monitor_id, "means": point.means.astype("<f8").tobytes()}
        for point in points
    ]
    if rows:
        connection.execute(traces.insert(), rows)


def read(
    connection: sa.Connection,
    monitor_id: str,
    observables: Sequence[int] | None = None,
) -> list[Point]:
    """With the positions of some `observables`, the points hold only their means."""
    return _points(connection, traces.c.monitor_id == monitor_id, observables)


def _points(
    connection: sa.Connection,
    which: sa.ColumnElement[bool],
    observables: Sequence[int] | None = None,
) -> list[Point]:
    c = traces.c
    parts: list[sa.ColumnElement[bytes]] = [c.means]
    kept = slice(None) if observables is None else np.array(observables, np.intp)
    if observables and len(observables) <= _MOST_SLICES:
        parts, kept = [sa.func.substr(c.means, 8 * i + 1, 8) for i in observables], slice(None)
    query = sa.select(c.record, c.rounds, c.measured_at, c.log_statistic, *parts)
    rows = connection.execute(query.where(which).order_by(c.record))
    return [
        Point(record, rounds, measured_at, level, np.frombuffer(b"".join(means), "<f8")[kept])
        for record, rounds, measured_at, level, *means in rows
    ]


def recent(connection: sa.Connection, monitor_id: str, observables: int) -> Floats:
    """Each observable's mean over the newest points; NaN if they have none."""
    c = traces.c
    query = sa.select(c.record, c.rounds, c.means).where(c.monitor_id == monitor_id)
    newest = connection.scalar(query.with_only_columns(sa.func.max(c.record))) or 0
    query = query.where(c.record > newest - _RECENT_RECORDS).order_by(c.record.desc())
    totals, rounds = np.zeros((2, observables))
    for _, count, packed in connection.execute(query.limit(_RECENT_POINTS)):
        # An edit that lands between two reads can change the number of observables.
        if len(means := np.frombuffer(packed, "<f8")[:observables]) == observables:
            totals += count * np.nan_to_num(means)
            rounds += count * ~np.isnan(means)
    return np.where(rounds > 0, totals / np.maximum(rounds, 1), np.nan)


def rearranged(
    connection: sa.Connection, monitor_id: str, kept: Mapping[int, int], observables: int
) -> list[Point]:
    """`kept` maps new positions to those of the stored observables. The other means are NaN."""
    points = read(connection, monitor_id, list(kept.values()))
    means = np.full((len(points), observables), np.nan)
    for row, point in zip(means, points, strict=True):
        row[list(kept)] = point.means
    return [replace(point, means=row) for point, row in zip(points, means, strict=True)]


def drop_from(connection: sa.Connection, monitor_id: str, record: int) -> None:
    connection.execute(
        traces.delete().where(traces.c.monitor_id == monitor_id, traces.c.record >= record)
    )


def thin(connection: sa.Connection, monitor_id: str) -> None:
    """Merge neighbouring points until `KEPT_POINTS` are left."""
    c, own = traces.c, traces.c.monitor_id == monitor_id
    records = np.array(connection.scalars(sa.select(c.record).where(own).order_by(c.record)).all())
    if len(records) <= KEPT_POINTS:
        return
    ends = kept_ends(records, _landmarks(connection, monitor_id), KEPT_POINTS)
    sizes, last = np.diff(ends, prepend=-1), set(records[ends].tolist())
    merged = np.repeat(sizes > 1, sizes)
    points: list[Point] = []
    # In pieces, since a database takes only so many parameters.
    for piece in np.array_split(records[merged], 1 + merged.sum() // 500):
        chosen = c.record.in_(piece.tolist())
        for point in _points(connection, own & chosen):
            goes_on = points and points[-1].record not in last
            points.append(points.pop().merged_with_next(point) if goes_on else point)
        connection.execute(traces.delete().where(own, chosen))
    add(connection, monitor_id, points)


def _landmarks(connection: sa.Connection, monitor_id: str) -> list[int]:
    """Where its latest incidents began, first alarmed and ended."""
    c = incidents.c
    # The name is what has an index.
    name = sa.select(monitors.c.name).where(monitors.c.id == monitor_id).scalar_subquery()
    query = sa.select(c.document).where(c.monitor == name, c.monitor_id == monitor_id, ~c.merged)
    documents = connection.scalars(query.order_by(c.seq.desc()).limit(_INCIDENTS_KEPT_APART))
    found = (Incident.model_validate_json(each) for each in documents)
    marks = ((each.changepoint, each.record, each.resolved_record) for each in found)
    return [record for own in marks for record in own if record is not None]
