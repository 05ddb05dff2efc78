"""`escd incidents`."""

import json
from datetime import UTC, datetime
from typing import Annotated

from typer import Exit, Option

import escd
from escd._commands import options, printing, remote
from escd._commands.history import WHEN, Listing
from escd._commands.options import FOUND_EXIT_CODE
from escd_shared.errors import EscdError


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
            "if something is not being watched, or was pruned unread.",
        ),
    ] = False,
    verifier: remote.Verifier,
) -> None:
    """List faults, oldest first, with their place, cause and duration; or follow them."""
    from escd._client.history import History
    from escd_core.reports import wording

    def row(each: "escd.Incident") -> dict[str, object]:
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

    filters = listing.filters("active_since", since)
    with verifier.connect() as client:
        listing.require_known(client)
        printing.warn(*(doubts := client.not_watched(listing.monitor, **filters)))
        seen = listing.show(History(client.api, escd.Incident, listing.monitor, filters), row, line)
    if fail_on_alarm and seen:
        raise Exit(FOUND_EXIT_CODE)
    if fail_on_alarm and doubts:
        raise EscdError("not all was watched, so the absence of an incident shows nothing")
