"""Empties the outbox. Each attempt is a task of its own, so a dead receiver delays no other."""

import asyncio
import logging
from functools import partial

from escd_shared.database import Database
from escd_verifier import metrics
from escd_verifier.background import Wakeup, log_errors
from escd_verifier.store import digests, outbox
from escd_verifier.store.retries import Outcome
from escd_verifier.store.tables import Row
from escd_verifier.webhooks.digest import write_digest
from escd_verifier.webhooks.scheduler import Attempt, Scheduler
from escd_verifier.webhooks.sender import Sender

log = logging.getLogger(__name__)

_POLL = 0.25
_TRIM_EVERY = 10.0


class Dispatcher:
    def __init__(self, database: Database, sender: Sender, public_url: str) -> None:
        self.wakeup = Wakeup()
        self._database = database
        self._sender = sender
        self._write_digest = partial(write_digest, public_url)
        self._scheduler = Scheduler(database)
        self._attempts: set[asyncio.Task[Attempt]] = set()
        self._stopping = False
        self._stopped = Wakeup()

    async def run(self) -> None:
        trimming = asyncio.create_task(self._trim())
        digesting = asyncio.create_task(self._queue_digests())
        while self._attempts or not self._stopping:
            await self.wakeup.wait(_POLL)
            with log_errors("dispatching deliveries"):
                await self._dispatch()
        trimming.cancel()
        digesting.cancel()
        self._stopped.set()

    async def stop(self, within: float) -> None:
        """Attempts under way may finish. One that cannot is made again after the next start."""
        self._stopping = True
        self.wakeup.set()
        await self._stopped.wait(within)

    async def _trim(self) -> None:
        while True:
            await asyncio.sleep(_TRIM_EVERY)
            with log_errors("trimming the delivery log"):
                await asyncio.to_thread(outbox.trim, self._database)

    async def _queue_digests(self) -> None:
        while True:
            await asyncio.sleep(_POLL)
            with log_errors("writing digests"):
                if await asyncio.to_thread(digests.queue_due, self._database, self._write_digest):
                    self.wakeup.set()

    async def _dispatch(self) -> None:
        done = {task for task in self._attempts if task.done()}
        self._attempts -= done
        ended = [task.result() for task in done]
        for claimed in await asyncio.to_thread(
            self._scheduler.record_and_claim, ended, more=not self._stopping
        ):
            task = asyncio.create_task(self._attempt(claimed))
            task.add_done_callback(lambda _: self.wakeup.set())
            self._attempts.add(task)

    async def _attempt(self, claimed: Row) -> Attempt:
        outcome = Outcome(error="the verifier could not send it; its log has the cause")
        with log_errors("delivering a webhook"):
            message = claimed.url, claimed.secret, claimed.id, claimed.body
            outcome = await self._sender.send(*message, is_slack=claimed.format == "slack")
        metrics.ATTEMPTS.labels("delivered" if outcome.delivered else "failed").inc()
        if not outcome.delivered:
            facts = {"webhook": claimed.webhook_id, "delivery": claimed.id, "cause": outcome.error}
            log.warning("delivery attempt failed", extra=facts)
        return Attempt(claimed, outcome)
