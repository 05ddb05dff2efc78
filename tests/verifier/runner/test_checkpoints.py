"""Which monitors are committed when: real ones, into a real store, on a made-up clock."""

import asyncio
import json
import time
from types import SimpleNamespace

import pytest

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared import batch
from escd_verifier.background import Wakeup
from escd_verifier.runner import checkpoints, running
from escd_verifier.runner.buffer import Span
from escd_verifier.store import alarms, leases, monitors, progress, tables
from escd_verifier.store.listing import Filter
from tests.support.api import BROKEN, HEALTHY, two_qubit_records

RECORDS = two_qubit_records(1, (HEALTHY, 1100), (BROKEN, 900))
QUIET, LOUD = {"pauli": "X1", "min": 0}, {"pauli": "Y0", "min": 0.5}


class Runner:
    """It reads 100 records a step, and a step takes 0.05 s."""

    def __init__(self, database, monkeypatch, observables):
        self.database, self.at, self.running = database, 0, {}
        clock = SimpleNamespace(**vars(time) | {"monotonic": lambda: 1000 + self.at / 2000})
        for module in (checkpoints, running):
            monkeypatch.setattr(module, "time", clock)
        for name, own in observables.items():
            document = {"name": name, "stream": "s", "observables": own, "on_alarm": "track"}
            spec, position = MonitorSpec(**document), monitors.StartPosition("0", "uuid", 0)
            described = monitors.Description.of(spec, [])
            monitors.register(database, name, spec, json.dumps(document), described, position, [])
            lease = leases.renew(database, "me")[name]
            built, row = Monitor(spec, RECORDS.shape), progress.held(database, name, lease)
            self.running[name] = running.RunningMonitor(row, lease, built, None)
        self.checkpointer = checkpoints.Checkpointer(database, Wakeup())
        self.checkpointer.set_interval(self.running.values())

    def rows(self):
        with self.database.read() as connection:
            return {row.name: row for row in monitors.listed(connection)}

    async def step(self):
        piece, live = RECORDS[self.at : self.at + 100], list(self.running.values())
        span = Span(self.at, piece, [batch.encode(piece, self.at)])
        for each in live:
            each.read(span, Snapshots(piece), span.stop_index)
        self.at += 100
        self.checkpointer.commit_due(live)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        return {name: row.cursor for name, row in self.rows().items()}

    def run(self):
        """The stored cursors after each step."""

        async def steps():
            return [await self.step() for _ in range(len(RECORDS) // 100)]

        return asyncio.run(steps())


# A side has 456 bytes, so 2,000 of them and two rows take 0.63 s at 1.5 MB/s.
@pytest.mark.parametrize(("sides", "stride"), [(1, 500), (1000, 1300)])
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_plain_progress_waits_for_its_cost_and_an_alarm_does_not(
    database, monkeypatch, sides, stride
):
    runner = Runner(database, monkeypatch, {"quiet": [QUIET] * sides, "loud": [LOUD]})
    seen = runner.run()
    assert sorted({each["quiet"] for each in seen}) == list(range(100, 2001, stride))
    with database.read() as connection:
        (alarm,) = alarms.listed(connection, Filter(), None, None, False)
    step = alarm.record // 100
    assert seen[step]["loud"] == 100 * (step + 1) > seen[step]["quiet"]


def test_a_commit_that_the_store_will_always_refuse_fails_that_monitor_alone(database, monkeypatch):
    runner = Runner(database, monkeypatch, {"sound": [LOUD], "clashing": [LOUD]})
    # They now raise alarms with the same id, in the same transaction.
    runner.running["clashing"].row = SimpleNamespace(
        **runner.rows()["clashing"]._asdict() | {"run": runner.rows()["sound"].run}
    )
    runner.run()
    sound, clashing = runner.rows().values()
    assert (sound.status, sound.alarms, sound.cursor > 1500) == ("waiting", 1, True)
    assert (clashing.status, clashing.alarms, clashing.cursor < 1200) == ("failed", 0, True)
    assert clashing.reason.startswith("the store refused its results")
    assert runner.checkpointer.failed_at < 0


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_a_store_that_cannot_be_written_fails_no_monitor(database, monkeypatch):
    runner = Runner(database, monkeypatch, {"m": [LOUD]})
    with database.write() as connection:
        tables.checkpoints.drop(connection)
    runner.run()
    assert (runner.rows()["m"].status, runner.running["m"].dropped) == ("waiting", True)
    assert runner.checkpointer.failed_at > 0
