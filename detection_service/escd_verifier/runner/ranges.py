"""Reading a stretch of the archive on request, and finding the record of a time."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from datetime import datetime

from escd_shared.batch import decode_shape
from escd_verifier.runner.buffer import BatchBuffer, Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.step import StepSize
from escd_verifier.runner.workers import Workers

_POLL = 1.0


async def read_range(
    workers: Workers,
    found: LabStream,
    records: range,
    take: Callable[[Span], object],
    check: Callable[[], Awaitable[None]],
) -> None:
    """As a replay. `check` may raise, to give up on a request whose client has left."""
    stream, shape = found.stream, decode_shape(found.stream.shape)
    buffer, size = BatchBuffer(shape, records.start, records.stop), StepSize(shape)

    def step() -> None:
        began, span = time.thread_time(), buffer.take(size.rounds)
        take(span)
        size.adjust(span.records.rounds, time.thread_time() - began)

    responses = found.lab.client.subscribe(
        stream.name, records.start, records.stop, uuid=stream.uuid
    )
    filling = asyncio.create_task(buffer.fill(responses))
    try:
        while buffer.position < records.stop:
            await check()
            if await buffer.wait(_POLL):
                await workers.run(step, replay=True)
    finally:
        filling.cancel()


async def record_at(found: LabStream, moment: datetime) -> int:
    """The first record of the first batch that ended at or after `moment`; else the stream's end.

    It bisects, so where the lab's clock went back it finds one of several such places.
    """
    stream, shots = found.stream, found.stream.shape.shots_per_setting
    low, high = stream.first_index // shots, stream.next_index // shots
    while low < high:
        middle = (low + high) // 2
        probe = found.lab.client.subscribe(
            stream.name, middle * shots, (middle + 1) * shots, uuid=stream.uuid
        )
        async with aclosing(probe):
            ended_at = (await anext(probe)).batch.ended_at / 1e9
        low, high = (low, middle) if ended_at >= moment.timestamp() else (middle + 1, high)
    return low * shots
