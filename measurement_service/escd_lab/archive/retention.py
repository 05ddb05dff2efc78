"""Dropping a stream's oldest batches."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import sqlalchemy as sa

from escd_lab.archive import tables
from escd_lab.archive.store import Archive
from escd_lab.archive.streams import Stream
from escd_shared.errors import InputError

log = logging.getLogger(__name__)

_ROWS_A_TRANSACTION = 256
"""Keeps appends from waiting long behind a large backlog."""
_LOG_EVERY = 60
_LAST_PART = 10
"""A record counts as about to be pruned in the last of this many parts of a limit."""


@dataclass(frozen=True)
class Retention:
    """A batch goes once it is past any limit. Its age counts in the labs' running time."""

    days: float | None = None
    records: int | None = None
    records_of: Mapping[str, int] = field(default_factory=dict)
    """Further limits, by the name of a stream."""
    _logged: dict[str, tuple[float, int]] = field(default_factory=dict, init=False, repr=False)
    """By a stream's UUID: when the log last told of it, and up to which record."""
    _aged: dict[str, int] = field(default_factory=dict, init=False, repr=False)
    """By a stream's UUID: below which record it is expiring by age."""

    def __post_init__(self) -> None:
        for flag, limit in (("--retain-days", self.days), ("--retain-records", self.records)):
            if limit is not None and not limit > 0:
                raise InputError("use a number above 0, or leave it out to keep everything", flag)

    def __bool__(self) -> bool:
        return self.days is not None or self.records is not None or bool(self.records_of)

    def prune(self, archive: Archive) -> None:
        stored_by = self._stored_by(archive, 1)
        for stream in archive.streams():
            ended_by = stream.next_index - (self._most_records(stream) or stream.next_index)
            when, start = self._logged.setdefault(stream.uuid, (-_LOG_EVERY, stream.first_index))
            while (cut := _cut(archive, stream, stored_by, ended_by)) is not None:
                stream = _drop_before(archive, stream.name, cut)
            if stream.first_index > start and (now := time.monotonic()) >= when + _LOG_EVERY:
                self._logged[stream.uuid] = now, stream.first_index
                facts = {"records": stream.first_index - start, "first_index": stream.first_index}
                log.info("records pruned", extra={"stream": stream.name, **facts})
            if self.days is not None:
                aged_by = self._stored_by(archive, 1 - 1 / _LAST_PART)
                while cut := _cut(archive, stream, aged_by, 0, self._aged.get(stream.uuid, 0)):
                    self._aged[stream.uuid] = cut

    def expiring_index(self, stream: Stream) -> int:
        """Below which record the stream is pruned, or soon will be."""
        # Only new records push old ones past a count.
        most = None if stream.finished else self._most_records(stream)
        by_count = stream.next_index - most + most // _LAST_PART if most else 0
        return max(stream.first_index, by_count, self._aged.get(stream.uuid, 0))

    def _stored_by(self, archive: Archive, share: float) -> float:
        if self.days is None:
            return 0
        return archive.running_time.now() - share * self.days * 86_400e9

    def _most_records(self, stream: Stream) -> int | None:
        return min(filter(None, (self.records, self.records_of.get(stream.name))), default=None)


def drop_all(archive: Archive, stream: Stream) -> None:
    while (cut := _cut(archive, stream, 0, stream.next_index)) is not None:
        _drop_before(archive, stream.name, cut)


def _cut(
    archive: Archive, stream: Stream, stored_by: float, ended_by: int, start: int = 0
) -> int | None:
    """Where the segments from `start` end that were stored by one time, or end by one index."""
    columns = tables.segments.c
    oldest = (
        sa.select(columns.next_index, columns.stored_at)
        .where(columns.stream_id == stream.id, columns.next_index > start)
        .order_by(columns.next_index)
        .limit(_ROWS_A_TRANSACTION)
    )
    with archive.reading() as connection:
        rows = connection.execute(oldest).all()
    cut = None
    for next_index, stored_at in rows:
        if stored_at > stored_by and next_index > ended_by:
            break
        cut = next_index
    return cut


def _drop_before(archive: Archive, name: str, cut: int) -> Stream:
    columns = tables.segments.c
    with archive.locked(name) as (connection, stream):
        expired = (columns.stream_id == stream.id, columns.next_index <= cut)
        connection.execute(tables.segments.delete().where(*expired))
        return stream.update(connection, first_index=max(cut, stream.first_index))
