"""What the subscriptions of one verifier share."""

import asyncio
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs
from escd_verifier.runner.right_of_way import RightOfWay

T = TypeVar("T")


class Workers:
    """Replays have threads of their own, and give way to live steps when cores are short."""

    def __init__(self, labs: Labs, checkpointer: Checkpointer) -> None:
        cores = os.cpu_count() or 1
        self.labs = labs
        self.checkpointer = checkpointer
        self.loading_threads = ThreadPoolExecutor(2, "load")
        # Each subscription that is behind buffers megabytes, so only a few replay at a time.
        self.replay_turns = asyncio.Semaphore(cores + 2)
        self.right_of_way = RightOfWay(max(1, cores // 2))
        self.stopping = False
        self._live_threads = ThreadPoolExecutor(cores + 2, "live")
        self._replay_threads = ThreadPoolExecutor(max(1, cores // 2), "replay")

    async def live_step(self, work: Callable[[], T]) -> T:
        with self.right_of_way.live_step():
            return await asyncio.wrap_future(self._live_threads.submit(work))

    async def replay_step(self, work: Callable[[], T], deadline: float = math.inf) -> T:
        """It does not rest past `deadline`."""

        def giving_way() -> T:
            self.right_of_way.wait_for_a_core()
            began = time.thread_time()
            result = work()
            # The thread itself rests, so that another replay cannot take its place.
            time.sleep(self.right_of_way.rest_after_work(time.thread_time() - began, deadline))
            return result

        return await asyncio.wrap_future(self._replay_threads.submit(giving_way))
