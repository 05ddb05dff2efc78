"""What a chat channel is told and when, tested on the store with no receiver."""

import json
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import pytest

from escd_core.monitor.alarm import Alarm, Suspect
from escd_core.monitor.spec import MonitorSpec
from escd_shared.layout import Layout
from escd_verifier.store import (
    alarms,
    digests,
    events,
    monitors,
    open_store,
    outbox,
    progress,
    retries,
    webhooks,
)
from escd_verifier.store.retries import Outcome
from escd_verifier.webhooks.digest import DigestWriter
from escd_verifier.webhooks.scheduler import Attempt, Scheduler
from tests.support import chips
from tests.support.api import OBSERVABLES

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
WRITER = DigestWriter("https://escd.example", lambda _uuid: Layout((40, 41, 42)))


class Channel:
    """Monitors, a Slack-style webhook, and a verifier that can be replaced."""

    def __init__(self, database, names=("chip",), on_alarm="track"):
        self.database, self.scheduler = database, Scheduler(database)
        self.webhook = webhooks.create(database, "http://127.0.0.1/", None, "slack").id
        for name in names:
            spec = MonitorSpec(name=name, stream="fez", observables=OBSERVABLES, on_alarm=on_alarm)
            where = monitors.Description.of(spec, []), monitors.StartPosition("0", "uuid", 900)
            monitors.register(database, name, spec, "{}", *where, [])

    def fire(self, *labels, monitor="chip", side="min", **fields):
        same = {"stream": "fez", "record": 700, "log_statistic": 21, "changepoint": 600}
        same |= {"monitor": monitor, "measured_at": NOON, "raised_at": NOON, "tracked": True}
        raised = []
        for label in labels:
            guess = {"share": 1, "estimate": 0.41234, "changepoint": 600}
            qubits = re.findall(r"\d+", label)
            suspect = Suspect(observable=label, side=side, qubits=qubits, **guess)
            raised.append(Alarm(id=uuid.uuid4().hex, suspects=[suspect], **same | fields))
        with self.database.write() as connection:
            alarms.add(connection, monitor, raised)
            outbox.enqueue(connection, [events.alarm_raised(each) for each in raised])
        return [each.id for each in raised]

    def resolve(self, ids, cause="recovery"):
        with self.database.write() as connection:
            alarms.close(connection, monitors.named(connection, "chip"), cause, ids)

    def send(self, status=200):
        digests.queue_due(self.database, WRITER)
        claims = self.scheduler.record_and_claim([])
        self.scheduler.record_and_claim([Attempt(c, Outcome(status)) for c in claims], more=False)
        return claims

    def over(self, seconds, clock, status=200):
        """(seconds since the start, delivery) of each request."""
        sent = []
        for second in range(seconds):
            sent += [(second, claim) for claim in self.send(status)]
            clock.time += 1
        return sent


def text(delivery):
    return re.sub(r"At \d{4}-.* UTC,", "At TIME,", json.loads(delivery.body)["text"])


def test_the_first_goes_at_once_and_the_rest_together_30_s_later(database, clock):
    channel = Channel(database)
    everything = webhooks.create(database, "http://127.0.0.1/", ["chip"], "json").id
    first, edited = channel.fire("Y1", "Z1")
    digests.queue_due(database, WRITER)
    with database.read() as connection:
        assert len(outbox.listed(connection, everything, None, 9, False)) == 2
    webhooks.delete(database, everything)
    assert "qubit 1 (device 41): Y1 too low (about 0.412), Z1" in text(*channel.send())

    channel.fire("X0 X1", "X0", replayed=True)
    for _ in range(3):
        channel.resolve(channel.fire("Z2", side="max"))
    channel.resolve(channel.fire("X2"))
    channel.fire("X2")
    channel.resolve([first])
    channel.resolve([edited], "edit")
    [(second, delivery)] = channel.over(70, clock)
    assert second == 30
    assert text(delivery).splitlines() == [
        "escd alarm: chip on fez, 7 alarms, the first at record 700, "
        "measured 2026-03-01 12:00:00 UTC.",
        "Of these alarms, 2 came from a replay of earlier records.",
        "Fired:",
        "• qubit 0 (device 40): X0 too low (about 0.412)",
        "• pair 0-1 (device 40-41): X0 X1 too low (about 0.412)",
        "Flickered:",
        "• qubit 2 (device 42): Z2 too high (3 times, back in range), "
        "X2 too low (2 times, still firing)",
        "Ended by the edit, not by a recovery:",
        "• qubit 1 (device 41): Z1",
        "Resolved:",
        "• qubit 1 (device 41): Y1",
        "At TIME, 3 alarms are firing (record 900), on qubit 0 (device 40), qubit 2 (device 42), "
        "pair 0-1 (device 40-41).",
        "https://escd.example/#monitor=chip",
    ]

    monitors.delete(database, progress.stored(database, "chip").row)
    lines = text(*channel.send()).splitlines()
    assert lines[0] == "escd: chip on fez, 3 alarms ended."
    assert lines[-1] == "At TIME, the monitor no longer exists."


@pytest.fixture
def sqlite(tmp_path):
    with closing(open_store(str(tmp_path), "one")) as database:
        yield database


def test_a_warm_fridge_is_one_short_message(sqlite, clock):
    channel, labels = Channel(sqlite), list(chips.values(chips.healthy()))
    channel.fire(*labels)
    [(_, delivery)] = channel.over(35, clock)
    assert len(labels) > 2000
    assert len(text(delivery)) < 1500
    assert f"{len(labels):,} alarms are firing" in text(delivery)
    assert f"Fired, on 156 qubits and {len(chips.EDGES)} pairs:" in text(delivery)


def test_names_stay_text_and_long_ones_fit(sqlite):
    name = "<!here> &#?" + "&" * 189
    channel = Channel(sqlite, [name], "restart")
    labels = [f"<@U> {q} {letter}" + "&" * 190 for q in range(20) for letter in "abcd"]
    channel.fire(*labels * 2, monitor=name, tracked=False, replayed=True)
    [delivery] = channel.send()
    assert not set("<>") & set(text(delivery))
    assert len(text(delivery)) < 4500
    assert "(about 0.412, 2 times)" in text(delivery)
    assert "This is from a replay" in text(delivery)
    assert "nothing is firing" not in text(delivery)
    assert text(delivery).endswith("#monitor=%3C%21here%3E%20%26%23%3F" + "%26" * 189)


def test_other_monitors_and_failures_are_not_held_back(sqlite, clock):
    channel = Channel(sqlite, ["chip", "other"])
    channel.fire("X0")
    channel.over(1, clock)
    channel.fire("X1")
    channel.fire("X2", monitor="other")
    with sqlite.write() as connection:
        outbox.enqueue(connection, [events.monitor_failed("chip", "fez", 5, "pruned")])
    sent = {(each.subject, each.type): second for second, each in channel.over(35, clock)}
    assert sent.pop(("chip", "alarm.digest")) == 29
    assert sent.keys() == {("chip", "monitor.failed"), ("other", "alarm.digest")}
    assert max(sent.values()) == 1


def test_an_outage_keeps_the_message_and_ends_in_one_more(sqlite, clock):
    channel, refused = Channel(sqlite), []
    for qubit in range(8):
        channel.fire(f"X{qubit}")
        refused += [each for _, each in channel.over(40, clock, 500)]
    (retried_at, retried), (next_at, following) = channel.over(100, clock)
    assert {(each.id, each.body) for each in refused} == {(retried.id, retried.body)}
    assert (retried_at <= 30, next_at - retried_at) == (True, 30)
    assert "7 alarms, the first" in text(following)


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize(("step", "wait"), [(0, 30), (-10, 30), (-7200, 30), (7200, 0)])
def test_the_wait_outlasts_a_restart_and_a_clock_step(sqlite, clock, step, wait, restarted):
    channel = Channel(sqlite)
    channel.fire("X0")
    channel.send()
    channel.fire("X1")
    clock.time += step
    if restarted:
        channel.scheduler = Scheduler(sqlite)
    [(second, delivery)] = channel.over(35, clock)
    assert (second, "X1 too low" in text(delivery)) == (wait, True)


@pytest.mark.parametrize("meanwhile", ["queued", "delivered", "deleted"])
def test_a_verifier_that_is_overtaken_while_it_writes_adds_nothing(database, clock, meanwhile):
    channel = Channel(database)
    channel.fire("X0")

    def slowly(contents):
        if meanwhile == "deleted":
            webhooks.delete(database, channel.webhook)
        elif meanwhile == "queued":
            digests.queue_due(database, WRITER)
        else:
            channel.over(31, clock)
        channel.fire("X1")
        return WRITER(contents)

    assert digests.queue_due(database, slowly) == 0
    told = [text(each) for _, each in channel.over(32, clock)]
    assert sum("X1 too low" in each for each in told) == (meanwhile != "deleted")
    assert sum("X0 too low" in each for each in told) == (meanwhile == "queued")


def test_several_verifiers_tell_each_alarm_once(postgres_url, monkeypatch):
    monkeypatch.setattr(retries, "DIGEST_INTERVAL", 0)
    monkeypatch.setattr(retries, "SLACK_INTERVAL", 0)

    def work_off(name):
        with closing(open_store(postgres_url, name)) as own:
            scheduler, claims, told, idle = Scheduler(own), [], [], 0
            while idle < 10:
                digests.queue_due(own, lambda each: " ".join(e.alarm.id for e in each.entries))
                claims = scheduler.record_and_claim([Attempt(c, Outcome(200)) for c in claims])
                told += [key for claim in claims for key in text(claim).split()]
                idle = idle + 1 if firing.done() and not claims else 0
            return told

    with closing(open_store(postgres_url, "setup")) as database, ThreadPoolExecutor(3) as threads:
        channel = Channel(database)
        firing = threads.submit(lambda: [channel.fire("X0")[0] for _ in range(150)])
        one, two = threads.map(work_off, ["one", "two"])
    assert sorted(one + two) == sorted(firing.result())


def test_a_digest_names_circuits(database, clock):
    channel = Channel(database)
    channel.fire("Z2")
    layout = Layout.checked(3, circuits=[("0", 1), ("1", 2)])
    digests.queue_due(database, DigestWriter("", lambda _uuid: layout))
    assert "• circuit 1, qubit 1: Z2 too low" in text(*channel.send())
