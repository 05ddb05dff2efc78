"""The newest end of each stream, as seen by this process. Use it on the event loop only."""

import asyncio
import time
from collections import deque
from contextlib import suppress

from escd_shared.stubs import archive_pb2 as pb

_KEPT_BYTES = 64 << 10
_RATE_WINDOW = 60 * 10**9
_RATE_STEP = 10**9


class StreamEnd:
    """Wakes subscribers and measures the rate. It holds nothing for any one subscriber."""

    def __init__(self) -> None:
        self.next_index, self.nonrandom = 0, False
        self.newest: pb.Batch | None = None
        """Spares the subscribers that are in step a read of the database."""
        self._grown = asyncio.Event()
        self._samples: deque[tuple[int, int]] = deque()

    def add(self, batch: pb.Batch, nonrandom: bool) -> None:
        self.nonrandom |= nonrandom
        end = batch.first_index + batch.count
        if end <= self.next_index:
            self.reset()
        self.next_index = end
        self.newest = batch if batch.ByteSize() <= _KEPT_BYTES else None
        self._grown.set()
        self._grown = asyncio.Event()
        now = time.monotonic_ns()
        if not self._samples or now - self._samples[-1][0] >= _RATE_STEP:
            self._samples.append((now, end))
        while len(self._samples) > 3 and now - self._samples[0][0] > _RATE_WINDOW:
            self._samples.popleft()

    def reset(self) -> None:
        """For when the database has gone back in time, as after a failover to a late replica."""
        self.next_index, self.newest = 0, None
        self._samples.clear()

    def close(self) -> None:
        """The stream was deleted. Its subscribers wait no more, and learn it from the archive."""
        self.reset()
        self._grown.set()

    async def wait_past(self, index: int, timeout: float | None) -> None:
        """Wait until the stream has grown past `index`, or the time is up."""
        if self.next_index <= index:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._grown.wait()

    @property
    def rate(self) -> float:
        """Records a second of late; 0 after a short burst, and once the stream has gone quiet."""
        if len(self._samples) < 3:
            return 0
        (began, first), (ended, last) = self._samples[0], self._samples[-1]
        silence = time.monotonic_ns() - ended
        if silence > max(_RATE_WINDOW, ended - began):
            return 0
        # A silence counts as far as it is longer than the usual one.
        overdue = max(0, silence - 2 * (ended - began) / (len(self._samples) - 1))
        return (last - first) / (ended - began + overdue) * 1e9
