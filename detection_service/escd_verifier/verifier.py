"""The parts of one running verifier, wired together."""

import asyncio
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from escd_shared.address import Address
from escd_shared.client import Credentials
from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.chips import RecentChips
from escd_verifier.runner.labs import Labs
from escd_verifier.runner.pruning import PruningWarner
from escd_verifier.runner.runner import Runner
from escd_verifier.runner.stalls import StallReporter
from escd_verifier.runner.subscription import Context
from escd_verifier.runner.workers import Workers
from escd_verifier.store import open_store
from escd_verifier.webhooks.dispatcher import Dispatcher
from escd_verifier.webhooks.guard import Guard
from escd_verifier.webhooks.sender import Sender

P = ParamSpec("P")
T = TypeVar("T")

_STORE_TIMEOUT = 5.0


class Verifier:
    """Create it on the event loop that will run it."""

    def __init__(
        self,
        data: str,
        labs: Sequence[Address],
        credentials: Credentials,
        guard: Guard,
        stall_after: float,
        public_url: str,
    ) -> None:
        self.id = uuid.uuid4().hex
        self.guard, self.stall_after = guard, stall_after
        self.labs = Labs(labs, credentials)
        self.database = open_store(data, self.id)
        self.dispatcher = Dispatcher(self.database, Sender(guard), public_url)
        self.workers = Workers()
        self.chips = RecentChips(self.labs, self.workers)
        self._checkpointer = Checkpointer(self.database, self.dispatcher.wakeup)
        context = Context(self.database, self.labs, self._checkpointer, self.workers, stall_after)
        self.subscriptions = context.subscriptions
        self.runner = Runner(self.database, context, self.id)
        self._stalls = StallReporter(self.database, self.labs, stall_after)
        self.pruning = PruningWarner(self.database, self.labs)
        self._request_threads = ThreadPoolExecutor(2, "request")

    async def run(self) -> None:
        await asyncio.gather(
            self.labs.poll(),
            self.runner.run(),
            self.dispatcher.run(),
            self._stalls.run(),
            self.pruning.run(),
        )

    async def stop(self, within: float) -> None:
        await asyncio.gather(self.runner.stop(within), self.dispatcher.stop(within))

    async def compute(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run work whose size a request chooses. Few threads bound the memory that it can take."""
        return await asyncio.wrap_future(self._request_threads.submit(work, *args, **kwargs))

    def readiness_errors(self) -> list[str]:
        """Why it is not ready: empty once a lab answers and the store works."""
        found = [lab.error for lab in self.labs.all if lab.error]
        found = found if len(found) == len(self.labs.all) else []
        lately = time.monotonic() - _STORE_TIMEOUT
        if self.runner.renewed_at is None:
            found.append("it is starting")
        elif self.runner.renewed_at < lately or self._checkpointer.failed_at > lately:
            found.append("the store cannot be written; the log has the cause")
        return found
