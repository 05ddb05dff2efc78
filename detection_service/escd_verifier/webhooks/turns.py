"""Which deliveries go next. Each webhook has a line of its own, in which subjects take turns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sqlalchemy as sa

from escd_shared.database import Database
from escd_verifier import limits
from escd_verifier.store import attempts
from escd_verifier.store.tables import Row
from escd_verifier.webhooks.retries import Outcome


class Ended(NamedTuple):
    claimed: Row
    outcome: Outcome


@dataclass
class _Line:
    room: int = 1
    """For requests at once. It is more than one only while the last answer is a success."""

    under_way: set[str] = field(default_factory=set)
    waiting: list[str] = field(default_factory=list)
    """The subjects that have yet to get their turn in this round."""

    served: set[str] = field(default_factory=set)

    def begin_round(self, due: Sequence[str]) -> None:
        """Those that had a turn in the last round go last."""
        joining = [subject for subject in due if subject not in self.waiting]
        self.waiting += sorted(joining, key=self.served.__contains__)
        self.served = set()


class Turns:
    """Use it on one thread at a time."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lines: dict[str, _Line] = {}

    def take(self, ended: Sequence[Ended], *, more: bool = True) -> list[Row]:
        """Record the attempts that have ended and claim `more`, all in one transaction.

        If it fails, their claims run out and they are made again.
        """
        for claimed, outcome in ended:
            line = self._lines[claimed.webhook_id]
            line.under_way.remove(claimed.subject)
            line.room = limits.REQUESTS_AT_ONCE if outcome.delivered else 1
        taken = []
        with self._database.write() as connection:
            # Every verifier locks webhooks in one order, and before it claims, so none deadlocks.
            for claimed, outcome in sorted(ended, key=lambda each: each.claimed.webhook_id):
                attempts.record(connection, claimed, outcome)
            for webhook_id in attempts.webhooks_with_work(connection) if more else ():
                taken += self._claim(connection, webhook_id)
        for claimed in taken:
            self._lines[claimed.webhook_id].under_way.add(claimed.subject)
        self._lines = {key: line for key, line in self._lines.items() if line.under_way}
        return taken

    def _claim(self, connection: sa.Connection, webhook_id: str) -> list[Row]:
        """A subject has one delivery under way at most, so that its events stay in order."""
        line = self._lines.setdefault(webhook_id, _Line())
        taken, busy, renewed = [], set(line.under_way), False
        while len(busy) < line.room:
            subject = next((each for each in line.waiting if each not in busy), None)
            if subject is not None:
                line.waiting.remove(subject)
                if claimed := attempts.claim(connection, webhook_id, subject):
                    taken.append(claimed)
                    busy.add(subject)
                    line.served.add(subject)
            elif renewed:
                break
            else:
                line.begin_round(attempts.subjects_with_work(connection, webhook_id))
                renewed = True
        return taken
