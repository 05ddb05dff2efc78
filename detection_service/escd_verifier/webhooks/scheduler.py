"""Which deliveries go next. Each webhook has its own queue, round-robin over subjects."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier import limits
from escd_verifier.store import attempts
from escd_verifier.store.retries import Outcome
from escd_verifier.store.tables import Row, now

log = logging.getLogger(__name__)


class Attempt(NamedTuple):
    claimed: Row
    outcome: Outcome


@dataclass
class _Queue:
    concurrency: int = 1
    """Requests at once. It is more than one only while the last answer is a success."""

    in_flight: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    """The subjects that have yet to be served in this cycle."""

    served: set[str] = field(default_factory=set)

    def begin_cycle(self, due: Sequence[str]) -> None:
        """Those that were served in the last cycle go last."""
        joining = [subject for subject in due if subject not in self.waiting]
        self.waiting += sorted(joining, key=self.served.__contains__)
        self.served = set()


class Scheduler:
    """Use it on one thread at a time."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._queues: dict[str, _Queue] = {}
        self._time: float | None = None

    def record_and_claim(self, ended: Sequence[Attempt], *, more: bool = True) -> list[Row]:
        """Record the attempts that have ended and claim `more`, all in one transaction.

        If it fails, their claims run out and they are made again.
        """
        for claimed, outcome in ended:
            queue = self._queues[claimed.webhook_id]
            queue.in_flight.remove(claimed.subject)
            overlaps = outcome.delivered and claimed.format != "slack"
            queue.concurrency = limits.REQUESTS_AT_ONCE if overlaps else 1
        self._allow_for_a_clock_step()
        if not ended and not (more and self._has_work()):
            return []
        claims = []
        with self._database.write() as connection:
            # Every verifier locks webhooks in one order, and before it claims, so none deadlocks.
            for claimed, outcome in sorted(ended, key=lambda each: each.claimed.webhook_id):
                attempts.record(connection, claimed, outcome)
            for webhook_id in attempts.webhooks_with_work(connection) if more else ():
                claims += self._claim(connection, webhook_id)
        for claimed in claims:
            self._queues[claimed.webhook_id].in_flight.add(claimed.subject)
        # A cycle outlasts a pause, or the subject with the oldest backlog would always go first.
        # So does a success, or one slow answer would hold up every other subject.
        self._queues = {
            key: q
            for key, q in self._queues.items()
            if q.in_flight or q.waiting or q.concurrency > 1
        }
        return claims

    def _allow_for_a_clock_step(self) -> None:
        """Waits are stored as times, so a step back would add its own length to each."""
        with self._database.read() as connection:
            latest = attempts.latest_time(connection) if self._time is None else self._time
            time = now(connection)
        if time < latest:
            with self._database.write() as connection:
                attempts.bring_forward(connection, latest - time)
            log.warning("the clock went back", extra={"seconds": round(latest - time, 3)})
        self._time = time

    def _has_work(self) -> bool:
        """Asked without the write lock, which monitors need for their alarms."""
        with self._database.read() as connection:
            for webhook_id in attempts.webhooks_with_work(connection):
                queue = self._queues.get(webhook_id, _Queue())
                if len(queue.in_flight) < queue.concurrency:
                    subjects = attempts.subjects_with_work(connection, webhook_id)
                    if not queue.in_flight.issuperset(subjects):
                        return True
        return False

    def _claim(self, connection: sa.Connection, webhook_id: str) -> list[Row]:
        """A subject has one delivery in flight at most, so that its events stay in order."""
        queue = self._queues.setdefault(webhook_id, _Queue())
        claims, busy, renewed = [], set(queue.in_flight), False
        while len(busy) < queue.concurrency:
            subject = next((each for each in queue.waiting if each not in busy), None)
            if subject is not None:
                queue.waiting.remove(subject)
                if claimed := attempts.claim(connection, webhook_id, subject):
                    claims.append(claimed)
                    busy.add(subject)
                    queue.served.add(subject)
            elif renewed:
                break
            else:
                queue.begin_cycle(attempts.subjects_with_work(connection, webhook_id))
                renewed = True
        return claims
