"""Reading a stretch of the archive on request, and finding the record of a time."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from datetime import datetime

from escd_shared.batch import decode_shape
from escd_shared.errors import InputError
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


async def whole_rounds(
    found: LabStream,
    start: int | datetime | None,
    stop: int | datetime | None,
    *,
    last: int | None = None,
    least: int = 1,
) -> range:
    """The records of `least` or more rounds. An end that is left out is the archive's own."""
    stream = found.stream
    first, end, shots = stream.first_index, stream.next_index, stream.shape.shots_per_setting
    held = f"the archive holds the records from {first} up to {end}"
    if start is not None and last is not None:
        raise InputError("give `start` or `last`, not both", "last")
    start = await record_at(found, start) if isinstance(start, datetime) else start
    stop = await record_at(found, stop) if isinstance(stop, datetime) else stop
    stop = end if stop is None else stop
    if start is None:
        start = first if last is None else max(first, stop - last)
    if stop > end:
        raise InputError(f"{held}; use at most {end}", "stop")
    if start < first:
        raise InputError(f"{held}; use at least {first}", "start")
    start, stop = start + -start % shots, stop - stop % shots
    if stop - start < least * shots:
        need = "a standard error takes 2 rounds or more" if least > 1 else "it has no whole round"
        raise InputError(f"{need}, and {held}; widen it", "start")
    return range(start, stop)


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
