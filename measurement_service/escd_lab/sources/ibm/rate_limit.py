"""IBM takes five submissions a minute from a user, so all of a lab's streams share them."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

WINDOW_SECONDS = 61.0

_free_at = [-math.inf] * 5
"""When each of the five may be used again, by the monotonic clock."""


def allows_one() -> bool:
    return min(_free_at) <= time.monotonic()


@asynccontextmanager
async def one_submission() -> AsyncIterator[None]:
    """The minute counts from the end, since IBM may have seen the request at any time before."""
    while not allows_one():  # noqa: ASYNC110 (an event would be tied to one loop)
        await asyncio.sleep(WINDOW_SECONDS / 60)
    index = _free_at.index(min(_free_at))
    _free_at[index] = math.inf
    try:
        yield
    finally:
        _free_at[index] = time.monotonic() + WINDOW_SECONDS
