"""The threads on which records are read, and why replays cannot starve live monitors.

Before each step, a replay waits for the live steps that are under way. It waits for no later one,
so it cannot starve either. Separate threads alone would not do: they share the interpreter lock.
"""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class Workers:
    def __init__(self) -> None:
        cores = os.cpu_count() or 1
        self._live = ThreadPoolExecutor(cores + 2, "live")
        self._replay = ThreadPoolExecutor(max(1, cores // 2), "replay")
        # Each subscription that is behind buffers megabytes, so only a few are open at a time.
        self.replay_slots = asyncio.Semaphore(cores + 2)
        self._under_way: set[asyncio.Future[Any]] = set()

    async def run(self, work: Callable[[], T], *, replay: bool) -> T:
        if replay:
            if self._under_way:
                await asyncio.wait(self._under_way)
            return await asyncio.wrap_future(self._replay.submit(work))
        self._under_way.add(step := asyncio.wrap_future(self._live.submit(work)))
        step.add_done_callback(self._under_way.discard)
        return await step
