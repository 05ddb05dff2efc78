"""Streams and their batches in the database. Every method blocks and is thread-safe."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from grpc import StatusCode

from escd_lab.archive import job_counts, segments, tables
from escd_lab.archive.refusals import LeaseLostError, Refusal, require_end, storage_errors
from escd_lab.archive.room import Room
from escd_lab.archive.running_time import RunningTime
from escd_lab.archive.streams import Stream
from escd_shared.batch import decode_shape
from escd_shared.database import Database
from escd_shared.errors import EscdError, InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.names import checked_stream_name
from escd_shared.records import Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.text import listed

MIGRATIONS = Path(__file__).with_name("migrations")
LEASE_SECONDS = 8

_streams = tables.streams.c


class Archive:
    def __init__(self, data: str, keep_free: float | None = None) -> None:
        self.database = Database(data, "lab", MIGRATIONS)
        # PostgreSQL does not tell how full its disk is.
        self._room = None if self.database.is_postgres else Room(Path(data), keep_free)
        self.on_append: Callable[[Stream, pb.Batch], None] = lambda _stream, _batch: None
        """Told of each batch once it is durable, on the thread that stored it."""
        with self.reading() as connection:
            self.running_time = RunningTime(connection)
        # Labs on different machines compare leases with one clock. SQLite has only one lab.
        self.clock = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()) * 10**9, sa.BigInteger)
        # One that seems to last longer than any is given dates from before that clock stepped back.
        left = _streams.lease_until - self.clock
        leased = left.between(1, (LEASE_SECONDS + 1) * 10**9) if self.is_shared else sa.false()
        columns = (column.label(column.key) for column in _streams)
        self._all = sa.select(*columns, leased.label("leased"))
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
    def locked(self, name: str, lease: str | None = None) -> Iterator[tuple[sa.Connection, Stream]]:
        """A transaction that has a stream to itself; with `lease`, only while that one holds."""
        with self.writing() as connection:
            if (row := connection.execute(self._one_locked, {"name": name}).first()) is None:
                raise Refusal(StatusCode.NOT_FOUND, f"the stream {name} was deleted")
            stream = Stream.of(row)
            if lease is not None and stream.lease != lease:
                raise LeaseLostError(f"another lab has taken over the source of {name}")
            yield connection, stream

    def streams(self) -> list[Stream]:
        with self.reading() as connection:
            found = [Stream.of(row) for row in connection.execute(self._all)]
        return sorted(found, key=lambda stream: stream.name)

    def find(self, name: str) -> Stream | None:
        try:
            checked_stream_name(name)
        except InputError:
            return None
        with self.reading() as connection:
            row = connection.execute(self._one, {"name": name}).first()
        return None if row is None else Stream.of(row)

    def stream(self, name: str) -> Stream:
        if (stream := self.find(name)) is not None:
            return stream
        names = [stream.name for stream in self.streams()]
        # The message travels in a header, which gRPC limits to 8 kB.
        known = listed(names, 50)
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
        query = self._one.add_columns(job_counts.COUNT.label("job_records"))
        job = job_counts.keys(stream.id, job_id)
        with self.reading() as connection:
            row = connection.execute(query, {"name": name} | job).one()
        return Stream.of(row), row.job_records

    def declare(
        self, name: str, shape: Shape, source: str, layout: Layout = Layout(), **properties: Any
    ) -> None:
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
        if stream.next_index and stream.layout.probes != layout.probes:
            raise EscdError(
                f"the stream {name} was archived with other probes than are configured, and they "
                "cannot change: give the configured stream a new name"
            )
        self.update(name, layout=layout, **properties)

    def expect_flips(self, name: str, readout_flips: bool) -> Stream:
        """Until a stream has records, its source's intention stands in for them."""
        with self.locked(name) as (connection, stream):
            if stream.next_index:
                return stream
            return stream.update(connection, readout_flips=readout_flips)

    def update(self, name: str, **properties: Any) -> Stream:
        with self.locked(name) as (connection, stream):
            return stream.update(connection, **properties)

    def append(
        self, name: str, batch: pb.Batch, layout: Layout = Layout(), **properties: Any
    ) -> Stream:
        """Store an outside producer's batch, which must continue the stream or begin it.

        The stream's `layout` and `properties` are updated in the same transaction.
        """
        shape = decode_shape(batch.shape)
        with self.writing() as connection:
            stream = self._locked_or_new(connection, name, shape, "append")
            stream.require_open(shape, layout)
            stream = stream.update(connection, layout=stream.layout.updated(layout), **properties)
            stream = self.extend(connection, stream, [batch], bool(layout.readout_flips))
        self.on_append(stream, batch)
        return stream

    def extend(
        self,
        connection: sa.Connection,
        stream: Stream,
        batches: Sequence[pb.Batch],
        readout_flips: bool = False,
    ) -> Stream:
        """Add to a stream that this transaction has locked. Call `on_append` after the commit."""
        if self._room:
            self._room.require(connection, sum(batch.ByteSize() for batch in batches))
        so_far = stream.readout_flips or not stream.next_index
        stream = stream.update(connection, readout_flips=so_far and readout_flips)
        for batch in batches:
            require_end(stream.name, batch.first_index, stream.next_index)
            stream = segments.insert(connection, stream, batch, self.running_time.now())
            if batch.job_id:
                job_counts.add(connection, stream.id, batch.job_id, batch.count)
        return stream

    def read(self, name: str, start: int) -> tuple[Stream, list[pb.Batch]]:
        """A bounded run of stored batches, from the one that holds record `start`.

        The run is empty only at the stream's end, and stops short of any damage.
        """
        stream = self.stream(name)
        stream.require_kept(start)
        if start == stream.next_index:
            return stream, []
        found: list[pb.Batch] = []
        due = start
        with self.reading() as connection:
            for batch in segments.read(connection, stream, start):
                if batch.first_index <= due < batch.first_index + batch.count:
                    found.append(batch)
                    due = batch.first_index + batch.count
        if not found:
            self.stream(name).require_kept(start)  # retention may have run meanwhile
            raise Refusal(
                StatusCode.DATA_LOSS,
                f"the stored batch with record {start} of {name} is corrupt or missing; "
                "restore the archive from a backup",
            )
        return stream, found

    def _locked_or_new(
        self, connection: sa.Connection, name: str, shape: Shape, source: str
    ) -> Stream:
        row = connection.execute(self._one_locked, {"name": name}).first()
        if row is None:
            self.database.serialize(connection, "new stream")
            if connection.execute(self._one, {"name": name}).first() is None:
                counters = ("first_index", "next_index", "unmerged_index", "unmerged_bytes")
                zeros = dict.fromkeys((*counters, "last_record_at", "lease_until"), 0)
                identity = {"name": name, "uuid": str(uuid.uuid4()), "source": source}
                connection.execute(tables.streams.insert(), identity | vars(shape) | zeros)
            row = connection.execute(self._one_locked, {"name": name}).one()
        return Stream.of(row)


def streams_in_declared_order(data: str) -> set[str]:
    """It creates no folder, since the config that it serves may yet be refused."""
    if "://" not in data and not os.path.isfile(Path(data) / "lab.sqlite3"):  # noqa: PTH113
        return set()
    with closing(Archive(data)) as archive:
        return {stream.name for stream in archive.streams() if stream.declared_order}
