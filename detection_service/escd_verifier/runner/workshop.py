"""What the feeds of one verifier share."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor

from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs


class Workshop:
    """Replays have threads of their own, and leave a core to the live feeds."""

    def __init__(self, labs: Labs, checkpointer: Checkpointer) -> None:
        cores = os.cpu_count() or 1
        self.labs = labs
        self.checkpointer = checkpointer
        self.live_threads = ThreadPoolExecutor(cores + 2, "live")
        self.replay_threads = ThreadPoolExecutor(max(1, cores - 1), "replay")
        self.loading_threads = ThreadPoolExecutor(2, "load")
        # Each subscription that is behind buffers megabytes, so only a few replay at a time.
        self.replay_turns = asyncio.Semaphore(cores + 2)
        self.stopping = False
