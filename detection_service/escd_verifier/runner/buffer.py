"""A subscription's batches, read ahead within a fixed amount of memory and handed out in spans."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass
from itertools import pairwise

from escd_shared.batch import decode_run
from escd_shared.client import Received
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.background import Wakeup
from escd_verifier.store.progress import LastBatch

_READ_AHEAD_BYTES = 1 << 20
_BATCH_OVERHEAD_BYTES = 256


@dataclass(eq=False)
class Span:
    """Consecutive records, with the batches that they came in."""

    first_index: int
    records: Records
    batches: list[pb.Batch]

    def __post_init__(self) -> None:
        self.stop_index = self.first_index + len(self.records)
        self._ends = [batch.first_index + batch.count for batch in self.batches]
        self._described: dict[int, tuple[LastBatch, float]] = {}
        self._pauses: dict[float, list[tuple[int, float, float]]] = {}

    def batch_of(self, record: int) -> tuple[LastBatch, float]:
        """Its batch, and when that batch's last record was measured."""
        number = bisect_right(self._ends, record)
        if number not in self._described:
            batch = self.batches[number]
            last_batch = LastBatch(batch.first_index, self._ends[number], batch.checksum)
            self._described[number] = last_batch, batch.ended_at / 1e9
        return self._described[number]

    def started_at(self, record: int) -> float:
        """When the first record of its batch was measured."""
        return self.batches[bisect_right(self._ends, record)].started_at / 1e9

    def pauses(self, longer_than: float) -> list[tuple[int, float, float]]:
        """Between its batches: the first record after each, and when each began and ended."""
        if longer_than not in self._pauses:
            self._pauses[longer_than] = [
                (later.first_index, batch.ended_at / 1e9, later.started_at / 1e9)
                for batch, later in pairwise(self.batches)
                if later.started_at - batch.ended_at > longer_than * 1e9
            ]
        return self._pauses[longer_than]


class BatchBuffer:
    """`fill` and `wait` run on the event loop. `take` may run on a thread, between waits."""

    def __init__(self, shape: Shape, position: int, next_index: int) -> None:
        self.position = position
        self.next_index = next_index
        """The stream's end, as of the newest message."""

        self.nonrandom = False
        """Whether the stream was marked so, as of the last `wait`."""

        self._marked_from = math.inf
        """The first record that came with that mark. None is taken until a `wait` has shown it."""

        self._shape = shape
        self._unread: deque[pb.Batch] = deque()
        self._opened: tuple[pb.Batch, Records] | None = None
        """A batch that has been taken in part, and the rest of its records."""

        self._bytes_in = self._bytes_out = 0
        self._failure: Exception | None = None
        self._arrived, self._taken = Wakeup(), Wakeup()

    async def fill(self, responses: AsyncGenerator[Received, None]) -> None:
        try:
            async with aclosing(responses):
                async for response in responses:
                    if response.nonrandom:
                        self._marked_from = min(self._marked_from, response.batch.first_index)
                    self._unread.append(response.batch)
                    self._bytes_in += _size(response.batch)
                    self.next_index = response.next_index
                    self._arrived.set()
                    while self._bytes_in - self._bytes_out > _READ_AHEAD_BYTES:
                        await self._taken.wait(1)
        except Exception as error:
            self._failure = error
            self._arrived.set()

    async def wait(self, timeout: float) -> bool:
        """Whether there are records. A failure is raised once all that came before it is taken."""
        self._taken.set()
        if not self._has_records and self._failure is None:
            await self._arrived.wait(timeout)
        if not self._has_records and self._failure is not None:
            raise self._failure
        self.nonrandom = self._marked_from < math.inf
        return self._has_records

    def take(self, rounds: int) -> Span:
        """At least one round, and at most `rounds`."""
        wanted = rounds * self._shape.shots_per_setting
        batches, parts = ([self._opened[0]], [self._opened[1]]) if self._opened else ([], [])
        if run := self._next_batches(wanted - sum(map(len, parts))):
            try:
                count, records = self._decoded(run)
            except EscdError:
                if not parts:
                    raise
            else:
                self._bytes_out += sum(_size(self._unread.popleft()) for _ in range(count))
                batches, parts = batches + run[:count], [*parts, records]
        records = Records.concatenate(parts)
        span = Span(self.position, records[:wanted], batches)
        self._opened = (batches[-1], records[wanted:]) if len(records) > wanted else None
        self.position = span.stop_index
        return span

    @property
    def backlog(self) -> int:
        return self.next_index - self.position

    @property
    def _has_records(self) -> bool:
        return bool(self._opened or self._unread)

    def _next_batches(self, records: int) -> list[pb.Batch]:
        """Enough for `records`, if they have come. They are indexed, as `fill` may be appending."""
        run: list[pb.Batch] = []
        while records > 0 and len(run) < len(self._unread):
            batch = self._unread[len(run)]
            if batch.first_index >= self._marked_from and not self.nonrandom:
                break
            run.append(batch)
            records -= batch.count
        return run

    def _decoded(self, run: list[pb.Batch]) -> tuple[int, Records]:
        """How many batches were decoded, and their records. They stop short of any damage."""
        try:
            return len(run), decode_run(run, self._shape)
        except EscdError:
            if len(run) == 1:
                raise
            return self._decoded(run[: len(run) // 2])


def _size(batch: pb.Batch) -> int:
    return batch.ByteSize() + _BATCH_OVERHEAD_BYTES
