"""What the feeds of one verifier share."""

import asyncio
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs

T = TypeVar("T")

_LONGEST_WAIT = 0.5
_GLANCE = 0.002


class Workshop:
    """Replays have threads of their own, and give way to live steps when cores are short."""

    def __init__(self, labs: Labs, checkpointer: Checkpointer) -> None:
        cores = os.cpu_count() or 1
        self.labs = labs
        self.checkpointer = checkpointer
        self.loading_threads = ThreadPoolExecutor(2, "load")
        # Each subscription that is behind buffers megabytes, so only a few replay at a time.
        self.replay_turns = asyncio.Semaphore(cores + 2)
        self.stopping = False
        self._live_threads = ThreadPoolExecutor(cores + 2, "live")
        self._replay_threads = ThreadPoolExecutor(max(1, cores // 2), "replay")
        self._busy_at = max(1, cores // 2)
        self._live_steps = 0

    async def live_step(self, work: Callable[[], T]) -> T:
        self._live_steps += 1
        try:
            return await asyncio.wrap_future(self._live_threads.submit(work))
        finally:
            self._live_steps -= 1

    async def replay_step(self, work: Callable[[], T]) -> T:
        def when_there_is_room() -> T:
            # The wait is bounded, so a replay creeps on even beside live feeds that never rest.
            deadline = time.monotonic() + _LONGEST_WAIT
            while self._live_steps >= self._busy_at and time.monotonic() < deadline:
                time.sleep(_GLANCE)
            return work()

        return await asyncio.wrap_future(self._replay_threads.submit(when_there_is_room))
