"""`escd alarms`."""

import json
from functools import cache
from typing import Annotated

from typer import Exit, Option

import escd
from escd._commands import options, printing, remote
from escd._commands.history import WHEN, Listing
from escd._commands.options import FOUND_EXIT_CODE


@options.in_groups
def run(
    since: Annotated[
        str | None,
        Option(metavar=WHEN, help="Only alarms since then: 30m, 12h, 7d, an ISO time or a record."),
    ] = None,
    *,
    listing: Listing,
    fail_on_alarm: Annotated[
        bool, Option("--fail-on-alarm", help=f"Exit with {FOUND_EXIT_CODE} if one was printed.")
    ] = False,
    verifier: remote.Verifier,
) -> None:
    """List alarms, oldest first, or follow them."""
    from escd._client.history import History
    from escd._client.unwatched import chosen_monitors
    from escd_core.reports import wording
    from escd_shared.layout import Layout

    streams = cache(lambda: client.streams())

    @cache
    def layout(stream: str | None) -> Layout:
        """Unknown if two labs have a stream of this name."""
        named = [each for each in streams() if each.name == stream]
        return Layout(tuple(named[0].physical_qubits)) if len(named) == 1 else Layout()

    def row(alarm: "escd.Alarm") -> dict[str, object]:
        first = wording.on_device(alarm, layout(alarm.stream)).suspects[0]
        return {
            "raised": alarm.raised_at,
            "monitor": alarm.monitor,
            "stream": alarm.stream,
            "record": alarm.record,
            "changepoint": alarm.changepoint,
            "state": wording.alarm_state(alarm),
            "replay of": alarm.measured_at if alarm.replayed else None,
            "first suspect": wording.symptom(first),
        }

    def line(kind: str, alarm: "escd.Alarm") -> str:
        return json.dumps(alarm.model_dump(mode="json")) if listing.as_json else news(kind, alarm)

    filters = listing.filters("since", since)
    with verifier.connect() as client:
        listing.require_known(client)
        seen = listing.show(History(client.api, escd.Alarm, listing.monitor, filters), row, line)
        for each in (
            chosen_monitors(client, listing.monitor, listing.stream) if listing.firing else ()
        ):
            if each.firing and each.on_alarm != "track":
                printing.warn(
                    f"{each.name} has alarmed, but --firing shows only monitors that track"
                )
    if fail_on_alarm and seen:
        raise Exit(FOUND_EXIT_CODE)


def news(kind: str, alarm: "escd.Alarm") -> str:
    from escd_core.reports import wording

    when = alarm.raised_at if kind == "alarm.raised" else alarm.resolved_at
    return f"{printing.printable(when)}  {wording.alarm_news(kind, alarm)}"
