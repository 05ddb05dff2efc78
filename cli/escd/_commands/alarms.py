"""`escd alarms`."""

import json
import warnings
from collections import Counter, defaultdict
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from escd._commands import options, printing, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from escd._client.client import Client
    from escd_core.monitor.alarm import Alarm
    from escd_shared.layout import Layout


def run(
    monitor: Annotated[str | None, Option(metavar="NAME", help="Only this monitor's.")] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Only those on this stream.")] = None,
    since: Annotated[
        str | None,
        Option(metavar="INDEX|TIME", help="From this record, or ISO time (local if no zone)."),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="INDEX|TIME", help="Up to and including this record or time.")
    ] = None,
    firing: Annotated[
        bool, Option("--firing", help="Only tracked alarms that are not resolved.")
    ] = False,
    last: Annotated[
        int | None, Option(min=0, metavar="N", help="Of those raised so far, only the newest N.")
    ] = None,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on printing alarms as they come and end.")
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
    filters: dict[str, Any] = {"monitor": monitor, "stream": stream, "firing": firing or None}
    filters |= {"since": remote.record_or_time(since), "until": remote.record_or_time(until)}
    with remote.connect(url, token, ca) as client:
        require_known(client, monitor, stream)
        if follow:
            seen = _follow(client, filters, last, count, timeout, as_json)
        else:
            seen = _list(client, filters, last, as_json)
        if firing:
            _mention_untracked(client, monitor, stream)
    if fail_on_alarm and seen:
        raise Exit(ALARM_EXIT_CODE)


def sentence(kind: str, alarm: "Alarm") -> str:
    from escd_core.monitor import wording

    resolution = kind == "alarm.resolved"
    when = printing.printable(alarm.resolved_at if resolution else alarm.raised_at)
    return f"{when}  {wording.news(alarm, resolution=resolution)}"


def require_known(client: "Client", monitor: str | None, stream: str | None) -> None:
    """A misspelt name must not pass for a healthy device. A deleted one still has its alarms."""
    with warnings.catch_warnings(record=True) as unknown:
        warnings.simplefilter("always", UserWarning)
        if stream is not None and not client.alarms(stream=stream, last=1) and unknown:
            raise InputError(f"none is named {excerpt(stream)}; see `escd streams`", "--stream")
        if monitor is None or client.alarms(monitor, last=1):
            return
    if all(each.name != monitor for each in client.monitors()):
        raise InputError(f"none is named {excerpt(monitor)}; see `escd monitors`", "--monitor")


def _mention_untracked(client: "Client", monitor: str | None, stream: str | None) -> None:
    for each in client.monitors():
        wanted = monitor in (None, each.name) and stream in (None, each.stream)
        if wanted and each.firing and each.on_alarm != "track":
            printing.warn(f"{each.name} has alarmed, but --firing shows only monitors that track")


def _layouts(client: "Client") -> "dict[str | None, Layout]":
    """Of each stream whose name is its own; two labs may share one."""
    from escd_shared.layout import Layout

    streams = client.streams()
    names = Counter(each.name for each in streams)
    own = {s.name: Layout(tuple(s.physical_qubits)) for s in streams if names[s.name] == 1}
    return defaultdict(Layout, own.items())


def _list(client: "Client", filters: dict[str, Any], last: int | None, as_json: bool) -> int:
    from escd._client.client import history_of
    from escd._client.connection import route
    from escd_core.monitor import wording
    from escd_core.monitor.alarm import Alarm

    alarms = history_of(client, Alarm, route("alarms"), last, **filters)
    if as_json:
        return printing.items_as_json(alarms)
    layouts = cache(partial(_layouts, client))
    rows = (
        {
            "raised": each.raised_at,
            "monitor": each.monitor,
            "stream": each.stream,
            "record": each.record,
            "changepoint": each.changepoint,
            "state": wording.state(each),
            "replay of": each.measured_at if each.replayed else None,
            "first suspect": wording.finding(each.suspects[0]),
        }
        for each in (wording.on_device(alarm, layouts()[alarm.stream]) for alarm in alarms)
    )
    return printing.table(rows, "no alarms")


def _follow(
    client: "Client",
    filters: dict[str, Any],
    last: int | None,
    count: int | None,
    timeout: float | None,
    as_json: bool,
) -> int:
    def line(kind: str, alarm: "Alarm") -> str:
        return json.dumps(alarm.model_dump(mode="json")) if as_json else sentence(kind, alarm)

    after = remote.cursor_before(last, partial(client.alarms, **filters))
    events = client.follow_alarm_events(after=after, timeout=timeout, **filters)
    lines = ((kind == "alarm.raised", line(kind, alarm)) for kind, alarm in events)
    return remote.print_events(lines, "alarms", count)
