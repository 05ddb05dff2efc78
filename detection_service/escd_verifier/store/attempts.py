"""Delivery attempts: what is due, claiming it, and recording the outcome.

A replay can queue deliveries by the hundred thousand, so taking one must not read through them.
"""

import math
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from escd_verifier.store import events, retries
from escd_verifier.store.tables import Row, deliveries, now, webhooks

_CLAIM_SECONDS = retries.TIMEOUT + 2

# Built once: constructing a statement costs more than running it.
_TIME, _WEBHOOK = sa.bindparam("time", type_=sa.Double), sa.bindparam("webhook", type_=sa.Text)
_SUBJECT = sa.bindparam("about", type_=sa.Text)
_PENDING = deliveries.c.status == "pending"
_WAITING = (deliveries.c.webhook_id == _WEBHOOK) & _PENDING
_UNPAUSED = webhooks.c.paused_until <= _TIME
_UNCLAIMED = deliveries.c.claimed_until <= _TIME
_WITH_WORK = sa.select(webhooks.c.id).where(
    _UNPAUSED,
    sa.exists().where(
        deliveries.c.webhook_id == webhooks.c.id, _PENDING, _UNCLAIMED, deliveries.c.due_at <= _TIME
    ),
)
# These must go by the subjects' index. Adding 0 keeps SQLite from the due times' one, and a range
# of subjects, unlike an equality, keeps PostgreSQL from the primary key.
_FIRST_DUE = (
    sa.select(deliveries.c.seq)
    .where(_WAITING, _UNCLAIMED, deliveries.c.due_at + 0 <= _TIME)
    .order_by(deliveries.c.subject, deliveries.c.seq)
    .limit(1)
)
_NEXT_ABOUT = (
    _FIRST_DUE.with_only_columns(deliveries, webhooks.c.url, webhooks.c.secret, webhooks.c.format)
    .join_from(deliveries, webhooks)
    .where(_UNPAUSED, deliveries.c.subject.between(_SUBJECT, _SUBJECT))
    .with_for_update(skip_locked=True, of=deliveries)
)
_UPDATE_WEBHOOK = webhooks.update().where(webhooks.c.id == _WEBHOOK)
# Attempts overlap, and one that succeeds must not cut short the pause that another was asked for.
_PAUSE = _UPDATE_WEBHOOK.values(
    paused_until=sa.case((_UNPAUSED, _TIME), else_=webhooks.c.paused_until)
)
# It skips a locked row, since waiting for one out of order could deadlock.
_RESERVE = webhooks.update().where(
    webhooks.c.id.in_(
        sa.select(webhooks.c.id)
        .where(webhooks.c.id == _WEBHOOK, _UNPAUSED)
        .with_for_update(skip_locked=True, key_share=True)
    )
)
_UPDATE = deliveries.update().where(deliveries.c.id == sa.bindparam("delivery"))
_UPDATE_UNDELIVERED = _UPDATE.where(deliveries.c.status != "delivered")
_UPDATE_ATTEMPT = _UPDATE.where(_PENDING, deliveries.c.attempts == sa.bindparam("attempt"))
_UNREACHED = deliveries.c.response_status.is_(None) | (deliveries.c.response_status >= 502)
_RETRY_NOW = (
    deliveries.update()
    .where(_WAITING, _UNREACHED, deliveries.c.due_at > _TIME)
    .values(due_at=_TIME)
)


def _subjects() -> sa.Select[Any]:
    """It hops from each subject's first due delivery to the next subject's."""
    head = deliveries.alias("head")
    hops = sa.select(_FIRST_DUE.scalar_subquery().label("seq")).cte("hops", recursive=True)
    following = _FIRST_DUE.where(deliveries.c.subject > head.c.subject).scalar_subquery()
    hops = hops.union_all(sa.select(following).join_from(hops, head, head.c.seq == hops.c.seq))
    subject = sa.select(head.c.subject).where(head.c.seq == hops.c.seq).scalar_subquery()
    return sa.select(subject).where(hops.c.seq.is_not(None)).order_by(hops.c.seq)


_SUBJECTS = _subjects()


def webhooks_with_work(connection: sa.Connection) -> Sequence[str]:
    return connection.scalars(_WITH_WORK, {"time": now(connection)}).all()


def subjects_with_work(connection: sa.Connection, webhook_id: str) -> Sequence[str]:
    """Each subject that has a delivery due, in the order of the oldest such delivery."""
    return connection.scalars(_SUBJECTS, {"webhook": webhook_id, "time": now(connection)}).all()


def claim(connection: sa.Connection, webhook_id: str, subject: str) -> Row | None:
    """The subject's oldest due delivery, kept from other verifiers for the length of an attempt."""
    time = now(connection)
    wanted = {"webhook": webhook_id, "about": subject, "time": time}
    row = connection.execute(_NEXT_ABOUT, wanted).first()
    if row is None:
        return None
    if row.format == "slack":
        # The pause starts now, so that the rate holds for all verifiers together.
        pause = {"webhook": webhook_id, "time": time, "paused_until": time + retries.SLACK_INTERVAL}
        if not connection.execute(_RESERVE, pause).rowcount:
            return None
    held = {"claimed_until": time + _CLAIM_SECONDS, "attempts": row.attempts + 1}
    connection.execute(_UPDATE, held | {"delivery": row.id})
    return row


def record(connection: sa.Connection, claimed: Row, outcome: retries.Outcome) -> None:
    time, webhook = now(connection), {"webhook": claimed.webhook_id}
    retry_in = retries.delay_after(claimed.attempts + 1)
    pause = max(outcome.pause(retry_in), retries.SLACK_INTERVAL if claimed.format == "slack" else 0)
    # The webhook's row is locked first, as when it is deleted, so the two cannot deadlock.
    latest = {"time": time + pause if pause else 0.0, "last_error": outcome.error}
    connection.execute(_PAUSE, webhook | latest)
    if outcome.gone:
        connection.execute(_UPDATE_WEBHOOK, webhook | {"disabled": True})
    is_over = outcome.delivered or outcome.is_permanent(claimed.format)
    if claimed.type == events.DIGEST:
        # The monitor's later alarms wait for this one, so its backoff stays short.
        retry_in = min(math.inf if is_over else retry_in, retries.DIGEST_INTERVAL)
    result = {
        "status": "delivered" if outcome.delivered else "failed" if is_over else "pending",
        "attempted_at": time,
        "due_at": time + retry_in,
        "claimed_until": 0.0,
        "response_status": outcome.status,
        "error": outcome.error,
    }
    # A verifier that was frozen past its claim must not undo a later attempt's result.
    connection.execute(
        _UPDATE_UNDELIVERED if outcome.delivered else _UPDATE_ATTEMPT,
        result | {"delivery": claimed.id, "attempt": claimed.attempts + 1},
    )
    too_old = time - retries.GIVE_UP_AFTER
    tried_enough = claimed.attempts + 1 >= retries.GIVE_UP_ATTEMPTS
    if outcome.delivered:
        # The receiver is back: what failed because it was away need not wait out its backoff.
        connection.execute(_RETRY_NOW, webhook | {"time": time})
    elif outcome.gone or (claimed.queued_at < too_old and tried_enough):
        expired = sa.true() if outcome.gone else deliveries.c.queued_at < too_old
        giving_up = deliveries.update().where(_WAITING, expired).values(status="failed")
        connection.execute(giving_up, webhook)


def latest_time(connection: sa.Connection) -> float:
    """The latest that the clock has shown when a delivery was queued, claimed or attempted."""
    c = deliveries.c
    times = c.queued_at, c.claimed_until - _CLAIM_SECONDS, c.attempted_at
    latest = connection.execute(sa.select(*map(sa.func.max, times))).one()
    return max(time or 0.0 for time in latest)


def bring_forward(connection: sa.Connection, seconds: float) -> None:
    """End every wait sooner, after the clock has gone back by `seconds`.

    If several verifiers do so for one step, a wait only ends early.
    """
    time = now(connection)
    for column, rows in (
        (webhooks.c.paused_until, sa.true()),
        (deliveries.c.due_at, _PENDING | (deliveries.c.type == events.DIGEST)),
        (deliveries.c.claimed_until, _PENDING),
    ):
        waiting = column.table.update().where(rows, column > time)
        connection.execute(waiting.values({column: column - seconds}))
