"""When watches are committed.

An alarm or a change of status is committed at once. Plain progress can wait, since a replay from
the last checkpoint gives the same results; it is spread out so that writing stays cheap.
"""

import asyncio
import logging
import time
from collections.abc import Sequence

from escd_shared.database import Database
from escd_verifier.background import Wakeup, log_errors
from escd_verifier.runner.running import RunningMonitor
from escd_verifier.store import progress

log = logging.getLogger(__name__)

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.25, 5.0
_BYTES_A_SECOND = 1.5e6
_BYTES_A_COMMIT = 4e5
_ROW_COST_IN_BYTES = 15_000
_SPREAD_OVER = 0.75
"""The part of an interval within which watches that came due together are all committed."""


class Checkpointer:
    def __init__(self, database: Database, outbox_wakeup: Wakeup) -> None:
        self.failed_at = float("-inf")
        self._database = database
        self._outbox_wakeup = outbox_wakeup
        self._interval = _SHORTEST_INTERVAL
        self._writing: dict[RunningMonitor, asyncio.Task[None]] = {}

    def pace(self, watches: Sequence[RunningMonitor]) -> None:
        """Set the interval for all that this process runs."""
        seconds = sum(map(_cost, watches)) / _BYTES_A_SECOND
        self._interval = min(max(seconds, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)

    def commit_due(self, watches: Sequence[RunningMonitor], *, everything: bool = False) -> None:
        """Start the commits. Call it between steps; the watches read on while they are written."""
        changed = [w for w in watches if w.changed and not w.dropped and w not in self._writing]
        if urgent := [watch for watch in changed if watch.urgent or everything]:
            self._start(urgent)
        now = time.monotonic()
        ripe = [
            watch
            for watch in changed
            if max(watch.committed_at + self._interval, watch.deferred_until) <= now
            and watch not in self._writing
        ]
        ripe.sort(key=lambda watch: watch.committed_at)
        due, budget = [], _BYTES_A_COMMIT
        while ripe and budget > 0:
            due.append(ripe.pop(0))
            budget -= _cost(due[-1])
        if due:
            self._start(due)
        if ripe:
            # A commit in every step until all are done would add to the slowest alarms' delay.
            share = _BYTES_A_COMMIT / sum(map(_cost, watches))
            for watch in ripe:
                watch.deferred_until = now + _SPREAD_OVER * self._interval * share

    def is_unsettled(self, watch: RunningMonitor) -> bool:
        return not watch.dropped and (watch.changed or watch in self._writing)

    async def commit_all(self, watches: Sequence[RunningMonitor]) -> None:
        await self._written(watches)
        self.commit_due(watches, everything=True)
        await self._written(watches)

    async def _written(self, watches: Sequence[RunningMonitor]) -> None:
        if tasks := {self._writing[watch] for watch in watches if watch in self._writing}:
            await asyncio.wait(tasks)

    def _start(self, watches: list[RunningMonitor]) -> None:
        batch = [watch.take_progress() for watch in watches]
        task = asyncio.create_task(self._write(watches, batch))
        self._writing.update(dict.fromkeys(watches, task))

    async def _write(self, watches: list[RunningMonitor], batch: list[progress.Progress]) -> None:
        landed = None
        with log_errors("committing monitors"):
            landed = await asyncio.to_thread(progress.commit, self._database, batch)
        if landed is None:
            self.failed_at = time.monotonic()
        for watch, each, ok in zip(watches, batch, landed or [False] * len(batch), strict=True):
            del self._writing[watch]
            if not ok:
                # What is in memory is ahead of the store, so it is thrown away and loaded again.
                watch.dropped = True
            elif each.alarms or each.columns["status"] == "failed":
                log_events(each)
                self._outbox_wakeup.set()


def log_events(committed: progress.Progress) -> None:
    facts = {"monitor": committed.row.name, "stream": committed.row.stream}
    for alarm in committed.alarms:
        log.warning("alarm", extra=facts | {"alarm": alarm.id, "record": alarm.record})
    if committed.columns["status"] == "failed":
        log.error("monitor failed", extra=facts | {"reason": committed.columns["reason"]})


def _cost(watch: RunningMonitor) -> int:
    detector = watch.monitor.detector
    return detector.bets.nbytes + detector.tracks.nbytes + _ROW_COST_IN_BYTES
