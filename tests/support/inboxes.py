"""An inbox with no lab behind it."""

import asyncio

from escd_shared.batch import decode_shape
from escd_shared.client import Received
from escd_verifier.runner.inbox import Inbox


def inbox_of(batches):
    """It holds these batches, which are a whole stream."""
    end = sum(batch.count for batch in batches)

    async def responses():
        for batch in batches:
            yield Received(batch, end)

    inbox = Inbox(decode_shape(batches[0].shape), 0, 0)
    asyncio.run(inbox.fill(responses()))
    return inbox
