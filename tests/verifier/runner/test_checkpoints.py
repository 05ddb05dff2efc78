"""Which monitors are committed when, on a made-up clock."""

import asyncio
from collections import defaultdict
from types import SimpleNamespace

from escd_verifier.background import Wakeup
from escd_verifier.runner import checkpoints


class MovingMonitor:
    """One of 100 bounds, which reads new records in every step."""

    changed, dropped, urgent = True, False, False
    committed_at = 0.0
    monitor = SimpleNamespace(detector=SimpleNamespace(statistics=SimpleNamespace(nbytes=32_000)))

    def take_progress(self, whole):
        self.committed_at, self.urgent = checkpoints.time.monotonic(), False
        return SimpleNamespace(
            running=self, alarms=[], resolutions=[], columns={"status": "watching"}
        )


def test_plain_progress_waits_for_the_interval_and_an_alarm_does_not(monkeypatch):
    steps, commits = [0], defaultdict(list)
    clock = SimpleNamespace(monotonic=lambda: 1000 + steps[0] / 20)
    monkeypatch.setattr(checkpoints, "time", clock)

    def commit(_database, batch):
        for each in batch:
            commits[each.running].append(steps[0])
        return [True] * len(batch)

    monkeypatch.setattr(checkpoints.progress, "commit", commit)
    monitors = [MovingMonitor() for _ in range(100)]

    async def run():
        checkpointer = checkpoints.Checkpointer(None, Wakeup())
        checkpointer.set_interval(monitors)
        for steps[0] in range(400):
            monitors[-1].urgent = steps[0] == 1
            checkpointer.commit_due(monitors)
            await checkpointer._written(monitors)

    asyncio.run(run())
    # 4.7 MB of state at 1.5 MB/s is 3.13 s, or 63 steps.
    assert commits.pop(monitors[-1])[:3] == [0, 1, 64]
    assert [own[:3] for own in commits.values()] == [[0, 63, 126]] * 99
