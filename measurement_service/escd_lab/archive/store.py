"""Streams and their batches in the database. Every method blocks and is thread-safe."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from grpc import StatusCode

from escd_lab.archive import segments, tables
from escd_lab.archive.refusals import LeaseLostError, Refusal, storage_errors
from escd_shared.batch import decode_shape
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError, excerpt
from escd_shared.names import checked_stream_name
from escd_shared.records import Shape
from escd_shared.stubs import archive_pb2 as pb

MIGRATIONS = Path(__file__).with_name("migrations")

SEGMENT_BYTES = 32 << 10
"""Smaller rows are joined, since a row of a few kB can leave half a database page empty."""

_READ_BYTES = 512 << 10
_READ_ROWS = 512

_streams, _segments, _jobs = tables.streams.c, tables.segments.c, tables.jobs.c


@dataclass(frozen=True)
class Stream:
    """A stream as the database had it at one moment."""

    id: int
    name: str
    uuid: str
    shape: Shape
    source: str
    first_index: int
    next_index: int
    last_record_at: int
    loose_index: int
    loose_bytes: int
    lease: str | None
    leased: bool
    """Whether a lab on a shared database holds the lease now."""
    nonrandom: str
    unaudited: bool


class Archive:
    def __init__(self, data: str) -> None:
        self.database = Database(data, "lab", MIGRATIONS)
        self.on_append: Callable[[str, pb.Batch], None] = lambda _name, _batch: None
        """Told of each batch once it is durable, on the thread that stored it."""
        # Labs on different machines compare leases with one clock. SQLite has only one lab.
        self.clock = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()) * 10**9, sa.BigInteger)
        leased = _streams.lease_until > self.clock if self.is_shared else sa.false()
        self._all = sa.select(tables.streams, leased.label("leased"))
        self._one = self._all.where(_streams.name == sa.bindparam("name"))
        self._one_locked = self._one.with_for_update()

    @property
    def is_shared(self) -> bool:
        """Whether other labs may be writing to the same archive."""
        return self.database.is_postgres

    def close(self) -> None:
        self.database.close()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with storage_errors(), self.database.read() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with storage_errors(), self.database.write() as connection:
            yield connection

    @contextmanager
    def holding(
        self, name: str, lease: str | None = None
    ) -> Iterator[tuple[sa.Connection, Stream]]:
        """A transaction that has a stream to itself; with `lease`, only while that one holds."""
        with self.writing() as connection:
            stream = _stream_of(connection.execute(self._one_locked, {"name": name}).one())
            if lease is not None and stream.lease != lease:
                raise LeaseLostError(f"another lab has taken over the source of {name}")
            yield connection, stream

    def streams(self) -> list[Stream]:
        with self.reading() as connection:
            found = [_stream_of(row) for row in connection.execute(self._all)]
        return sorted(found, key=lambda stream: stream.name)

    def find(self, name: str) -> Stream | None:
        try:
            checked_stream_name(name)
        except InputError:
            return None
        with self.reading() as connection:
            row = connection.execute(self._one, {"name": name}).first()
        return None if row is None else _stream_of(row)

    def stream(self, name: str) -> Stream:
        if (stream := self.find(name)) is not None:
            return stream
        names = [stream.name for stream in self.streams()]
        # The message travels in a header, which gRPC limits to 8 kB.
        known = ", ".join(names[:50]) + (f" and {len(names) - 50} more" if names[50:] else "")
        raise Refusal(
            StatusCode.NOT_FOUND,
            f"there is no stream {excerpt(name)}; "
            + (f"the streams are {known}" if names else "this lab has no streams yet"),
        )

    def stream_and_job(self, name: str, job_id: str) -> tuple[Stream, int]:
        """A stream and how many of its records have this job id, both at the same moment."""
        stream = self.stream(name)
        if not job_id:
            return stream, 0
        records = sa.select(_jobs.records).where(
            _jobs.stream_id == stream.id, _jobs.job_id == job_id.encode()
        )
        query = self._one.add_columns(records.scalar_subquery().label("job_records"))
        with self.reading() as connection:
            row = connection.execute(query, {"name": name}).one()
        return _stream_of(row), row.job_records or 0

    def declare(self, name: str, shape: Shape, source: str) -> None:
        """Make sure that the stream of a configured source exists, and is that source's."""
        stream = self.find(name)
        if stream is None:
            with self.writing() as connection:
                stream = self._locked_or_new(connection, name, shape, source)
        if (stream.shape, stream.source) != (shape, source):
            raise EscdError(
                f"the stream {name} is configured as ({shape}) from {source}, but the archive "
                f"holds it as ({stream.shape}) from {stream.source}. Neither can change: "
                "give the configured stream a new name"
            )

    def update(self, name: str, **properties: Any) -> Stream:
        with self.holding(name) as (connection, stream):
            return _updated(connection, stream, properties)

    def append(self, name: str, batch: pb.Batch, **properties: Any) -> Stream:
        """Store an outside producer's batch, which must continue the stream or begin it.

        The stream's `properties` change in the same transaction.
        """
        shape = decode_shape(batch.shape)
        with self.writing() as connection:
            stream = self._locked_or_new(connection, name, shape, "append")
            require_open(stream, shape)
            stream = self.extend(connection, _updated(connection, stream, properties), [batch])
        self.on_append(name, batch)
        return stream

    def extend(
        self, connection: sa.Connection, stream: Stream, batches: Sequence[pb.Batch]
    ) -> Stream:
        """Add to a stream that this transaction holds. Call `on_append` after the commit."""
        end, loose_index, loose_bytes = stream.next_index, stream.loose_index, stream.loose_bytes
        for batch in batches:
            require_end(stream.name, batch, end)
            end += batch.count
            segment = segments.pack([batch])
            loose_bytes += len(segment)
            if loose_bytes >= SEGMENT_BYTES:
                if loose_index < batch.first_index:
                    segment = _take_loose(connection, stream.id, loose_index) + segment
                loose_index, loose_bytes = end, 0
            connection.execute(
                _INSERT_SEGMENT,
                {
                    "stream_id": stream.id,
                    "next_index": end,
                    "stored_at": time.time_ns(),
                    "batches": segment,
                },
            )
            if batch.job_id:
                job = {"stream": stream.id, "job": batch.job_id.encode(), "count": batch.count}
                if not connection.execute(_COUNT_JOB, job).rowcount:
                    connection.execute(_INSERT_JOB, job)
        changes: dict[str, Any] = {
            "next_index": end,
            "last_record_at": batches[-1].ended_at,
            "loose_index": loose_index,
            "loose_bytes": loose_bytes,
        }
        connection.execute(_UPDATE_STREAM, {"stream": stream.id, **changes})
        return replace(stream, **changes)

    def read(self, name: str, start: int) -> tuple[Stream, list[pb.Batch]]:
        """A bounded run of stored batches, from the one that holds record `start`.

        The run is empty only at the stream's end, and stops short of any damage.
        """
        stream = self.stream(name)
        require_kept(stream, start)
        if start == stream.next_index:
            return stream, []
        found: list[pb.Batch] = []
        due = start
        for segment in self._segments_after(stream, start):
            for batch in segments.intact_batches(segment):
                if batch.first_index <= due < batch.first_index + batch.count:
                    found.append(batch)
                    due = batch.first_index + batch.count
        if not found:
            require_kept(self.stream(name), start)  # retention may have run meanwhile
            raise Refusal(
                StatusCode.DATA_LOSS,
                f"the stored batch with record {start} of {name} is corrupt or missing; "
                "restore the archive from a backup",
            )
        return stream, found

    def _segments_after(self, stream: Stream, start: int) -> list[object]:
        span = {"stream": stream.id, "start": start}
        with self.reading() as connection:
            # Sizes first, so that a subscriber's memory does not depend on the size of batches.
            size, last = 0, start
            for last, length in connection.execute(_SIZES, span).all():  # noqa: B007
                size += length
                if size >= _READ_BYTES:
                    break
            found = list(connection.scalars(_SEGMENTS, span | {"last": last}))
            # On PostgreSQL the rows just measured may since have been joined into a later one.
            return found or list(connection.scalars(_NEXT_SEGMENT, span))

    def _locked_or_new(
        self, connection: sa.Connection, name: str, shape: Shape, source: str
    ) -> Stream:
        row = connection.execute(self._one_locked, {"name": name}).first()
        if row is None:
            self.database.serialize(connection, "new stream")
            if connection.execute(self._one, {"name": name}).first() is None:
                counters = ("first_index", "next_index", "loose_index", "loose_bytes")
                zeros = dict.fromkeys((*counters, "last_record_at", "lease_until"), 0)
                identity = {"name": name, "uuid": str(uuid.uuid4()), "source": source}
                connection.execute(tables.streams.insert(), identity | vars(shape) | zeros)
            row = connection.execute(self._one_locked, {"name": name}).one()
        return _stream_of(row)


def require_open(stream: Stream, shape: Shape) -> None:
    if stream.leased:
        raise sourced(stream.name)
    if stream.shape != shape:
        raise Refusal(
            StatusCode.FAILED_PRECONDITION,
            f"the stream {stream.name} has {stream.shape}, but the batch has {shape}; "
            "use another stream name",
        )


def sourced(name: str) -> Refusal:
    return Refusal(
        StatusCode.FAILED_PRECONDITION,
        f"the stream {name} belongs to a source that the lab runs; use another stream name",
    )


def require_end(name: str, batch: pb.Batch, end: int) -> None:
    if batch.first_index != end:
        raise Refusal(
            StatusCode.ABORTED,
            f"the batch starts at record {batch.first_index}, but the next record of {name} "
            f"is {end}",
        )


def require_kept(stream: Stream, start: int) -> None:
    if start < stream.first_index:
        raise Refusal(
            StatusCode.OUT_OF_RANGE,
            f"record {start} of {stream.name} was pruned by retention; "
            f"the oldest record kept is {stream.first_index}",
        )
    if start > stream.next_index:
        raise Refusal(
            StatusCode.OUT_OF_RANGE,
            f"record {start} is past the end of {stream.name}, "
            f"whose next record is {stream.next_index}",
        )


def _updated(connection: sa.Connection, stream: Stream, properties: dict[str, Any]) -> Stream:
    if stream.nonrandom:  # the first reason stays for good
        properties = properties | {"nonrandom": stream.nonrandom}
    changes = {key: value for key, value in properties.items() if value != getattr(stream, key)}
    if changes:
        connection.execute(_UPDATE_STREAM, {"stream": stream.id, **changes})
    return replace(stream, **changes)


def _take_loose(connection: sa.Connection, stream_id: int, start: int) -> bytes:
    span = {"stream": stream_id, "start": start}
    rows = connection.scalars(_BATCHES, span).all()
    connection.execute(tables.segments.delete().where(*_AFTER), span)
    # Framing afresh keeps a damaged row from taking its neighbours with it.
    return segments.pack(batch for row in rows for batch in segments.intact_batches(row))


def _stream_of(row: sa.Row[Any]) -> Stream:
    values = row._asdict()
    values["shape"] = Shape(values["qubits"], values["ensemble"], values["shots_per_setting"])
    return Stream(*(values[field.name] for field in fields(Stream)))


# Built once: constructing a statement costs more than running it.
_AFTER = (
    _segments.stream_id == sa.bindparam("stream"),
    _segments.next_index > sa.bindparam("start"),
)
_BATCHES = sa.select(_segments.batches).where(*_AFTER).order_by(_segments.next_index)
_SEGMENTS = _BATCHES.where(_segments.next_index <= sa.bindparam("last"))
_NEXT_SEGMENT = _BATCHES.limit(1)
_SIZES = _BATCHES.with_only_columns(_segments.next_index, sa.func.length(_segments.batches)).limit(
    _READ_ROWS
)
_INSERT_SEGMENT = tables.segments.insert()
_UPDATE_STREAM = tables.streams.update().where(_streams.id == sa.bindparam("stream"))
_COUNT_JOB = (
    tables.jobs.update()
    .where(_jobs.stream_id == sa.bindparam("stream"), _jobs.job_id == sa.bindparam("job"))
    .values(records=_jobs.records + sa.bindparam("count"))
)
_INSERT_JOB = tables.jobs.insert().values(
    stream_id=sa.bindparam("stream"), job_id=sa.bindparam("job"), records=sa.bindparam("count")
)
