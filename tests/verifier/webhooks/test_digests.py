"""What a chat channel is told and when, tested on the store with no receiver."""

import json
import re
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from escd_core.monitor.spec import MonitorSpec
from escd_core.reports.alarm import Alarm, Suspect
from escd_core.reports.incident import Incident
from escd_verifier.store import (
    alarms,
    digests,
    events,
    incidents,
    monitors,
    open_store,
    outbox,
    progress,
    retries,
    webhooks,
)
from escd_verifier.store.retries import Outcome
from escd_verifier.webhooks.digest import write_digest
from escd_verifier.webhooks.scheduler import Attempt, Scheduler
from tests.support.api import OBSERVABLES

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
WRITER = partial(write_digest, "https://escd.example")


class Channel:
    """Monitors, a Slack-style webhook, and a verifier that can be replaced."""

    def __init__(self, database, names=("chip",), on_alarm="track"):
        self.database, self.scheduler = database, Scheduler(database)
        self.webhook = webhooks.create(database, "http://127.0.0.1/", None, "slack").id
        for name in names:
            spec = MonitorSpec(name=name, stream="fez", observables=OBSERVABLES, on_alarm=on_alarm)
            where = monitors.Description.of(spec, []), monitors.StartPosition("0", "uuid", 900)
            monitors.register(database, name, spec, "{}", *where, [])

    def fire(self, *places, monitor="chip", **fields):
        """An incident opens on each qubit."""
        same = {"monitor": monitor, "stream": "fez", "scope": "qubit", "cause": "t1", "record": 700}
        same |= {"changepoint": 600, "changepoint_measured_at": NOON, "opened_at": NOON}
        opened = [
            Incident(
                id=uuid.uuid4().hex,
                **same | {"summary": f"qubit {q}: T1 fell"} | fields,
                qubits=[q],
                alarms=["a"],
                alarm_count=1,
            )
            for q in places
        ]
        return self.tell("opened", opened)

    def resolve(self, opened, by="recovery"):
        self.tell(
            "resolved", [each.resolved(800, by, NOON + timedelta(0, 4000)) for each in opened]
        )

    def tell(self, kind, subjects):
        with self.database.write() as connection:
            updates = [incidents.Update(kind, 0, each) for each in subjects]
            found = incidents.save(connection, subjects[0].monitor, updates)
            outbox.enqueue(connection, [event for _, event in found])
        return subjects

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
    everything = webhooks.create(database, "http://127.0.0.1/", ["chip"], "json", ["incident"]).id
    first, edited, sharper = channel.fire(40, 41, 42)
    digests.queue_due(database, WRITER)
    with database.read() as connection:
        assert len(outbox.listed(connection, everything, None, 9, False)) == 3
    webhooks.delete(database, everything)
    assert "• New (since about 2026-03-01 12:00:00 UTC): qubit 41: T1 fell" in text(*channel.send())

    channel.resolve(channel.fire(3))
    channel.fire(4, replayed=True)
    channel.resolve([each.model_copy(update={"merged_into": "x"}) for each in channel.fire(5)])
    channel.resolve([first])
    channel.resolve([edited], "edit")
    channel.tell("changed", [sharper.model_copy(update={"summary": "qubit 42: Tφ fell"})])
    [(second, delivery)] = channel.over(70, clock)
    assert second == 30
    assert text(delivery).splitlines() == [
        "escd: chip on fez",
        "• New* (since about 2026-03-01 12:00:00 UTC): qubit 4: T1 fell",
        "• Update (since about 2026-03-01 12:00:00 UTC): qubit 42: Tφ fell",
        "• New, and resolved (after 1 h 6 min): qubit 3: T1 fell",
        "• Resolved (after 1 h 6 min): qubit 40: T1 fell",
        "• Ended by the edit (after 1 h 6 min): qubit 41: T1 fell",
        "Those marked * are from a replay of earlier records.",
        "At TIME, 2 incidents are open (record 900), on qubit 42; qubit 4.",
        "https://escd.example/#monitor=chip",
    ]

    monitors.delete(database, progress.stored(database, "chip").row)
    lines = text(*channel.send()).splitlines()
    assert lines[1] == "• Ended by the deletion (at record 899): qubit 42: Tφ fell"
    assert lines[-1] == "At TIME, the monitor no longer exists."


@pytest.fixture
def sqlite(tmp_path):
    with closing(open_store(str(tmp_path), "one")) as database:
        yield database


def test_names_stay_text_and_any_number_of_long_ones_fit(sqlite):
    name = "<!here> &#?" + "&" * 189
    channel = Channel(sqlite, [name], "restart")
    channel.fire(*range(300), monitor=name, summary="qubit 1: cause unknown; <@U>" + "&" * 190)
    [delivery] = channel.send()
    assert not set("<>") & set(text(delivery))
    assert len(text(delivery)) < 6500
    assert "• and 292 more incidents" in text(delivery)
    assert "It does not report recoveries" in text(delivery)
    assert text(delivery).endswith("#monitor=%3C%21here%3E%20%26%23%3F" + "%26" * 189)


def test_other_monitors_and_failures_are_not_held_back(sqlite, clock):
    channel = Channel(sqlite, ["chip", "other"])
    channel.fire(0)
    channel.over(1, clock)
    channel.fire(1)
    channel.fire(2, monitor="other")
    with sqlite.write() as connection:
        outbox.enqueue(connection, [events.monitor_failed("chip", "fez", 5, "pruned")])
    sent = {(each.subject, each.type): second for second, each in channel.over(35, clock)}
    assert sent.pop(("chip", "alarm.digest")) == 29
    assert sent.keys() == {("chip", "monitor.failed"), ("other", "alarm.digest")}
    assert max(sent.values()) == 1


def test_an_outage_keeps_the_message_and_ends_in_one_more(sqlite, clock):
    channel, refused = Channel(sqlite), []
    for qubit in range(8):
        channel.fire(qubit)
        refused += [each for _, each in channel.over(40, clock, 500)]
    (retried_at, retried), (next_at, following) = channel.over(100, clock)
    assert {(each.id, each.body) for each in refused} == {(retried.id, retried.body)}
    assert (retried_at <= 30, next_at - retried_at) == (True, 30)
    assert text(following).count("• New") == 7


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize(("step", "wait"), [(0, 30), (-10, 30), (-7200, 30), (7200, 0)])
def test_the_wait_outlasts_a_restart_and_a_clock_step(sqlite, clock, step, wait, restarted):
    channel = Channel(sqlite)
    channel.fire(0)
    channel.send()
    channel.fire(1)
    clock.time += step
    if restarted:
        channel.scheduler = Scheduler(sqlite)
    [(second, delivery)] = channel.over(35, clock)
    assert (second, "qubit 1: T1" in text(delivery)) == (wait, True)


@pytest.mark.parametrize("meanwhile", ["queued", "delivered", "deleted"])
def test_a_verifier_that_is_overtaken_while_it_writes_adds_nothing(database, clock, meanwhile):
    channel = Channel(database)
    channel.fire(0)

    def slowly(contents):
        if meanwhile == "deleted":
            webhooks.delete(database, channel.webhook)
        elif meanwhile == "queued":
            digests.queue_due(database, WRITER)
        else:
            channel.over(31, clock)
        channel.fire(1)
        return WRITER(contents)

    assert digests.queue_due(database, slowly) == 0
    told = [text(each) for _, each in channel.over(32, clock)]
    assert sum("qubit 1: T1" in each for each in told) == (meanwhile != "deleted")
    assert sum("qubit 0: T1" in each for each in told) == (meanwhile == "queued")


def test_several_verifiers_tell_each_incident_once(postgres_url, monkeypatch):
    monkeypatch.setattr(retries, "DIGEST_INTERVAL", 0)
    monkeypatch.setattr(retries, "SLACK_INTERVAL", 0)

    def work_off(name):
        with closing(open_store(postgres_url, name)) as own:
            scheduler, claims, told, idle = Scheduler(own), [], [], 0
            while idle < 10:
                digests.queue_due(own, lambda each: " ".join(e.subject.id for e in each.entries))
                claims = scheduler.record_and_claim([Attempt(c, Outcome(200)) for c in claims])
                told += [key for claim in claims for key in text(claim).split()]
                idle = idle + 1 if firing.done() and not claims else 0
            return told

    with closing(open_store(postgres_url, "setup")) as database, ThreadPoolExecutor(3) as threads:
        channel = Channel(database)
        firing = threads.submit(lambda: [channel.fire(0)[0].id for _ in range(150)])
        one, two = threads.map(work_off, ["one", "two"])
    assert sorted(one + two) == sorted(firing.result())


def test_alarms_reach_only_a_channel_that_asks_for_them(sqlite):
    channel = Channel(sqlite)
    asking = webhooks.create(sqlite, "http://127.0.0.1/", None, "slack", ["alarm"]).id
    suspect = Suspect(observable="Z2", side="min", share=1, estimate=0.4, changepoint=600)
    same = {"record": 700, "log_statistic": 21, "changepoint": 600, "measured_at": NOON}
    alarm = Alarm(id="a", monitor="chip", stream="fez", raised_at=NOON, suspects=[suspect], **same)
    with sqlite.write() as connection:
        alarms.add(connection, "chip", [alarm])
        outbox.enqueue(connection, [events.alarm_raised(alarm)])
    [delivery] = channel.send()
    assert delivery.webhook_id == asking
    assert "• ALARM chip on fez at record 700: Z2 seems below its min" in text(delivery)


def test_separate_faults_and_a_reset_are_told_as_what_they_are(sqlite):
    channel = Channel(sqlite)
    for ending in ("recovery", "recovery", "reset"):
        channel.resolve(channel.fire(7), ending)
    outcomes = [line.partition(" (")[0] for line in text(*channel.send()).splitlines()[1:4]]
    assert outcomes == ["• New, and resolved"] * 2 + ["• New, and ended by the reset"]


def test_no_name_can_add_a_line_or_turn_the_text_around(sqlite):
    channel, name, spelt = Channel(sqlite), "µ\u2028\u202e\n\x85", r"µ\u2028\u202e\n\x85"
    channel.fire(7, summary=name)
    lines = text(*channel.send()).splitlines()
    assert lines[1].endswith(spelt) and len(lines) == 4
    body = events.monitor_failed("m", "s", 0, name).body("slack")
    assert json.loads(body)["text"].endswith(spelt)


@pytest.mark.parametrize("status", [400, 403, 404])
def test_a_digest_that_slack_will_never_take_is_sent_once(database, clock, status):
    channel = Channel(database)

    def last_error():
        with database.read() as connection:
            return webhooks.with_id(connection, channel.webhook).last_error

    channel.fire(1)
    digests.queue_due(database, WRITER)
    (claim,) = channel.scheduler.record_and_claim([])
    channel.scheduler.record_and_claim([Attempt(claim, Outcome(status, "no"))], more=False)
    assert last_error() == "no"
    channel.fire(2)
    [(second, delivery)] = channel.over(32, clock)
    assert (second, last_error()) == (30, None) and delivery.id != claim.id
