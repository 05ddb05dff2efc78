"""Which delivery goes when, tested on the store with no receiver."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from escd_verifier.store import attempts, events, open_store, outbox, retries, webhooks
from escd_verifier.store.retries import Outcome
from escd_verifier.webhooks.scheduler import Attempt, Scheduler


def subscribe(database, format="json"):
    return webhooks.create(database, "http://127.0.0.1/", None, format).id


def queue(database, webhook, subjects):
    return [outbox.enqueue_for(database, webhook, events.ping(each)).id for each in subjects]


def listed(database, webhook):
    with database.read() as connection:
        return outbox.listed(connection, webhook, None, 999, False)


def statuses(database, webhook):
    return [row.status for row in listed(database, webhook)]


def answered(claims, status=200, retry_after=0.0):
    return [Attempt(claim, Outcome(status, retry_after=retry_after)) for claim in claims]


def subjects(claims):
    return "".join(claim.subject for claim in claims)


def test_deliveries_are_claimed_once_given_up_late_and_trimmed(database, monkeypatch):
    webhook = subscribe(database)
    queue(database, webhook, "a" * 7)
    with database.write() as connection:
        claims = [attempts.claim(connection, webhook, "a") for _ in range(6)]
        for claim in claims[:4]:
            attempts.record(connection, claim, Outcome(200))
        attempts.record(connection, claims[4], Outcome(500))
    assert len({claim.id for claim in claims}) == 6
    monkeypatch.setattr(outbox, "KEPT_DELIVERIES", 2)
    monkeypatch.setattr(outbox, "_TRIMMED_AT_ONCE", 1)
    outbox.trim(database)
    assert statuses(database, webhook) == ["delivered"] * 2 + ["pending"] * 3

    monkeypatch.setattr(retries, "GIVE_UP_AFTER", -1)
    monkeypatch.setattr(retries, "GIVE_UP_ATTEMPTS", 1)
    with database.write() as connection:
        attempts.record(connection, claims[5], Outcome(error="down"))
    outbox.trim(database)
    assert statuses(database, webhook) == ["delivered"] * 2 + ["failed"] * 2


def test_each_subject_has_a_queue_of_its_own(database):
    webhook = subscribe(database)
    queue(database, subscribe(database), ["elsewhere"])
    queued = queue(database, webhook, "bbÉab")
    with database.write() as connection:
        assert attempts.subjects_with_work(connection, webhook) == ["b", "É", "a"]

        assert attempts.claim(connection, webhook, "a").id == queued[3]
        assert attempts.claim(connection, webhook, "a") is None
        refused = attempts.claim(connection, webhook, "b")
        attempts.record(connection, refused, Outcome(400))
        assert (refused.id, attempts.claim(connection, webhook, "b").id) == tuple(queued[:2])
        assert attempts.subjects_with_work(connection, webhook) == ["É", "b"]


def test_requests_overlap_only_after_a_success_and_never_for_one_subject(database):
    scheduler = Scheduler(database)
    queue(database, subscribe(database), "aaaabcdef")
    first = scheduler.record_and_claim([])
    assert (subjects(first), scheduler.record_and_claim([])) == ("a", [])
    b, c, d = scheduler.record_and_claim(answered(first))
    assert (subjects([b, c, d]), scheduler.record_and_claim([])) == ("bcd", [])

    assert (
        scheduler.record_and_claim(answered([b], 400))
        == scheduler.record_and_claim(answered([c], 400))
        == []
    )
    last = scheduler.record_and_claim(answered([d]))
    assert subjects(last) == "efa"
    assert "a" not in subjects(scheduler.record_and_claim(answered(last[:2])))


def test_no_subject_gets_a_second_turn_while_another_waits_for_its_first(database):
    scheduler, webhook = Scheduler(database), subscribe(database)
    queued = queue(database, webhook, sorted("abcdefg" * 6))
    in_flight, sent = scheduler.record_and_claim([]), []
    while in_flight:
        sent.append(in_flight.pop(0))
        in_flight += scheduler.record_and_claim(answered(sent[-1:]))
        counts = Counter(subjects(sent))
        assert max(counts.values()) - min(counts[each] for each in "abcdefg") <= 1
    assert [claim.id for claim in sorted(sent, key=lambda claim: claim.subject)] == queued
    assert set(statuses(database, webhook)) == {"delivered"}


def test_a_success_does_not_cut_short_the_pause_that_the_receiver_asked_for(database):
    scheduler, webhook = Scheduler(database), subscribe(database)
    queue(database, webhook, "abcdef")
    throttled, *others = scheduler.record_and_claim(answered(scheduler.record_and_claim([])))
    assert scheduler.record_and_claim(answered([throttled], 429, retry_after=600)) == []
    assert scheduler.record_and_claim(answered(others)) == []
    assert Counter(statuses(database, webhook)) == {"delivered": 3, "pending": 3}


def sent_over(seconds, clock, schedulers, status=200):
    """(seconds since the start, subject) of each request, if all are answered in 0.25 s."""
    began, sent, claims = clock.time, [], {each: [] for each in schedulers}
    while clock.time < began + seconds:
        for each in schedulers:
            claims[each] = each.record_and_claim(answered(claims[each], status))
            sent += [(clock.time - began, claim.subject) for claim in claims[each]]
        clock.time += 0.25
    return sent


def test_a_429_without_retry_after_slows_the_whole_webhook_more_and_more(database, clock):
    queue(database, subscribe(database), "a" * 50)
    gaps = np.diff([time for time, _ in sent_over(25, clock, [Scheduler(database)], 429)])
    assert 4 <= len(gaps) <= 7
    assert min(gaps) >= 1
    assert gaps[-1] > 2 * gaps[0]


def test_slack_gets_one_request_a_second_from_all_verifiers(database, clock):
    queue(database, subscribe(database, "slack"), "abcdef")
    sent = sent_over(8, clock, [Scheduler(database), Scheduler(database)])
    assert [time for time, _ in sent] == [0, 1.25, 2.5, 3.75, 5, 6.25]


def test_neither_a_backlog_nor_a_test_ping_gets_around_slacks_pause(database, clock):
    scheduler, webhook = Scheduler(database), subscribe(database, "slack")
    queue(database, webhook, "aaaaab")
    assert sent_over(2, clock, [scheduler]) == [(0, "a"), (1.25, "b")]
    queue(database, webhook, "c")
    assert scheduler.record_and_claim([]) == []


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("step", [-30, -7200])
def test_a_pause_and_a_claim_keep_their_length_when_the_clock_goes_back(
    database, clock, step, restarted
):
    scheduler = Scheduler(database)
    queue(database, subscribe(database), "a")
    queue(database, subscribe(database), "b")
    claims = sorted(scheduler.record_and_claim([]), key=lambda claim: claim.subject)
    scheduler.record_and_claim(answered(claims[:1], 429, retry_after=5))
    clock.time += step
    # The second request is never answered, so it is made again only if its verifier was killed.
    sent = sent_over(18, clock, [Scheduler(database) if restarted else scheduler])
    assert sent == [(5, "a"), (17, "b")][: 1 + restarted]


def test_a_delivery_is_given_up_after_three_days_of_trying_and_not_of_clock(tmp_path, clock):
    with closing(open_store(str(tmp_path), "one")) as database:
        scheduler, webhook = Scheduler(database), subscribe(database)
        queue(database, webhook, "a")
        began = clock.time = clock.time + 30 * 86_400
        while (row := listed(database, webhook)[0]).status == "pending":
            clock.time = max(clock.time, row.due_at)
            scheduler.record_and_claim(answered(scheduler.record_and_claim([]), 500))
    assert 2.5 < (clock.time - began) / 86_400 < 3


def test_a_success_counts_though_another_request_was_told_that_the_receiver_is_gone(database):
    scheduler, webhook = Scheduler(database), subscribe(database)
    queue(database, webhook, "abcde")
    gone, taken, refused = scheduler.record_and_claim(answered(scheduler.record_and_claim([])))
    scheduler.record_and_claim(answered([gone], 410))
    assert scheduler.record_and_claim(answered([taken]) + answered([refused], 400)) == []
    assert statuses(database, webhook) == ["delivered", "failed", "delivered", "failed", "failed"]


def test_neither_a_failed_transaction_nor_a_deleted_webhook_blocks_a_queue(database, monkeypatch):
    scheduler, webhook, deleted = Scheduler(database), subscribe(database), subscribe(database)
    queued = queue(database, webhook, "aab")
    queue(database, deleted, "z")
    first = scheduler.record_and_claim([])
    webhooks.delete(database, deleted)

    def claim_until_the_second(connection, webhook_id, subject, claim=attempts.claim):
        if subject == "a":
            raise OSError("the disk is full")
        return claim(connection, webhook_id, subject)

    monkeypatch.setattr(attempts, "claim", claim_until_the_second)
    with pytest.raises(OSError, match="full"):
        scheduler.record_and_claim(answered(first))
    monkeypatch.undo()
    assert statuses(database, webhook) == ["pending"] * 3
    assert {claim.id for claim in scheduler.record_and_claim([])} == set(queued[1:])


def test_nothing_is_written_while_nothing_can_be_claimed(database, monkeypatch):
    def claims_without_the_write_lock():
        with monkeypatch.context() as patched:
            patched.setattr(database, "write", None)
            return scheduler.record_and_claim([])

    scheduler, webhook = Scheduler(database), subscribe(database)
    assert claims_without_the_write_lock() == []
    queue(database, webhook, "aaa")
    first = scheduler.record_and_claim([])
    assert claims_without_the_write_lock() == []  # the webhook takes one request at a time
    assert subjects(scheduler.record_and_claim(answered(first))) == "a"
    assert claims_without_the_write_lock() == []  # and so does the subject


def test_a_verifier_that_is_stopping_records_but_claims_nothing(database):
    scheduler, webhook = Scheduler(database), subscribe(database)
    queue(database, webhook, "ab")
    assert scheduler.record_and_claim(answered(scheduler.record_and_claim([])), more=False) == []
    found = [(row.status, row.attempts) for row in listed(database, webhook)]
    assert found == [("delivered", 1), ("pending", 0)]


def test_verifiers_that_share_webhooks_neither_deadlock_nor_repeat_a_delivery(postgres_url):
    def work_off(name):
        with closing(open_store(postgres_url, name)) as own:
            scheduler, sent, claims = Scheduler(own), [], []
            # Each hands its results in in an order of its own.
            while claims := scheduler.record_and_claim(
                answered(claims[:: 1 if name == "one" else -1])
            ):
                sent += [claim.id for claim in claims]
            return sent

    with closing(open_store(postgres_url, "setup")) as database, ThreadPoolExecutor(2) as threads:
        queued = [i for _ in range(4) for i in queue(database, subscribe(database), "abc" * 20)]
        one, two = threads.map(work_off, ["one", "two"])
    assert sorted(one + two) == sorted(queued)
