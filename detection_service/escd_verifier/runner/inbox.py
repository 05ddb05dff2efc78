"""A subscription's batches, read ahead within a fixed amount of memory and handed out in spans."""

from bisect import bisect_right
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass

from escd_shared import batch as batches
from escd_shared.client import Received
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.chores import Bell
from escd_verifier.store.progress import Anchor

_READ_AHEAD_BYTES = 1 << 20
_BATCH_OVERHEAD_BYTES = 256


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive records, with the batches that they came in."""

    first_index: int
    records: Records
    anchors: list[Anchor]
    ended_at: list[float]

    @property
    def stop_index(self) -> int:
        return self.first_index + len(self.records)

    def batch_of(self, record: int) -> tuple[Anchor, float]:
        """Its batch, and when that batch's last record was measured."""
        place = bisect_right(self.anchors, record, key=lambda anchor: anchor.stop_index)
        return self.anchors[place], self.ended_at[place]


class Inbox:
    """`fill` and `wait` run on the event loop. `take` may run on a thread, between waits."""

    def __init__(self, shape: Shape, position: int, next_index: int) -> None:
        self.position = position
        self.next_index = next_index
        """The stream's end, as of the newest message."""

        self._shape = shape
        self._unread: deque[pb.Batch] = deque()
        self._opened: tuple[pb.Batch, Records] | None = None
        self._bytes_in = self._bytes_out = 0
        self._failure: Exception | None = None
        self._arrived, self._taken = Bell(), Bell()

    async def fill(self, responses: AsyncGenerator[Received, None]) -> None:
        try:
            async with aclosing(responses):
                async for response in responses:
                    self._unread.append(response.batch)
                    self._bytes_in += _size(response.batch)
                    self.next_index = response.next_index
                    self._arrived.ring()
                    while self._bytes_in - self._bytes_out > _READ_AHEAD_BYTES:
                        await self._taken.wait(1)
        except Exception as error:
            self._failure = error
            self._arrived.ring()

    async def wait(self, at_most: float) -> bool:
        """Whether there are records. A failure is raised once all that came before it is taken."""
        self._taken.ring()
        if not self._has_records and self._failure is None:
            await self._arrived.wait(at_most)
        if not self._has_records and self._failure is not None:
            raise self._failure
        return self._has_records

    def take(self, rounds: int) -> Span:
        """At least one round, and at most `rounds`."""
        first_index, wanted = self.position, rounds * self._shape.shots_per_setting
        parts: list[Records] = []
        anchors, ended_at = [], []
        while self._has_records and self.position < first_index + wanted:
            try:
                batch, records = self._opened or self._open()
            except EscdError:
                if not parts:
                    raise
                break
            offset, stop_index = self.position - batch.first_index, batch.first_index + batch.count
            parts.append(records[offset : first_index + wanted - batch.first_index])
            anchors.append(Anchor(batch.first_index, stop_index, batch.checksum))
            ended_at.append(batch.ended_at / 1e9)
            self.position += len(parts[-1])
            self._opened = (batch, records) if self.position < stop_index else None
        return Span(first_index, Records.concatenate(parts), anchors, ended_at)

    @property
    def backlog(self) -> int:
        return self.next_index - self.position

    @property
    def _has_records(self) -> bool:
        return bool(self._opened or self._unread)

    def _open(self) -> tuple[pb.Batch, Records]:
        batch = self._unread[0]
        records = batches.decode(batch)
        if records.shape != self._shape:
            raise EscdError(
                f"the batch at record {batch.first_index} is corrupt: it has {records.shape}, "
                f"in a stream of {self._shape}"
            )
        self._bytes_out += _size(self._unread.popleft())
        return batch, records


def _size(batch: pb.Batch) -> int:
    return batch.ByteSize() + _BATCH_OVERHEAD_BYTES
