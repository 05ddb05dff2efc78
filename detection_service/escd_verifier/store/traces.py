"""A monitor's history in a bounded number of points: the older, the coarser."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from escd_core.monitor.trace import Point
from escd_shared.arrays import Floats
from escd_verifier.store.tables import traces

KEPT_POINTS = 500
THIN_EVERY = 100
"""New points between calls of `thin`."""

_RECENT_RECORDS, _RECENT_POINTS = 10_000, 100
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
    limit: int | None = None,
) -> list[Point]:
    """With the positions of some `observables`, the points hold only their means."""
    c = traces.c
    parts: list[sa.ColumnElement[bytes]] = [c.means]
    kept = slice(None) if observables is None else np.array(observables, np.intp)
    if observables and len(observables) <= _MOST_SLICES:
        parts, kept = [sa.func.substr(c.means, 8 * i + 1, 8) for i in observables], slice(None)
    query = sa.select(c.record, c.rounds, c.measured_at, c.log_statistic, *parts)
    rows = connection.execute(
        query.where(c.monitor_id == monitor_id).order_by(c.record).limit(limit)
    )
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
        if len(means := np.frombuffer(packed, "<f8")) == observables:
            totals += count * np.nan_to_num(means)
            rounds += count * ~np.isnan(means)
    return np.where(rounds > 0, totals / np.maximum(rounds, 1), np.nan)


def rearranged(
    connection: sa.Connection, monitor_id: str, kept: Mapping[int, int], observables: int
) -> list[Point]:
    """The points for after an edit. `kept` maps observables' new positions to their old ones."""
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
    """Merge the oldest points in pairs until `KEPT_POINTS` are left."""
    own = traces.c.monitor_id == monitor_id
    excess = (connection.scalar(sa.select(sa.func.count()).where(own)) or 0) - KEPT_POINTS
    if excess <= 0:
        return
    points = read(connection, monitor_id, limit=excess + min(excess, KEPT_POINTS // 2))
    connection.execute(traces.delete().where(own, traces.c.record <= points[-1].record))
    while excess:
        pairs = min(excess, len(points) // 2)
        merged = [points[2 * i].merged_with_next(points[2 * i + 1]) for i in range(pairs)]
        points, excess = merged + points[2 * pairs :], excess - pairs
    add(connection, monitor_id, points)
