import asyncio
import os
import threading

from escd_verifier.runner.workers import Workers
from tests.support.processes import eventually


def test_replays_take_half_the_cores_and_a_live_step_waits_for_none(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    released, threads = threading.Event(), set()

    def replay():
        threads.add(threading.get_ident())
        return released.wait(60)

    async def run():
        workers = Workers()
        replays = [asyncio.create_task(workers.run(replay, replay=True)) for _ in range(20)]
        await asyncio.to_thread(eventually, lambda: len(threads) >= 2, timeout=30)
        await workers.run(released.set, replay=False)
        return await asyncio.gather(*replays)

    assert all(asyncio.run(run()))
    assert len(threads) == 2


def test_a_replay_waits_for_the_live_steps_under_way_and_for_no_later_one():
    first, later = threading.Event(), threading.Event()

    async def run():
        workers = Workers()
        steps = [
            asyncio.create_task(workers.run(work, replay=replay))
            for work, replay in (
                (lambda: first.wait(60), False),
                (lambda: (first.is_set(), later.set())[0], True),
                (lambda: later.wait(60), False),
            )
        ]
        await asyncio.sleep(0.2)
        first.set()
        return await asyncio.gather(*steps)

    assert asyncio.run(run()) == [True, True, True]
