"""`escd alarms`."""

import json
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from escd._commands import options, printing, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from escd._client.client import Client
    from escd_verifier.detection.alarm import Alarm


def run(
    monitor: Annotated[str | None, Option(metavar="NAME", help="Only this monitor's.")] = None,
    last: Annotated[
        int | None, Option(min=0, metavar="N", help="Of those raised so far, only the newest N.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on printing alarms as they come, one a line.")
    ] = False,
    count: remote.Count = None,
    timeout: remote.Timeout = None,
    fail_on_alarm: Annotated[
        bool, Option("--fail-on-alarm", help=f"Exit with {ALARM_EXIT_CODE} if one was printed.")
    ] = False,
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """List alarms, oldest first, or follow them."""
    if not follow and (count, timeout) != (None, None):
        raise InputError("--count and --timeout go with --follow")
    with remote.connect(url, token, ca) as client:
        # A misspelt name must not pass for a healthy monitor. A deleted one still has its alarms.
        if monitor is not None and not client.alarms(monitor, last=1):
            _require(client, monitor)
        if follow:
            seen = _follow(client, monitor, last, count, timeout, as_json)
        else:
            seen = _list(client.alarms(monitor, last=last), as_json)
    if fail_on_alarm and seen:
        raise Exit(ALARM_EXIT_CODE)


def sentence(alarm: "Alarm") -> str:
    return (
        f"{printing.printable(alarm.raised_at)}  ALARM {alarm.monitor} on {alarm.stream} at record "
        f"{alarm.record}: {_cause(alarm)} since about record {alarm.changepoint}"
    )


def _cause(alarm: "Alarm") -> str:
    suspect = alarm.suspects[0]
    side = "below its min" if suspect.side == "min" else "above its max"
    return f"{suspect.observable} seems {side} ({suspect.estimate:.4g})"


def _require(client: "Client", monitor: str) -> None:
    if all(each.name != monitor for each in client.monitors()):
        raise InputError(f"none is named {excerpt(monitor)}; see `escd monitors`", "--monitor")


def _list(alarms: list["Alarm"], as_json: bool) -> int:
    if as_json:
        printing.as_json(alarms)
    else:
        rows = [
            {
                "raised": each.raised_at,
                "monitor": each.monitor,
                "stream": each.stream,
                "record": each.record,
                "changepoint": each.changepoint,
                "first suspect": _cause(each),
            }
            for each in alarms
        ]
        printing.table(rows, "no alarms")
    return len(alarms)


def _follow(
    client: "Client",
    monitor: str | None,
    last: int | None,
    count: int | None,
    timeout: float | None,
    as_json: bool,
) -> int:
    after, seen = None, 0
    if last is not None and len(newest := client.alarms(monitor, last=last + 1)) > last:
        after = newest[0].id
    printing.note("following alarms; stop with Ctrl-C")
    try:
        for alarm in islice(client.follow_alarms(monitor, after=after, timeout=timeout), count):
            printing.say(json.dumps(alarm.model_dump(mode="json")) if as_json else sentence(alarm))
            seen += 1
    except KeyboardInterrupt:
        return seen
    if count is not None and seen < count:
        raise remote.TooFewAlarmsError(seen, count)
    return seen
