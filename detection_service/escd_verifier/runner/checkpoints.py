"""When running monitors are committed.

An alarm or a change of status is committed at once. Plain progress and the detector's state can
wait, since a replay from the last state gives the same results. In case the records for that are
pruned, the changes to its ranges, alarms and incidents go with each alarm.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Sequence

from sqlalchemy.exc import DataError, IntegrityError, NoResultFound, SQLAlchemyError

from escd_shared.database import Database, cause_of
from escd_verifier.background import Wakeup, log_errors
from escd_verifier.runner.intervals import Intervals, Size
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.store import progress

log = logging.getLogger(__name__)

_REFUSALS = DataError, IntegrityError, NoResultFound, OverflowError, ValueError
"""These come from what is written, and not from a store that is away or full."""


class Checkpointer:
    def __init__(self, database: Database, outbox_wakeup: Wakeup) -> None:
        self.failed_at = float("-inf")
        self._database = database
        self._outbox_wakeup = outbox_wakeup
        self._intervals = Intervals()
        self._writing: dict[RunningMonitor, asyncio.Task[None]] = {}

    def set_interval(self, monitors: Iterable[RunningMonitor]) -> None:
        """`monitors` are all that this process runs."""
        self._intervals = Intervals.of(
            [Size(each.state_bytes, len(each.monitor.index_of)) for each in monitors]
        )

    def commit_due(self, monitors: Sequence[RunningMonitor], *, everything: bool = False) -> None:
        """Start a commit. Call it between steps; the monitors read on while it is written."""
        # With no intervals, all that is not yet stored is due.
        intervals = None if everything else self._intervals
        due = [
            each
            for each in monitors
            if not each.dropped and each not in self._writing and each.is_due(intervals)
        ]
        if due:
            batch = [each.take_progress(intervals) for each in due]
            self._writing.update(dict.fromkeys(due, asyncio.create_task(self._write(due, batch))))

    def is_uncommitted(self, running: RunningMonitor) -> bool:
        return not running.dropped and (running.changed or running in self._writing)

    async def commit_all(self, monitors: Sequence[RunningMonitor]) -> None:
        await self._written(monitors)
        self.commit_due(monitors, everything=True)
        await self._written(monitors)

    async def _written(self, monitors: Sequence[RunningMonitor]) -> None:
        if tasks := {self._writing[each] for each in monitors if each in self._writing}:
            await asyncio.wait(tasks)

    async def _write(self, monitors: list[RunningMonitor], batch: list[progress.Progress]) -> None:
        landed = None
        with log_errors("committing monitors"):
            landed = await asyncio.to_thread(self._commit, batch)
        if landed is None:
            self.failed_at = time.monotonic()
        for running, each, done in zip(monitors, batch, landed or [None] * len(batch), strict=True):
            del self._writing[running]
            # If not, what is in memory is ahead of the store, so it is thrown away.
            running.dropped |= done is not each
            if done and done.has_events:
                log_events(done)
                self._outbox_wakeup.set()

    def _commit(
        self, batch: list[progress.Progress], alone: bool = False
    ) -> list[progress.Progress | None]:
        """What landed for each. One that the store will always refuse fails, and it alone."""
        try:
            landed = progress.commit(self._database, batch)
        except _REFUSALS as error:
            if not alone:
                return [self._commit([each], alone=True)[0] for each in batch]
            cause = cause_of(error) if isinstance(error, SQLAlchemyError) else repr(error)
            batch = [batch[0].failed(f"the store refused its results ({cause}); reset it")]
            landed = progress.commit(self._database, batch)
        return [each if ok else None for each, ok in zip(batch, landed, strict=True)]


def log_events(committed: progress.Progress) -> None:
    facts = {"monitor": committed.row.name, "stream": committed.row.stream}
    for alarm in committed.alarms:
        log.warning("alarm", extra=facts | {"alarm": alarm.id, "record": alarm.record})
    for ended in committed.resolutions:
        log.info("alarm resolved", extra=facts | {"alarm": ended.id, "record": ended.record})
    for kind, record, incident in committed.updates:
        if kind:
            own = {"incident": incident.id, "record": record, "summary": incident.summary}
            log.info(f"incident {kind}", extra=facts | own)
    if gap := committed.missed:
        log.warning("records missed", extra=facts | {"start": gap.start, "stop": gap.stop})
    if committed.columns["status"] == "failed":
        log.error("monitor failed", extra=facts | {"reason": committed.columns["reason"]})
