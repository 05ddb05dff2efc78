"""/v1/webhooks."""

import asyncio
from typing import Annotated, Literal

import httpx
from fastapi import APIRouter, Request
from pydantic import Field

from escd_api import views
from escd_core.fields import AnyCase, Name, Spec
from escd_shared.errors import excerpt
from escd_verifier import limits
from escd_verifier.rest import bodies, queries
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route
from escd_verifier.store import events, monitors, outbox, retries, webhooks
from escd_verifier.store.tables import Row, now

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"], route_class=Route)


class WebhookSpec(Spec):
    url: str = Field(max_length=2000, examples=["http://127.0.0.1:9000/alarms"])
    monitors: list[Name] | None = Field(
        None, min_length=1, max_length=limits.MONITORS, description="Left out: all of them."
    )
    format: Annotated[Literal["json", "slack"], AnyCase] = Field(
        "json", description='`slack` sends {"text": ...}, and gathers events into digests.'
    )
    events: list[Annotated[Literal["alarm", "incident"], AnyCase]] | None = Field(
        None, min_length=1, max_length=2, description="Left out: alarms, or incidents for `slack`."
    )


@router.post("", status_code=201, openapi_extra=bodies.described(WebhookSpec))
async def create_webhook(verifier: CurrentVerifier, request: Request) -> views.NewWebhook:
    """Subscribe a URL to events from now on. Keep the `secret`: it is not shown again."""
    spec, _ = await bodies.read(request, WebhookSpec)
    url = spec.url.strip()
    verifier.guard.checked_url(url)

    def subscribe() -> views.NewWebhook:
        with verifier.database.read() as connection:
            unknown = set(spec.monitors or ()) - monitors.names(connection)
        warnings = [f"no monitor is named {excerpt(name)} yet" for name in sorted(unknown)]
        row = webhooks.create(verifier.database, url, spec.monitors, spec.format, spec.events)
        return views.NewWebhook(
            **vars(shown(row, row.created_at)), secret=row.secret, warnings=warnings
        )

    return await asyncio.to_thread(subscribe)


@router.get("")
def list_webhooks(
    verifier: CurrentVerifier,
    cursor: queries.Cursor = None,
    limit: queries.Limit = queries.DEFAULT_LIMIT,
) -> views.Page[views.Webhook]:
    """All webhooks, without their secrets."""
    with verifier.database.read() as connection:
        rows, time = webhooks.listed(connection, int(cursor or 0), limit + 1), now(connection)
    return queries.page(rows, limit, lambda row: shown(row, time), lambda row: row.seq)


@router.get("/{id}")
def get_webhook(verifier: CurrentVerifier, id: str) -> views.Webhook:
    """One webhook, without its secret."""
    with verifier.database.read() as connection:
        return shown(webhooks.with_id(connection, id), now(connection))


@router.delete("/{id}", status_code=204)
def delete_webhook(verifier: CurrentVerifier, id: str) -> None:
    """Unsubscribe, and drop whatever was still to be delivered."""
    webhooks.delete(verifier.database, id)


@router.post("/{id}/test", status_code=202)
async def test_webhook(verifier: CurrentVerifier, id: str) -> views.Delivery:
    """Queue a signed `webhook.test` event, and enable the webhook if it was disabled."""
    row = await asyncio.to_thread(outbox.enqueue_for, verifier.database, id, events.ping(id))
    verifier.dispatcher.wakeup.set()
    return _delivery(row)


@router.get("/{id}/deliveries")
def list_deliveries(
    verifier: CurrentVerifier,
    id: str,
    cursor: queries.Cursor = None,
    limit: queries.Limit = queries.DEFAULT_LIMIT,
    order: queries.Order = "oldest",
) -> views.Page[views.Delivery]:
    """Each delivery's status, attempts and last error."""
    after = None if cursor is None else int(cursor)
    with verifier.database.read() as connection:
        paused_until = webhooks.with_id(connection, id).paused_until
        rows = outbox.listed(connection, id, after, limit + 1, order == "newest")
    return queries.page(rows, limit, lambda row: _delivery(row, paused_until), lambda row: row.seq)


@router.post("/{id}/deliveries/{delivery}/redeliver", status_code=202)
async def redeliver(verifier: CurrentVerifier, id: str, delivery: str) -> views.Delivery:
    """Send it again, under the same `webhook-id`."""
    row = await asyncio.to_thread(outbox.redeliver, verifier.database, id, delivery)
    verifier.dispatcher.wakeup.set()
    return _delivery(row)


def shown(row: Row, time: float) -> views.Webhook:
    """`time` is by the store's clock, as pauses are."""
    url = httpx.URL(row.url)
    safe = str(url.copy_with(username=url.username, password="***")) if url.password else row.url
    # A shorter pause only sets the pace.
    pause = row.paused_until if row.paused_until > time + retries.SLACK_INTERVAL else None
    derived = {"url": safe, "events": webhooks.events_of(row), "paused_until": pause}
    states = ("disabled", row.disabled), ("paused", pause), ("failing", row.error)
    derived["status"] = next((name for name, holds in states if holds), "enabled")
    derived["last_error"] = row.error
    return views.Webhook.model_validate(row._asdict() | derived)


def _delivery(row: Row, paused_until: float = 0) -> views.Delivery:
    due = max(row.due_at or row.queued_at, paused_until) if row.status == "pending" else None
    derived = {"webhook": row.webhook_id, "next_attempt_at": due}
    return views.Delivery.model_validate(row._asdict() | derived)
