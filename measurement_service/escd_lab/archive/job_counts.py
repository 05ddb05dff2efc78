"""How many records a stream has had under each job id. Producers resume by it, at any later time.

So no id may be forgotten. But ids that end in a number form a series, in which neighbours with
equal counts share one row: a producer that numbers its jobs takes no more room as it goes on.
"""

import re
from typing import Any

import sqlalchemy as sa

from escd_lab.archive import tables

_NUMBERED = re.compile(r"(.*[-_.])(0|[1-9][0-9]{0,17})", re.DOTALL)

_jobs, _series = tables.jobs.c, tables.job_series.c
_JOB = _jobs.stream_id == sa.bindparam("stream"), _jobs.job_id == sa.bindparam("job")
_SERIES = _series.stream_id == sa.bindparam("stream"), _series.series == sa.bindparam("stem")
_RANGE = *_SERIES, _series.first == sa.bindparam("start")
_NUMBER = sa.bindparam("number", type_=sa.BigInteger)
_DOWNWARDS = sa.select().where(*_SERIES).order_by(_series.first.desc())
_AROUND = (
    _DOWNWARDS.add_columns(_series.first, _series.last, _series.records)
    .where(_series.first <= _NUMBER + 1)
    .limit(3)
)
_ADD_TO_JOB = (
    tables.jobs.update().where(*_JOB).values(records=_jobs.records + sa.bindparam("count"))
)
_CHANGE_RANGE = tables.job_series.update().where(*_RANGE)
_REMOVE_RANGE = tables.job_series.delete().where(*_RANGE)

_in_series = (
    _DOWNWARDS.add_columns(sa.case((_series.last >= _NUMBER, _series.records)))
    .where(_series.first <= _NUMBER)
    .limit(1)
)
# Up to format 4 a numbered job had a row of its own too.
_alone = sa.select(_jobs.records).where(*_JOB)
COUNT = sa.func.coalesce(_alone.scalar_subquery(), 0) + sa.func.coalesce(
    _in_series.scalar_subquery(), 0
)
"""Takes the parameters of `keys`."""


def keys(stream_id: int, job_id: str) -> dict[str, Any]:
    numbered = _NUMBERED.fullmatch(job_id)
    stem, number = (numbered[1].encode(), int(numbered[2])) if numbered else (b"", 0)
    return {"stream": stream_id, "job": job_id.encode(), "stem": stem, "number": number}


def add(connection: sa.Connection, stream_id: int, job_id: str, count: int) -> None:
    """The transaction must have locked the stream."""
    job = keys(stream_id, job_id)
    if job["stem"]:
        _add_to_series(connection, stream_id, job["stem"], job["number"], count)
        return
    counted = {"stream": stream_id, "job": job["job"], "count": count}
    if not connection.execute(_ADD_TO_JOB, counted).rowcount:
        row = {"stream_id": stream_id, "job_id": job["job"], "records": count}
        connection.execute(tables.jobs.insert(), row)


def _add_to_series(
    connection: sa.Connection, stream_id: int, stem: bytes, number: int, count: int
) -> None:
    place = {"stream": stream_id, "stem": stem}
    around = connection.execute(_AROUND, place | {"number": number})
    old = {first: (last, records) for first, last, records in around}
    new = _with_added(old, number, count)
    for first in old.keys() - new.keys():
        connection.execute(_REMOVE_RANGE, place | {"start": first})
    for first, (last, records) in new.items():
        values = {"last": last, "records": records}
        if first not in old:
            row = {"stream_id": stream_id, "series": stem, "first": first}
            connection.execute(tables.job_series.insert(), row | values)
        elif old[first] != new[first]:
            connection.execute(_CHANGE_RANGE, place | {"start": first} | values)


def _with_added(
    ranges: dict[int, tuple[int, int]], number: int, count: int
) -> dict[int, tuple[int, int]]:
    """By the first number of each range: its last number, and the records of each job in it."""
    parts = []
    for first, (last, records) in ranges.items():
        parts += [(first, min(last, number - 1), records), (max(first, number + 1), last, records)]
        count += records * (first <= number <= last)
    joined: list[tuple[int, int, int]] = []
    for first, last, records in sorted([*parts, (number, number, count)]):
        if first <= last:
            follows = joined and joined[-1][1:] == (first - 1, records)
            joined.append((joined.pop()[0] if follows else first, last, records))
    return {first: (last, records) for first, last, records in joined}
