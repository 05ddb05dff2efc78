"""`escd incidents`."""

import json
import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from escd._commands import alarms, options, printing, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd_shared.errors import EscdError, InputError, excerpt, listed_names

if TYPE_CHECKING:
    from escd._client.client import Client
    from escd_core.incidents.incident import Incident

_AGO = re.compile(r"(\d{1,4}(?:\.\d+)?) ?(s|m|min|h|d|w)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


def run(
    monitor: Annotated[str | None, Option(metavar="NAME", help="Only this monitor's.")] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Only those on this stream.")] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="AGO|TIME|INDEX",
            help="Those that were open at any time since: 30m, 12h, 7d, an ISO time or a record.",
        ),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="AGO|TIME|INDEX", help="Those that had opened by then.")
    ] = None,
    firing: Annotated[bool, Option("--firing", "--open", help="Only those still open.")] = False,
    last: remote.Last = None,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Go on printing them as they open, change and end.")
    ] = False,
    count: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after N have opened.")
    ] = None,
    timeout: remote.Timeout = None,
    fail_on_alarm: Annotated[
        bool,
        Option(
            "--fail-on-alarm",
            help=f"Exit with {ALARM_EXIT_CODE} if one was printed, and else with 1 "
            "if something is not being watched, or was pruned unread.",
        ),
    ] = False,
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """List faults, oldest first, with their place, cause and duration; or follow them."""
    if not follow and (count, timeout) != (None, None):
        raise InputError("--count and --timeout go with --follow")
    filters: dict[str, Any] = {"monitor": monitor, "stream": stream, "firing": firing or None}
    filters |= {"active_since": _moment(since, "--since"), "until": _moment(until, "--until")}
    with remote.connect(url, token, ca) as client:
        alarms.require_known(client, monitor, stream)
        gaps = _not_watching(client, monitor, stream) + ([] if firing else _missed(client, filters))
        printing.warn(*gaps)
        if follow:
            seen = _follow(client, filters, last, count, timeout, as_json)
        else:
            seen = _list(client, filters, last, as_json)
    if fail_on_alarm and seen:
        raise Exit(ALARM_EXIT_CODE)
    if fail_on_alarm and gaps:
        raise EscdError("not all was watched, so the absence of an incident shows nothing")


def _moment(text: str | None, option: str) -> int | datetime | None:
    if text is None:
        return None
    if isinstance(read := remote.record_or_time(text), int | datetime):
        return read
    if ago := _AGO.fullmatch(text.strip().lower()):
        return datetime.now(UTC) - timedelta(seconds=float(ago[1]) * _SECONDS[ago[2]])
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        cure = "give how long ago, such as 12h or 30m, an ISO time, or a record index"
        raise InputError(f"{cure}, not {excerpt(text)}", option) from None


def _not_watching(client: "Client", monitor: str | None, stream: str | None) -> list[str]:
    """An empty report must not pass for a healthy device."""
    own = [m for m in client.monitors() if monitor in (None, m.name) and stream in (None, m.stream)]
    if not own:
        return ["no monitor is watching; see `escd monitors add --help`"]
    idle = [
        f"{each.name} ({'stopped' if each.status == 'alarmed' else each.health.replace('_', ' ')})"
        for each in own
        if each.health not in ("healthy", "firing") or each.status != "watching"
    ]
    return [f"not fully watching now: {listed_names(idle)}; see `escd monitors`"] * bool(idle)


def _missed(client: "Client", filters: dict[str, Any]) -> list[str]:
    stretch = {"since": filters["active_since"], "until": filters["until"]}
    gaps = client.gaps(filters["monitor"], stream=filters["stream"], **stretch)
    missed = Counter[str]()
    for gap in gaps:
        missed[gap.monitor] += gap.stop - gap.start if gap.cause == "pruned" else 0
    return [
        f"{name} missed {count:,} records, which were pruned before it could read them"
        for name, count in missed.items()
        if count
    ]


def _list(client: "Client", filters: dict[str, Any], last: int | None, as_json: bool) -> int:
    from escd._client.client import history_of
    from escd._client.connection import route
    from escd_core.incidents import wording
    from escd_core.incidents.incident import Incident

    incidents = history_of(client, Incident, route("incidents"), last, **filters)
    if as_json:
        return printing.items_as_json(incidents)
    now = datetime.now(UTC)
    rows = (
        {
            "began": each.changepoint_measured_at or each.measured_at or each.opened_at,
            "lasted": wording.duration(each, now),
            "state": wording.outcome(each),
            "monitor": each.monitor,
            "alarms": each.alarm_count,
            "fault": each.summary,
        }
        for each in incidents
    )
    return printing.table(rows, "no incidents")


def _follow(
    client: "Client",
    filters: dict[str, Any],
    last: int | None,
    count: int | None,
    timeout: float | None,
    as_json: bool,
) -> int:
    from escd_core.incidents import wording

    def line(kind: str, each: "Incident") -> str:
        if as_json:
            return json.dumps({"type": kind, "data": each.model_dump(mode="json")})
        times = {"incident.opened": each.opened_at, "incident.resolved": each.resolved_at}
        when = printing.printable(times.get(kind, datetime.now(UTC)))
        return f"{when}  {wording.news(kind, each)}"

    after = remote.cursor_before(last, partial(client.incidents, **filters))
    events = client.follow_incidents(after=after, timeout=timeout, **filters)
    lines = ((kind == "incident.opened", line(kind, each)) for kind, each in events)
    return remote.print_events(lines, "incidents", count)
