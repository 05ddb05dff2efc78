"""A source's writes to the archive, retried through a full disk or a lost database."""

import asyncio
import logging
import uuid
from collections.abc import Callable, Sequence
from typing import TypeVar

import sqlalchemy as sa

from escd_lab.archive.refusals import StorageError
from escd_lab.archive.store import Archive
from escd_lab.archive.streams import Stream
from escd_lab.sources.status import Status
from escd_shared.stubs import archive_pb2 as pb

log = logging.getLogger(__name__)

T = TypeVar("T")

_LONGEST_PAUSE = 1.0


class ArchiveWriter:
    """Writes under one lease. A source that has lost its lease gets a new writer."""

    def __init__(self, archive: Archive, name: str, status: Status) -> None:
        self.archive = archive
        self.name = name
        self.lease = uuid.uuid4().hex
        self._status = status

    async def next_index(self) -> int:
        return (await self.retried(lambda: self.archive.stream(self.name))).next_index

    async def update(self, **properties: object) -> None:
        await self.transact(lambda connection, stream: stream.update(connection, **properties))

    async def append(
        self,
        batches: Sequence[pb.Batch],
        also: Callable[[sa.Connection], object] = lambda _connection: None,
        *,
        readout_flips: bool = False,
    ) -> None:
        """Store consecutive batches exactly once, in one transaction with `also`."""

        def extend(connection: sa.Connection, stream: Stream) -> Stream:
            # A commit whose answer was lost has still happened, and nobody else has the lease.
            if stream.next_index != batches[-1].first_index + batches[-1].count:
                self.archive.extend(connection, stream, batches, readout_flips)
                also(connection)
            return stream

        stream = await self.transact(extend)
        for batch in batches:
            self.archive.on_append(stream, batch)

    async def transact(self, work: Callable[[sa.Connection, Stream], T]) -> T:
        """Commit `work` under the lease. It must be safe to run again after it has committed."""

        def attempt() -> T:
            with self.archive.locked(self.name, self.lease) as (connection, stream):
                return work(connection, stream)

        return await self.retried(attempt)

    async def retried(self, attempt: Callable[[], T]) -> T:
        """Try until the database lets it through, showing the cause in the meantime."""
        detail, pause = self._status.detail, 0.05
        while True:
            try:
                result = await asyncio.to_thread(attempt)
            except StorageError as error:
                if self._status.detail == detail:
                    log.warning("source must wait", extra={"stream": self.name, "cause": error})
                self._status.detail = f"waiting to try again: {error}"
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                if self._status.detail != detail:
                    log.info("source continues", extra={"stream": self.name})
                    self._status.detail = detail
                return result
