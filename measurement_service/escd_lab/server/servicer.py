"""The calls of `escd.v1.ArchiveService`."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any

import grpc

from escd_lab import metrics
from escd_lab.archive import ending
from escd_lab.archive.refusals import Refusal, StorageError, still_configured
from escd_lab.archive.retention import Retention
from escd_lab.archive.store import Archive
from escd_lab.archive.streams import Stream
from escd_lab.server.appender import Appender
from escd_lab.server.stream_end import StreamEnd
from escd_lab.sources.status import Status
from escd_shared import batch as batches
from escd_shared.client import CAUSE
from escd_shared.stubs import archive_pb2 as pb

log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext[Any, Any]

_MESSAGE_BYTES = 64 << 10
_SHARED_POLL = 0.2
"""Seconds between looks for batches that another lab has stored in a shared database."""


class Servicer:
    """`statuses` has an entry for each configured stream. Create it on the event loop."""

    def __init__(
        self, archive: Archive, statuses: Mapping[str, Status], retention: Retention
    ) -> None:
        self._archive = archive
        self._statuses = statuses
        self._retention = retention
        self._appender = Appender(archive, statuses)
        self._ends: defaultdict[str, StreamEnd] = defaultdict(StreamEnd)
        self._storage_error = ""
        """Why the last append could not be stored. Open streams show it, as their stalls do."""
        self._subscriptions: set[asyncio.Timeout] = set()
        # Threads of their own, so that producers waiting for the disk hold up no reader.
        self._writers = ThreadPoolExecutor(4, "append")
        self._loop = asyncio.get_running_loop()
        archive.on_append = self._on_append

    async def ListStreams(
        self, _request: pb.ListStreamsRequest, context: Context
    ) -> pb.ListStreamsResponse:
        async with _refusals_as_statuses(context):
            streams = await asyncio.to_thread(self._archive.streams)
        return pb.ListStreamsResponse(streams=map(self._described, streams))

    async def DescribeStream(
        self, request: pb.DescribeStreamRequest, context: Context
    ) -> pb.DescribeStreamResponse:
        async with _refusals_as_statuses(context):
            stream, records = await asyncio.to_thread(
                self._archive.stream_and_job, request.name, request.job_id
            )
        return pb.DescribeStreamResponse(stream=self._described(stream), job_records=records)

    async def Append(self, request: pb.AppendRequest, context: Context) -> pb.AppendResponse:
        async with _refusals_as_statuses(context):
            try:
                stream, duplicate = await self._loop.run_in_executor(
                    self._writers, self._appender.append, request
                )
            except StorageError as error:
                if not self._storage_error:
                    log.warning("producers must wait", extra={"cause": str(error)})
                self._storage_error = str(error)
                raise
            self._storage_error = ""
        return pb.AppendResponse(stream=self._described(stream), duplicate=duplicate)

    async def FinishStream(
        self, request: pb.FinishStreamRequest, context: Context
    ) -> pb.FinishStreamResponse:
        async with _refusals_as_statuses(context):
            reason = request.reason or "its producer has finished"
            if len(reason) > batches.MAX_LABEL_LENGTH or not reason.isprintable():
                message = f"a reason takes at most {batches.MAX_LABEL_LENGTH} printable characters"
                raise Refusal(grpc.StatusCode.INVALID_ARGUMENT, message)
            await self._require_unconfigured(request.name)
            stream = await asyncio.to_thread(ending.finish, self._archive, request.name, reason)
        return pb.FinishStreamResponse(stream=self._described(stream))

    async def DeleteStream(
        self, request: pb.DeleteStreamRequest, context: Context
    ) -> pb.DeleteStreamResponse:
        def delete() -> None:  # whole, also if the caller goes away
            ending.delete(self._archive, request.name, request.uuid)
            self._loop.call_soon_threadsafe(lambda: self._ends[request.uuid].close())

        async with _refusals_as_statuses(context):
            if not request.uuid:
                raise Refusal(grpc.StatusCode.INVALID_ARGUMENT, "give the stream's uuid too")
            await self._require_unconfigured(request.name)
            await asyncio.to_thread(delete)
        return pb.DeleteStreamResponse()

    async def Subscribe(self, request: pb.SubscribeRequest, context: Context) -> None:
        async with _refusals_as_statuses(context):
            stream = await asyncio.to_thread(self._archive.stream, request.name)
            stop = request.stop_index if request.HasField("stop_index") else 1 << 64
            _check_subscription(stream, request, stop)
            async with self._subscription():
                await self._send(context, stream, request.start_index, stop)

    def end_subscriptions(self) -> None:
        """They would otherwise last for ever, and keep the server from stopping cleanly."""
        for deadline in self._subscriptions:
            deadline.reschedule(0)

    async def _require_unconfigured(self, name: str) -> None:
        await asyncio.to_thread(self._archive.stream, name)
        if name in self._statuses:
            raise still_configured(name)

    @asynccontextmanager
    async def _subscription(self) -> AsyncIterator[None]:
        deadline = asyncio.timeout(None)
        self._subscriptions.add(deadline)
        try:
            with metrics.SUBSCRIBERS.track_inprogress():
                async with deadline:
                    yield
        except TimeoutError:
            raise Refusal(grpc.StatusCode.UNAVAILABLE, "the lab is stopping") from None
        finally:
            self._subscriptions.remove(deadline)

    async def _send(self, context: Context, stream: Stream, due: int, stop: int) -> None:
        """Each write waits for the subscriber, so a slow one costs one read's worth of memory."""
        live, end, nonrandom = self._ends[stream.uuid], stream.next_index, bool(stream.nonrandom)
        while due < stop:
            if due >= end:
                await live.wait_past(due, _SHARED_POLL if self._archive.is_shared else None)
            if live.newest is not None and live.newest.first_index == due:
                run, nonrandom = [live.newest], nonrandom or live.nonrandom
            else:
                live_end = live.next_index
                stored, run = await asyncio.to_thread(self._archive.read, stream.name, due)
                stored.require_uuid(stream.uuid)
                end, nonrandom = stored.next_index, bool(stored.nonrandom)
                if end < live_end:
                    live.reset()
            for group in _messages(batch for batch in run if batch.first_index < stop):
                group_end = group[-1].first_index + group[-1].count
                end = max(end, live.next_index, group_end)
                if group[0].first_index < due:
                    group[0] = await asyncio.to_thread(_cut, group[0], due, stop)
                if group_end > stop:
                    group[-1] = await asyncio.to_thread(_cut, group[-1], due, stop)
                response = pb.SubscribeResponse(batches=group, next_index=end, nonrandom=nonrandom)
                await context.write(response)
                due = group_end

    def _on_append(self, stream: Stream, batch: pb.Batch) -> None:
        metrics.RECORDS.labels(stream.name).inc(batch.count)
        nonrandom = bool(stream.nonrandom)
        self._loop.call_soon_threadsafe(lambda: self._ends[stream.uuid].add(batch, nonrandom))

    def _described(self, stream: Stream) -> pb.Stream:
        status = self._statuses.get(stream.name)
        if status is None and stream.leased:
            status = Status(detail="another lab on this database runs the source")
        if status is None:
            state = pb.STREAM_STATE_FINISHED if stream.finished else pb.STREAM_STATE_OPEN
            status = Status(state, stream.finished or self._storage_error)
        live = self._ends.get(stream.uuid)
        measured = live.rate if live else 0
        described = pb.Stream(
            name=stream.name,
            uuid=stream.uuid,
            shape=batches.encode_shape(stream.shape),
            first_index=stream.first_index,
            next_index=stream.next_index,
            expiring_index=self._retention.expiring_index(stream),
            state=status.state,
            detail=status.detail,
            source=stream.source,
            rate=status.rate or measured,
            measured_rate=measured,
            last_record_at=stream.last_record_at,
            stall_after=status.stall_after or stream.stall_after or 0,
            nonrandom=stream.nonrandom,
            readout_flips=stream.readout_flips,
        )
        described.MergeFrom(batches.encode_layout(stream.layout.serialized, stream.shape.qubits))
        return described


@asynccontextmanager
async def _refusals_as_statuses(context: Context) -> AsyncIterator[None]:
    with suppress(grpc.aio.InternalError):  # how gRPC says that the caller has gone
        try:
            yield
        except Refusal as refusal:
            metrics.REFUSALS.labels(refusal.code.name).inc()
            await context.abort(refusal.code, str(refusal), ((CAUSE, refusal.cause),))


def _check_subscription(stream: Stream, request: pb.SubscribeRequest, stop: int) -> None:
    stream.require_uuid(request.uuid or stream.uuid)
    shots = stream.shape.shots_per_setting
    if request.start_index % shots or request.stop_index % shots:
        raise Refusal(
            grpc.StatusCode.INVALID_ARGUMENT,
            f"start_index and stop_index must be multiples of {shots}, "
            f"the shots_per_setting of {stream.name}",
        )
    if stop < request.start_index:
        raise Refusal(grpc.StatusCode.INVALID_ARGUMENT, "stop_index is before start_index")
    stream.require_kept(request.start_index)


def _messages(run: Iterable[pb.Batch]) -> Iterator[list[pb.Batch]]:
    """A message costs far more than a small batch does, so small batches travel together."""
    group: list[pb.Batch] = []
    size = 0
    for batch in run:
        if group and size + batch.ByteSize() > _MESSAGE_BYTES:
            yield group
            group, size = [], 0
        group.append(batch)
        size += batch.ByteSize()
    if group:
        yield group


def _cut(batch: pb.Batch, start: int, stop: int) -> pb.Batch:
    """The part of a batch within [start, stop). It keeps the whole batch's time span."""
    start = max(start, batch.first_index)
    return batches.encode(
        batches.decode(batch)[start - batch.first_index : stop - batch.first_index],
        start,
        started_at=batch.started_at,
        ended_at=batch.ended_at,
        backend=batch.backend,
        job_id=batch.job_id,
    )
