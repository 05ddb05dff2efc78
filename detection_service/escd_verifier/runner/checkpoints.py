"""When watches are committed.

An alarm or a change of status is committed at once. Plain progress can wait, since a replay from
the last checkpoint gives the same results; it is spread out so that writing stays cheap.
"""

import asyncio
import logging
import time
from collections.abc import Sequence

from escd_shared.database import Database
from escd_verifier.chores import Bell, surviving
from escd_verifier.runner.watch import Watch
from escd_verifier.store import progress

log = logging.getLogger(__name__)

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.25, 5.0
_BYTES_A_SECOND = 3e6
_BYTES_A_COMMIT = 1e6
_ROW_COST_IN_BYTES = 15_000


class Checkpointer:
    def __init__(self, database: Database, outbox_bell: Bell) -> None:
        self.failed_at = float("-inf")
        self._database = database
        self._outbox_bell = outbox_bell
        self._interval = _SHORTEST_INTERVAL

    def pace(self, watches: Sequence[Watch]) -> None:
        """Set the interval for all that this process runs."""
        seconds = sum(map(_cost, watches)) / _BYTES_A_SECOND
        self._interval = min(max(seconds, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)

    async def commit_due(self, watches: Sequence[Watch], *, everything: bool = False) -> None:
        changed = [watch for watch in watches if watch.changed and not watch.dropped]
        if urgent := [watch for watch in changed if watch.urgent or everything]:
            await self._commit(urgent)
            self._outbox_bell.ring()
        due, ripe_before, budget = [], time.monotonic() - self._interval, _BYTES_A_COMMIT
        for watch in sorted(set(changed) - set(urgent), key=lambda watch: watch.committed_at):
            if watch.committed_at > ripe_before or budget <= 0:
                break
            due.append(watch)
            budget -= _cost(watch)
        if due:
            await self._commit(due)

    async def _commit(self, watches: list[Watch]) -> None:
        landed = None
        with surviving("committing monitors"):
            landed = await asyncio.to_thread(self._write, watches)
        if landed is None:
            self.failed_at = time.monotonic()
        # What is in memory is now ahead of the store, so it is thrown away and loaded again.
        for watch, ok in zip(watches, landed or [False] * len(watches), strict=True):
            watch.dropped |= not ok

    def _write(self, watches: list[Watch]) -> list[bool]:
        batch = [watch.take_progress() for watch in watches]
        landed = progress.commit(self._database, batch)
        for each, ok in zip(batch, landed, strict=True):
            if ok:
                log_news(each)
        return landed


def log_news(committed: progress.Progress) -> None:
    facts = {"monitor": committed.row.name, "stream": committed.row.stream}
    for alarm in committed.alarms:
        log.warning("alarm", extra=facts | {"alarm": alarm.id, "record": alarm.record})
    if committed.columns["status"] == "failed":
        log.error("monitor failed", extra=facts | {"reason": committed.columns["reason"]})


def _cost(watch: Watch) -> int:
    detector = watch.monitor.detector
    return detector.bets.nbytes + detector.tracks.nbytes + _ROW_COST_IN_BYTES
