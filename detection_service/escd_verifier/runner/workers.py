"""The threads on which records are read, and why replays cannot starve live monitors.

Replays share threads for half the cores, and live steps have their own. So a live step never
queues behind a replay, and a replay never sleeps.
"""

import asyncio
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class Workers:
    def __init__(self) -> None:
        cores = os.cpu_count() or 1
        self._live = ThreadPoolExecutor(cores + 2, "live")
        self._replay = ThreadPoolExecutor(max(1, cores // 2), "replay")
        # Each subscription that is behind buffers megabytes, so only a few are open at a time.
        self.replay_slots = asyncio.Semaphore(cores + 2)

    async def run(self, work: Callable[[], T], *, replay: bool) -> T:
        return await asyncio.wrap_future((self._replay if replay else self._live).submit(work))
