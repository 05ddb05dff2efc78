"""What the feeds of one verifier share."""

import asyncio
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs

T = TypeVar("T")

_LONGEST_WAIT = 0.5
_GLANCE = 0.002
_LIVE_FOR = 1.0
_REST_AFTER_AN_ALARM = 0.005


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
        self._live_at = float("-inf")
        self._thread = threading.local()

    async def live_step(self, work: Callable[[], T]) -> T:
        self._live_steps += 1
        try:
            return await asyncio.wrap_future(self._live_threads.submit(work))
        finally:
            self._live_steps -= 1
            self._live_at = time.monotonic()

    async def replay_step(self, work: Callable[[], T]) -> T:
        def when_there_is_room() -> T:
            self._thread.replays = True
            # The wait is bounded, so a replay creeps on even beside live feeds that never rest.
            deadline = time.monotonic() + _LONGEST_WAIT
            while self._live_steps >= self._busy_at and time.monotonic() < deadline:
                time.sleep(_GLANCE)
            return work()

        return await asyncio.wrap_future(self._replay_threads.submit(when_there_is_room))

    def after_alarm(self) -> None:
        """Slow down a replay that is full of alarms, while anything is live.

        Unlike a kernel, an alarm needs the GIL and the store, however many cores there are.
        """
        if hasattr(self._thread, "replays") and time.monotonic() < self._live_at + _LIVE_FOR:
            time.sleep(_REST_AFTER_AN_ALARM)
