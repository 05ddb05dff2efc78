"""Which watches are committed when, on a made-up clock."""

import asyncio
from collections import defaultdict
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from escd_verifier.background import Wakeup
from escd_verifier.runner import checkpoints


class MovingWatch:
    """One of 100 bounds, which reads new records in every step."""

    changed, dropped, urgent = True, False, False
    committed_at = deferred_until = 0.0
    monitor = SimpleNamespace(detector=SimpleNamespace(bets=np.zeros(1600), tracks=np.zeros(2400)))

    def take_progress(self):
        self.committed_at, self.urgent = checkpoints.time.monotonic(), False
        return SimpleNamespace(watch=self, alarms=[], columns={"status": "watching"})


def test_plain_commits_are_spread_out_and_an_alarm_waits_for_none(monkeypatch):
    steps, commits = [0], defaultdict(list)
    clock = SimpleNamespace(monotonic=lambda: 1000 + steps[0] / 20)
    monkeypatch.setattr(checkpoints, "time", clock)

    def commit(_database, batch):
        for each in batch:
            commits[each.watch].append(steps[0])
        return [True] * len(batch)

    monkeypatch.setattr(checkpoints.progress, "commit", commit)
    watches = [MovingWatch() for _ in range(100)]

    async def run():
        checkpointer = checkpoints.Checkpointer(None, Wakeup())
        checkpointer.pace(watches)
        for steps[0] in range(400):
            watches[-1].urgent = steps[0] == 1
            checkpointer.commit_due(watches)
            await checkpointer._written(watches)

    asyncio.run(run())
    assert commits.pop(watches[-1])[0] == 1
    for own in commits.values():
        assert max(np.diff([0, *own, 400])) <= 70
    busy = sorted({step for own in commits.values() for step in own})
    assert sum(later - earlier == 1 for earlier, later in pairwise(busy)) < len(busy) / 10
