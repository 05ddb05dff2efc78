"""A segment is the stored form of consecutive batches: one row of the database.

Each batch is framed by its length and a CRC-32 (4 bytes each, little-endian), so merging two
segments is joining their bytes. Unlike a batch's own checksum, this one also covers provenance.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from escd_lab.archive import tables
from escd_lab.archive.streams import Stream
from escd_shared.stubs import archive_pb2 as pb

_FRAME = struct.Struct("<II")
_MERGE_BYTES = 32 << 10
"""Smaller rows are merged, since a row of a few kB can leave half a database page empty."""
_READ_BYTES = 512 << 10

# Built once: constructing a statement costs more than running it.
_row = tables.segments.c
_AFTER = (_row.stream_id == sa.bindparam("stream"), _row.next_index > sa.bindparam("start"))
_ALL = sa.select(_row.batches).where(*_AFTER).order_by(_row.next_index)
_UP_TO = _ALL.where(_row.next_index <= sa.bindparam("last"))
_SIZES = _ALL.with_only_columns(_row.next_index, sa.func.length(_row.batches)).limit(512)
_INSERT = tables.segments.insert()


def insert(connection: sa.Connection, stream: Stream, batch: pb.Batch, now: int) -> Stream:
    """Store a batch at the end of a locked stream."""
    end, segment = batch.first_index + batch.count, pack([batch])
    start, size = stream.unmerged_index, stream.unmerged_bytes + len(segment)
    if size >= _MERGE_BYTES:
        if start < batch.first_index:
            span = {"stream": stream.id, "start": start}
            # Framing afresh keeps a damaged row from taking its neighbours with it.
            segment = pack(_intact_batches(connection.scalars(_ALL, span).all())) + segment
            connection.execute(tables.segments.delete().where(*_AFTER), span)
        start, size = end, 0
    place = {"stream_id": stream.id, "next_index": end}
    connection.execute(_INSERT, place | {"stored_at": now, "batches": segment})
    changes = {"unmerged_index": start, "unmerged_bytes": size, "finished": ""}
    return stream.update(connection, next_index=end, last_record_at=batch.ended_at, **changes)


def read(connection: sa.Connection, stream: Stream, start: int) -> Iterator[pb.Batch]:
    """The batches of some segments, from the one that holds record `start`."""
    span = {"stream": stream.id, "start": start}
    # Sizes first, so that a subscriber's memory does not depend on the size of batches.
    size, last = 0, start
    for last, length in connection.execute(_SIZES, span).all():  # noqa: B007
        size += length
        if size >= _READ_BYTES:
            break
    found = connection.scalars(_UP_TO, span | {"last": last}).all()
    # On PostgreSQL the rows just measured may since have been merged into a later one.
    return _intact_batches(found or connection.scalars(_ALL.limit(1), span).all())


def pack(batches: Iterable[pb.Batch]) -> bytes:
    messages = (batch.SerializeToString() for batch in batches)
    return b"".join(_FRAME.pack(len(each), zlib.crc32(each)) + each for each in messages)


def _intact_batches(segments: Iterable[object]) -> Iterator[pb.Batch]:
    """The batches that pass their check. The reader notices the others as a gap."""
    for view in (memoryview(each) for each in segments if isinstance(each, bytes)):
        start = _FRAME.size
        while start < len(view):
            length, checksum = _FRAME.unpack_from(view, start - _FRAME.size)
            message = view[start : start + length]
            if length and zlib.crc32(message) == checksum:
                yield pb.Batch.FromString(bytes(message))
            start += length + _FRAME.size
