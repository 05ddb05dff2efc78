"""The clock by which batches age: it runs while a lab does, and never steps.

By the wall clock, one wrong date would make every batch old enough to prune. A lab cannot tell
such a jump from time that it was down, so neither counts.
"""

import time

import sqlalchemy as sa

from escd_lab.archive import tables

_stored = tables.running_time.c.now


class RunningTime:
    """In nanoseconds. It started as the wall clock, so the stamps of format 1 compare with it."""

    def __init__(self, connection: sa.Connection) -> None:
        self._offset: int = (
            connection.execute(sa.select(_stored)).scalar_one() - time.monotonic_ns()
        )

    def now(self) -> int:
        return self._offset + time.monotonic_ns()

    def save(self, connection: sa.Connection) -> None:
        """After a crash, the time since the last save only does not count."""
        now = self.now()
        connection.execute(tables.running_time.update().where(_stored < now).values(now=now))
