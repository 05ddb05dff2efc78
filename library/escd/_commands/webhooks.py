"""`escd webhooks`."""

import time
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

import escd
from escd._commands import options, printing, remote
from escd_shared.errors import EscdError

if TYPE_CHECKING:
    from escd_api.views import Delivery

app = Typer(cls=remote.ListsByDefault, help="List, add, test or delete webhooks.")

Id = Annotated[str, Argument(help="The webhook's id.")]
Monitors = Annotated[
    list[str] | None,
    Option("--monitor", metavar="NAME", help="Only this monitor's events. Repeat it for several."),
]

_PATIENCE = 30.0
"""Seconds for an attempt that is under way to end, and then for ours."""


@app.command("list")
@options.in_groups
def list_(as_json: options.Json = False, *, verifier: remote.Verifier) -> None:
    """List the webhooks. A bare `escd webhooks` does the same."""
    with verifier.connect() as client:
        webhooks = client.webhooks()
    if as_json:
        return printing.as_json(webhooks)
    chosen = any(w.events != ["incident" if w.format == "slack" else "alarm"] for w in webhooks)
    rows = [
        {
            "id": each.id,
            "status": each.status,
            "until": each.paused_until,
            "format": each.format,
            "events": ", ".join(each.events) if chosen else None,
            "pending": each.pending,
            "monitors": ", ".join(each.monitors or ["(all)"]),
            "url": each.url,
            "last error": each.last_error,
        }
        for each in webhooks
    ]
    printing.table(rows, "no webhooks; use `escd webhooks add URL` or `escd listen`")
    return None


@app.command()
@options.in_groups
def add(
    receiver: Annotated[str, Argument(metavar="RECEIVER_URL", help="Where events are posted.")],
    monitors: Monitors = None,
    format: Annotated[
        Literal["json", "slack"],
        Option(help="The form of the body. Use slack for Slack's incoming webhooks."),
    ] = "json",
    events: Annotated[
        list[str] | None,
        Option(
            "--events",
            metavar="alarm|incident",
            help="Which events to send. Repeat it for both.  [default: alarm, or incident for "
            "slack]",
        ),
    ] = None,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Subscribe a URL to events. Its signing secret is printed only once."""
    with verifier.connect() as client:
        webhook = client.add_webhook(receiver, monitors=monitors, format=format, events=events)
    if as_json:
        printing.as_json(webhook)
    else:
        printing.fields({"id": webhook.id, "url": webhook.url, "secret": webhook.secret})
        printing.note("keep the secret, which is not shown again")
        printing.warn(*webhook.warnings)


@app.command()
@options.in_groups
def delete(id: Id, *, verifier: remote.Verifier) -> None:
    """Unsubscribe, and drop whatever was still to be delivered."""
    with verifier.connect() as client:
        client.delete_webhook(id)
    printing.say(f"Deleted {id}.")


@app.command()
@options.in_groups
def test(id: Id, as_json: options.Json = False, *, verifier: remote.Verifier) -> None:
    """Send a signed test event. Exits with 1 unless the receiver takes it."""
    with verifier.connect() as client:
        _report(attempted(client, client.test_webhook(id)), as_json)


@app.command()
@options.in_groups
def deliveries(
    id: Id, last: remote.Last = None, as_json: options.Json = False, *, verifier: remote.Verifier
) -> None:
    """List a webhook's deliveries, oldest first."""
    from escd._client.connection import route
    from escd_api.views import Delivery

    shown = ("id", "queued_at", "type", "subject", "status", "attempts", "next_attempt_at", "error")
    with verifier.connect() as client:
        found = client.api.history(Delivery, route("webhooks", id, "deliveries"), last)
        if as_json:
            printing.items_as_json(found)
        else:
            names = {key: key.removesuffix("_at").replace("_", " ") for key in shown}
            rows = ({names[key]: getattr(each, key) for key in shown} for each in found)
            printing.table(rows, "no deliveries")


@app.command()
@options.in_groups
def redeliver(
    id: Id,
    delivery: Annotated[str, Argument(help="The delivery's id.")],
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Send a delivery again. Exits with 1 unless the receiver takes it."""
    with verifier.connect() as client:
        _report(attempted(client, client.redeliver(id, delivery)), as_json)


def attempted(client: "escd.Client", queued: "Delivery") -> "Delivery":
    """The delivery once its next attempt has ended, or as it stands if that takes too long."""
    deadline, latest, depth = time.monotonic() + _PATIENCE, queued, 20
    while latest.status == "pending" and latest.attempted_at == queued.attempted_at:
        if time.monotonic() > deadline:
            return latest.model_copy(update={"error": f"no attempt ended in {_PATIENCE:g} s"})
        time.sleep(0.1)
        newest = client.deliveries(queued.webhook, last=depth)
        if found := [each for each in newest if each.id == queued.id]:
            latest = found[0]
        elif len(newest) == depth:
            depth *= 10
    return latest


def _report(delivery: "Delivery", as_json: bool) -> None:
    if as_json:
        printing.as_json(delivery)
    if delivery.status != "delivered":
        more = "; the verifier will keep trying" if delivery.status == "pending" else ""
        raise EscdError(f"not delivered: {printing.printable(delivery.error)}{more}")
    if not as_json:
        printing.say(f"Delivered {delivery.id}; the receiver answered {delivery.response_status}.")
