"""A batch buffer with no lab behind it."""

import asyncio

from escd_shared.batch import decode_shape
from escd_shared.client import Received
from escd_verifier.runner.buffer import BatchBuffer


def buffer_of(batches):
    """It holds these batches, which are a whole stream."""
    end = sum(batch.count for batch in batches)

    async def responses():
        for batch in batches:
            yield Received(batch, end)

    buffer = BatchBuffer(decode_shape(batches[0].shape), 0, 0)
    asyncio.run(buffer.fill(responses()))
    return buffer
