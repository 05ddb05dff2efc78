"""Creating, finding, enabling and deleting webhooks."""

import base64
import secrets
import time
from collections.abc import Sequence

import sqlalchemy as sa

from escd_shared.database import Database
from escd_shared.errors import excerpt
from escd_verifier import limits
from escd_verifier.errors import ConflictError, NotFoundError
from escd_verifier.store import retries
from escd_verifier.store.tables import Row, deliveries, now, webhooks

_PENDING = deliveries.c.webhook_id == webhooks.c.id, deliveries.c.status == "pending"
# A receiver may take later events, and still refuse an earlier one again and again.
_STILL_REFUSED = (
    sa.select(deliveries.c.error)
    .where(*_PENDING, deliveries.c.error.is_not(None))
    .order_by(deliveries.c.seq)
    .limit(1)
)
_WITH_BACKLOG = sa.select(
    webhooks,
    sa.select(sa.func.count()).where(*_PENDING).scalar_subquery().label("pending"),
    sa.func.coalesce(webhooks.c.last_error, _STILL_REFUSED.scalar_subquery()).label("error"),
)
_ENABLED = webhooks.select().where(~webhooks.c.disabled).with_for_update(read=True, key_share=True)


def events_of(webhook: Row) -> list[str]:
    """Whether it hears of each `alarm`, each `incident` or both."""
    return list(webhook.events or ["incident" if webhook.format == "slack" else "alarm"])


def create(
    database: Database,
    url: str,
    monitors: list[str] | None,
    format: str,
    events: Sequence[str] | None = None,
) -> Row:
    webhook_id = f"wh_{secrets.token_hex(8)}"
    with database.write() as connection:
        database.serialize(connection, "webhooks")
        if (connection.scalar(sa.select(sa.func.count(webhooks.c.id))) or 0) >= limits.WEBHOOKS:
            raise ConflictError(
                f"there are {limits.WEBHOOKS} webhooks, which is the limit; delete one"
            )
        connection.execute(
            webhooks.insert().values(
                id=webhook_id,
                url=url,
                secret="whsec_" + base64.b64encode(secrets.token_bytes(32)).decode(),
                monitors=monitors,
                format=format,
                events=events and sorted(set(events)),
                disabled=False,
                paused_until=0.0,
                created_at=time.time(),
            )
        )
        return with_id(connection, webhook_id)


def with_id(connection: sa.Connection, webhook_id: str) -> Row:
    row = connection.execute(_WITH_BACKLOG.where(webhooks.c.id == webhook_id)).first()
    if row is None:
        raise _unknown(webhook_id)
    return row


def listed(connection: sa.Connection, after: int, limit: int | None) -> Sequence[Row]:
    query = _WITH_BACKLOG.where(webhooks.c.seq > after).order_by(webhooks.c.seq).limit(limit)
    return connection.execute(query).all()


def enabled(connection: sa.Connection) -> Sequence[Row]:
    """They cannot be deleted until the transaction ends."""
    return connection.execute(_ENABLED).all()


def enable(connection: sa.Connection, webhook_id: str) -> Row:
    """Ends any pause but the one that keeps to Slack's rate.

    It also locks the row, so that the webhook cannot be deleted under this transaction.
    """
    soon, paused_until = now(connection) + retries.SLACK_INTERVAL, webhooks.c.paused_until
    kept = sa.case(
        (webhooks.c.format != "slack", 0.0), (paused_until > soon, soon), else_=paused_until
    )
    change = webhooks.update().where(webhooks.c.id == webhook_id)
    connection.execute(change.values(disabled=False, paused_until=kept))
    return with_id(connection, webhook_id)


def delete(database: Database, webhook_id: str) -> None:
    with database.write() as connection:
        if not connection.execute(webhooks.delete().where(webhooks.c.id == webhook_id)).rowcount:
            raise _unknown(webhook_id)


def _unknown(webhook_id: str) -> NotFoundError:
    return NotFoundError(
        f"no webhook has the id {excerpt(webhook_id)}; GET /v1/webhooks lists them"
    )
