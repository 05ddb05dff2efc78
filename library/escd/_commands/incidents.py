"""`escd incidents`."""

import heapq
import json
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import escd
from escd._commands import options, printing, remote
from escd._commands.history import WHEN, Listing, Row
from escd._commands.options import FOUND_EXIT_CODE
from escd_shared.errors import EscdError
from escd_shared.text import duration

if TYPE_CHECKING:
    from escd._client.unwatched import Unwatched

_GRACE_SECONDS = 10
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


@options.in_groups
def run(
    since: Annotated[
        str | None,
        Option(
            metavar=WHEN,
            help="Those that were open at any time since: 30m, 12h, 7d, an ISO time or a record.",
        ),
    ] = None,
    ids: Annotated[
        bool, Option("--ids", help="Show each one's id, for `monitors reset --incident`.")
    ] = False,
    *,
    listing: Listing,
    fail_on_alarm: Annotated[
        bool,
        Option(
            "--fail-on-alarm",
            help=f"Exit with {FOUND_EXIT_CODE} if one was printed, and else with 1 "
            "if something is not being watched, was not measured, or was pruned unread.",
        ),
    ] = False,
    verifier: remote.Verifier,
) -> None:
    """List faults and what was not watched, or follow the faults."""
    from escd._client.history import History
    from escd._client.unwatched import Unwatched
    from escd_core.reports import wording

    def row(each: "escd.Incident") -> Row:
        return {
            "began": each.changepoint_measured_at or each.measured_at or each.opened_at,
            "lasted": wording.lasted(each, datetime.now(UTC)),
            "state": wording.outcome(each),
            "monitor": each.monitor,
            "alarms": each.alarm_count,
            "fault": each.summary,
        } | ({"id": each.id} if ids else {})

    def line(kind: str, each: "escd.Incident") -> str:
        if listing.as_json:
            return json.dumps({"type": kind, "data": each.model_dump(mode="json")})
        times = {"incident.opened": each.opened_at, "incident.resolved": each.resolved_at}
        when = printing.printable(times.get(kind, datetime.now(UTC)))
        return f"{when}  {wording.incident_news(kind, each)}"

    def with_gaps(rows: Iterable[Row]) -> Iterable[Row]:
        if listing.firing:
            return rows
        gaps = deque(_gap_rows(unwatched, up_to_now=not listing.until), listing.last)
        padded = (each | ({"id": None} if ids else {}) for each in gaps)
        return heapq.merge(rows, padded, key=lambda row: row["began"] or _LONG_AGO)

    filters = listing.filters("active_since", since)
    with verifier.connect() as client:
        listing.require_known(client)
        unwatched = Unwatched.fetched(client, listing.monitor, filters)
        printing.warn(*(doubts := unwatched.warnings()))
        history = History(client.api, escd.Incident, listing.monitor, filters)
        seen = listing.show(history, row, line, with_gaps)
    if fail_on_alarm and seen:
        raise Exit(FOUND_EXIT_CODE)
    if fail_on_alarm and doubts:
        raise EscdError("not all was watched, so the absence of an incident shows nothing")


def _gap_rows(unwatched: "Unwatched", *, up_to_now: bool) -> Iterator[Row]:
    from escd_core.reports.wording import GAP_SO_FAR, GAPS

    def row(monitor: str, began: datetime | None, seconds: float | None, why: str) -> Row:
        lasted = None if seconds is None else duration(round(seconds))
        own = {"began": began, "lasted": lasted, "state": "not watched", "monitor": monitor}
        return own | {"alarms": None, "fault": f"unknown: {why}"}

    for gap in unwatched.gaps:
        records = f" (records {gap.start} up to {gap.stop})" if gap.stop > gap.start else ""
        yield row(gap.monitor, gap.began_at, gap.seconds, GAPS[gap.cause] + records)
    # An outage becomes a gap only once its monitor reads on.
    for each in unwatched.monitors if up_to_now else ():
        if each.measured_at and (each.reason or each.status != "watching"):
            age = (datetime.now(UTC) - each.measured_at).total_seconds()
            if age > _GRACE_SECONDS:
                yield row(each.name, each.measured_at, age, GAP_SO_FAR)
