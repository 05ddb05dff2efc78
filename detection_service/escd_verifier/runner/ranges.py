"""Reading a stretch of the archive on request."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from escd_shared.batch import decode_shape
from escd_verifier.runner.buffer import BatchBuffer, Span
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.step import StepSize
from escd_verifier.runner.workers import Workers

_POLL = 1.0

Check = Callable[[], Awaitable[None]]
"""It may raise, to give up on a request whose client has left."""


async def read_range(
    workers: Workers,
    found: LabStream,
    records: range,
    take: Callable[[Span], object],
    check: Check,
) -> None:
    """As a replay."""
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
