"""`escd listen`."""

import json
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from queue import Empty
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import escd
from escd._commands import alarms, options, printing, remote, webhooks
from escd_shared.address import Address
from escd_shared.errors import EscdError, InputError
from escd_shared.text import listed

if TYPE_CHECKING:
    from escd._commands.receiver import Events
    from escd_api.views import NewWebhook

_UNREACHABLE = """\
the verifier's test event did not reach {url}: {cause}.
If the verifier is in a container or on another machine, do one of these:
  docker compose exec verifier escd listen
  escd listen --listen 0.0.0.0:9000 --public-url http://ADDRESS:9000
      (ADDRESS is this machine as the verifier sees it, such as host.docker.internal)
  escd alarms --follow
      (needs no path back to this machine)"""


@options.in_groups
def run(
    monitors: webhooks.Monitors = None,
    count: remote.Count = None,
    timeout: remote.Timeout = None,
    # ESCD_LISTEN is not read: in the verifier's container it holds the verifier's own port.
    listen: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Where to listen.  [default: a free port on 127.0.0.1]"),
    ] = None,
    public_url: Annotated[
        str | None,
        Option(
            metavar="URL", help="The URL at which the verifier reaches --listen, if it differs."
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print each event's body, one a line.")] = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Print a verifier's webhooks, after checking their signatures."""
    stop = _Stop()

    from escd._commands.receiver import receiving

    address = Address.parse(listen, "--listen") if listen else Address("127.0.0.1", 0)
    if public_url and not listen:
        raise InputError("also give --listen, the address that it leads to", "--public-url")
    if address.host in ("0.0.0.0", "::") and not public_url:
        raise InputError("also give --public-url, this machine as the verifier sees it", "--listen")
    with address.listen() as listener, verifier.connect() as client:
        target = public_url or f"http://{Address(address.host, listener.getsockname()[1])}/"
        with (
            _subscribed(client, target, monitors) as webhook,
            receiving(listener, webhook.secret) as events,
        ):
            try:
                stop.arm()
                _check_test_event(client, webhook, events)
                _mention_silent_monitors(client, monitors)
                printing.note(f"listening at {webhook.url}; a signed test event came through")
                _print_events(events, count, timeout, as_json)
            except KeyboardInterrupt:
                pass
            finally:
                stop.armed = False


class _Stop:
    """Signals interrupt only while armed, so none can fall within subscribing or unsubscribing."""

    def __init__(self) -> None:
        self.armed = self._asked = False
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            # Under nohup a hang-up is to be ignored.
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
                signal.signal(number, self._handle)

    def arm(self) -> None:
        self.armed = True
        if self._asked:
            self._handle()

    def _handle(self, *_: object) -> None:
        repeated, self._asked = self._asked, True
        if self.armed or repeated:
            self.armed = False
            raise KeyboardInterrupt


@contextmanager
def _subscribed(
    client: "escd.Client", url: str, monitors: list[str] | None
) -> Iterator["NewWebhook"]:
    webhook = client.add_webhook(url, monitors=monitors)
    try:
        printing.warn(*webhook.warnings)
        yield webhook
    finally:
        try:
            client.delete_webhook(webhook.id)
        except EscdError as error:
            if getattr(error, "status", None) != 404:
                cure = f"later, run `escd webhooks delete {webhook.id}`"
                printing.warn(f"could not unsubscribe; {cure}: {error}")


def _check_test_event(client: "escd.Client", webhook: "NewWebhook", events: "Events") -> None:
    ping = webhooks.attempted(client, client.test_webhook(webhook.id))
    if events.empty():
        cause = printing.printable(ping.error or "something else took it")
        raise EscdError(_UNREACHABLE.format(url=printing.printable(webhook.url), cause=cause))


def _mention_silent_monitors(client: "escd.Client", wanted: list[str] | None) -> None:
    monitors = [each for each in client.monitors() if not wanted or each.name in wanted]
    if stopped := [each.name for each in monitors if each.status in ("alarmed", "failed")]:
        names = listed(stopped, 5)
        printing.note(f"already alarmed or failed, and silent until `escd monitors reset`: {names}")
    elif not monitors and not wanted:
        printing.note("there are no monitors yet; see `escd monitors add --help`")
    if firing := sum(each.firing for each in monitors if each.on_alarm == "track"):
        printing.note(f"already firing, and listed by `escd alarms --firing`: {firing}")


def _print_events(
    events: "Events", count: int | None, timeout: float | None, as_json: bool
) -> None:
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    seen, pinged = 0, False
    while seen != count:
        try:
            event = events.get(timeout=max(0, min(0.5, deadline - time.monotonic())))
        except Empty:
            if time.monotonic() < deadline:
                continue
            if count is not None:
                raise remote.TooFewError(seen, count, "alarm") from None
            return
        if event["type"] == "webhook.test" and not pinged:
            pinged = True  # our own
            continue
        printing.say(json.dumps(event) if as_json else _sentence(event))
        seen += event["type"] == "alarm.raised"


def _sentence(event: dict[str, Any]) -> str:
    data = event["data"]
    if event["type"] in ("alarm.raised", "alarm.resolved"):
        return alarms.news(event["type"], escd.Alarm.model_validate(data))
    when = printing.printable(datetime.fromisoformat(event["timestamp"]))
    subject = data.get("monitor") or data.get("stream") or data.get("webhook")
    reason = f": {data['reason']}" if data.get("reason") else ""
    if event["type"] == "monitor.missed":
        reason = f": the records from {data['start']} up to {data['stop']} were pruned unread"
    return f"{when}  {event['type']} {subject}{reason}"
