"""Subscriptions in this process, on a real lab and a real store."""

import asyncio
import json
import time

from escd_core.monitor.spec import MonitorSpec
from escd_shared.address import Address
from escd_shared.client import Credentials
from escd_verifier.background import Wakeup
from escd_verifier.runner.checkpoints import Checkpointer
from escd_verifier.runner.labs import Labs
from escd_verifier.runner.loading import load_monitor
from escd_verifier.runner.subscription import Context, Subscription
from escd_verifier.runner.workers import Workers
from escd_verifier.store import leases, monitors, open_store
from tests.support.api import OBSERVABLES, describe
from tests.support.processes import eventually


def slowed(feed):
    def feed_slowly(snapshots, *rest):
        until = time.thread_time() + 0.05 * min(len(snapshots.records), 10)
        while time.thread_time() < until:
            pass
        return feed(snapshots, *rest)

    return feed_slowly


def test_a_monitor_that_cannot_keep_up_falls_behind_alone(lab, stream, tmp_path):
    database, monitor = (
        open_store(str(tmp_path), "me"),
        {"stream": stream, "observables": OBSERVABLES},
    )
    position = monitors.StartPosition("0", describe(lab, stream).uuid, 0)
    for name in ("light", "slow"):
        spec = MonitorSpec(name=name, **monitor)
        monitors.register(
            database,
            name,
            spec,
            json.dumps(monitor),
            monitors.Description.of(spec, []),
            position,
            [],
        )

    async def run():
        labs = Labs([Address.parse(lab.address, "lab")], Credentials())
        while labs.all[0].error:
            await labs.refresh()
        held = leases.renew(database, "me")
        light, slow = (load_monitor(database, labs, k, held[k], None) for k in ("light", "slow"))
        slow.warm_up()
        slow.warm_up, slow.monitor.feed = lambda: None, slowed(slow.monitor.feed)
        context = Context(database, labs, Checkpointer(database, Wakeup()), Workers(), 30)
        Subscription(context, [light, slow])
        await asyncio.to_thread(eventually, lambda: light.monitor.cursor == 1000)
        assert len(context.subscriptions) == 2
        assert slow.active and slow.monitor.cursor < 1000
        context.stopping = True
        await asyncio.gather(*(each.task for each in context.subscriptions))

    asyncio.run(run())
    database.close()
