"""Empties the outbox. Each webhook has a task of its own, so a dead receiver delays no other."""

import asyncio
import logging
import time

from escd_shared.database import Database
from escd_verifier import metrics
from escd_verifier.chores import Bell, surviving
from escd_verifier.store import attempts, outbox
from escd_verifier.store.tables import Row
from escd_verifier.webhooks.retries import Outcome
from escd_verifier.webhooks.sender import Sender

log = logging.getLogger(__name__)

_POLL = 0.25
_TRIM_EVERY = 10.0


class Dispatcher:
    def __init__(self, database: Database, sender: Sender) -> None:
        self.bell = Bell()
        self._database = database
        self._sender = sender
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._busy_when_seen: set[str] = set()
        self._stopping = False

    async def run(self) -> None:
        trimmed_at = time.monotonic()
        while not self._stopping:
            with surviving("reading the outbox"):
                for webhook_id in await asyncio.to_thread(
                    attempts.webhooks_with_work, self._database
                ):
                    if webhook_id in self._tasks:
                        self._busy_when_seen.add(webhook_id)
                    else:
                        self._tasks[webhook_id] = asyncio.create_task(self._drain(webhook_id))
                if time.monotonic() > trimmed_at + _TRIM_EVERY:
                    trimmed_at = time.monotonic()
                    await asyncio.to_thread(outbox.trim, self._database)
            await self.bell.wait(_POLL)

    async def stop(self, within: float) -> None:
        """Attempts under way may finish. One that cannot is made again after the next start."""
        self._stopping = True
        if self._tasks:
            await asyncio.wait(self._tasks.values(), timeout=within)

    async def _drain(self, webhook_id: str) -> None:
        with surviving("delivering a webhook"):
            served: set[str] = set()
            while served := await self._serve_each_subject(webhook_id, last=served):
                pass
            if webhook_id in self._busy_when_seen:
                # That work may have come in after this task's last look.
                self.bell.ring()
        self._busy_when_seen.discard(webhook_id)
        del self._tasks[webhook_id]

    async def _serve_each_subject(self, webhook_id: str, last: set[str]) -> set[str]:
        """One delivery each, so that no monitor waits for another's backlog.

        Returns the subjects that were served, or none if the webhook must rest.
        """
        database, served = self._database, set()
        subjects = await asyncio.to_thread(attempts.subjects_with_work, database, webhook_id)
        for subject in sorted(subjects, key=last.__contains__):
            if self._stopping:
                break
            if claimed := await asyncio.to_thread(attempts.claim, database, webhook_id, subject):
                if (await self._attempt(claimed)).pause:
                    return set()
                served.add(subject)
        return served

    async def _attempt(self, claimed: Row) -> Outcome:
        outcome = await self._sender.send(claimed.url, claimed.secret, claimed.id, claimed.body)
        metrics.ATTEMPTS.labels("delivered" if outcome.delivered else "failed").inc()
        if not outcome.delivered:
            facts = {"webhook": claimed.webhook_id, "delivery": claimed.id, "cause": outcome.error}
            log.warning("delivery attempt failed", extra=facts)
        await asyncio.to_thread(attempts.record, self._database, claimed, outcome)
        return outcome
