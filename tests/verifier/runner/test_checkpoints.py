"""Which monitors are committed when: real ones, into a real store, on a made-up clock."""

import asyncio
import json
import time
from types import SimpleNamespace

import pytest

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared import batch
from escd_verifier.background import Wakeup
from escd_verifier.runner import checkpoints, running
from escd_verifier.runner.buffer import Span
from escd_verifier.runner.intervals import Intervals, Size
from escd_verifier.store import alarms, edits, incidents, leases, monitors, outbox, progress, tables
from escd_verifier.store.condition import Condition
from escd_verifier.store.listing import Filter
from tests.support.api import BROKEN, HEALTHY, findings, two_qubit_records

RECORDS = two_qubit_records(1, (HEALTHY, 1100), (BROKEN, 900))
QUIET, LOUD = {"pauli": "X1", "min": 0}, {"pauli": "Y0", "min": 0.5}


class Runner:
    """It reads 100 records a step, and a step takes 0.05 s."""

    def __init__(self, database, monkeypatch, observables, records=RECORDS, **options):
        self.database, self.at, self.running, self.records = database, 0, {}, records
        clock = SimpleNamespace(**vars(time) | {"monotonic": lambda: 1000 + self.at / 2000})
        for module in (checkpoints, running):
            monkeypatch.setattr(module, "time", clock)
        for name, own in observables.items():
            document = {"name": name, "stream": "s", "observables": own, "on_alarm": "track"}
            document |= options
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
        piece, live = self.records[self.at : self.at + 100], list(self.running.values())
        span = Span(self.at, piece, [batch.encode(piece, self.at)])
        for each in live:
            each.read(span, Snapshots(piece), span.stop_index)
        self.at += 100
        self.checkpointer.commit_due(live)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        return {name: row.cursor for name, row in self.rows().items()}

    def crash(self, name):
        """It goes on from what the store has."""
        old, stored = self.running[name], progress.stored(self.database, name)
        built = Monitor(old.monitor.spec, RECORDS.shape)
        built.restore(stored.state)
        parts = stored.last_batch, stored.incident_state
        self.running[name] = running.RunningMonitor(stored.row, old.lease, built, *parts)
        self.running[name].incidents.catch_up(self.database)
        self.at = built.cursor // 100 * 100

    def run(self, stop=2000):
        """The stored cursors after each step."""

        async def steps():
            return [await self.step() for _ in range(self.at, stop, 100)]

        return asyncio.run(steps())


# A side has 488 bytes, so 2,000 of them and two rows take 0.67 s at 1.5 MB/s.
@pytest.mark.parametrize(("sides", "stride"), [(1, 500), (1000, 1400)])
@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_plain_progress_waits_for_its_cost_and_an_alarm_does_not(
    database, monkeypatch, sides, stride
):
    runner = Runner(database, monkeypatch, {"quiet": [QUIET] * sides, "loud": [LOUD]})
    seen = runner.run()
    assert sorted({each["quiet"] for each in seen}) == list(range(100, 2001, stride))
    with database.read() as connection:
        (alarm,) = alarms.listed(connection, Filter())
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


FLICKER = two_qubit_records(1, *[(HEALTHY, 1500), (BROKEN, 400)] * 3, (HEALTHY, 1500))


def with_rare_states(database, monkeypatch, **options):
    monkeypatch.setattr(Intervals, "of_state", lambda *_: 1000)
    return Runner(database, monkeypatch, {"m": [LOUD]}, FLICKER, **options)


@pytest.mark.parametrize("options", [{}, {"on_alarm": "restart", "holdoff": 130}], ids=str)
def test_events_need_no_state_and_no_crash_repeats_or_loses_one(database, monkeypatch, options):
    runner, sent = with_rare_states(database, monkeypatch, **options), []
    monkeypatch.setattr(outbox, "enqueue", lambda _, events: sent.extend(events))
    lagging = 0
    # Some of the crashes come while it is still repeating itself.
    for stop in (1700, 1600, 1900, 3700, 3000, 5500, 6500, 5900):
        runner.run(stop)
        lagging += Condition.of(runner.rows()["m"]).unsaved_to > 0
        runner.crash("m")
    runner.run(len(FLICKER))
    asyncio.run(runner.checkpointer.commit_all([runner.running["m"]]))

    expected = escd.detect(FLICKER, {"observables": [LOUD], "on_alarm": "track"} | options)
    with database.read() as connection:
        found = alarms.listed(connection, Filter())
        spans = [(i.record, i.resolved_record) for i in incidents.listed(connection, Filter())]
    assert lagging >= 6 and len(found) == runner.rows()["m"].alarms >= 3
    assert findings(found) == findings(expected.alarms)
    assert spans == [(each.record, each.resolved_record) for each in expected.incidents]
    ends = [each.resolved_record for each in (*expected.alarms, *expected.incidents)]
    assert len(sent) == len(ends) + len([*filter(None, ends)])
    assert Condition.of(runner.rows()["m"]).unsaved_to == 0


def test_an_edit_gets_the_state_and_a_repeat_keeps_the_batch_of_its_events(database, monkeypatch):
    runner = with_rare_states(database, monkeypatch)
    runner.run(1900)
    anchor = progress.stored(database, "m").last_batch
    assert anchor.stop_index == runner.rows()["m"].cursor
    runner.crash("m")
    runner.run(1000)
    assert runner.running["m"].last_batch == anchor and runner.rows()["m"].cursor > 1500
    runner.run(3400)
    assert Condition.of(runner.rows()["m"]).unsaved_to > 1900
    edits.want_state(database, "m", wanted=True)
    runner.running["m"].state_is_wanted = edits.wanted_states(database) == {"m"}
    runner.run(3500)
    assert Condition.of(runner.rows()["m"]).unsaved_to == 0
    monkeypatch.setattr(edits, "_WANTED_SECONDS", 0)
    assert not edits.wanted_states(database)


@pytest.mark.parametrize("sizes", [[(2.8e6, 2052)], [(22e6, 20_931)], [(1e5, 200)] * 1000])
def test_states_are_written_within_the_budget(sizes):
    intervals = Intervals.of([Size(*each) for each in sizes])
    assert sum(2 * state / intervals.of_state(state) for state, _ in sizes) < 1e6
