"""The REST API, typed."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, Unpack

import escd
from escd._client.connection import Connection, UnavailableError, route
from escd._client.history import Filters, History, IncidentFilters, RecordOrTime, wait
from escd._client.unwatched import Unwatched
from escd._observables import estimate_request, plain_monitor, plan_request, without_none
from escd._results.alarms import Alarms
from escd._results.chip import Chip
from escd._results.estimates import Estimates
from escd._results.incidents import Incidents
from escd._results.trace import Trace
from escd_api import views
from escd_core.means.estimate import Method
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.errors import InputError

_DAY = 86_400.0


class Client:
    """A verifier's REST API. Lists come whole, however many pages they take.

    A refused request raises `InputError`, with the faulty `field` and the HTTP `status`. If the
    verifier or its lab cannot answer, the error is an `EscdError` whose `status` is 5xx or None.

    `ca` is a PEM file to trust in place of the public roots. `timeout` is the seconds that one
    request may wait for its answer.

    A time may stand for a record: a `datetime`, an ISO string, or how long ago, such as "12h". With
    no zone it is local time.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        token: str | None = None,
        *,
        ca: str | PathLike[str] | None = None,
        timeout: float = 120.0,
    ) -> None:
        self.api = Connection(url, token, ca, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"escd.Client({self.api.url!r})"

    def close(self) -> None:
        self.api.close()

    def ready(self) -> bool:
        """Whether the verifier answers, and a lab answers it."""
        try:
            self.api.ask(dict[str, str], "GET", "/readyz")
        except UnavailableError:
            return False
        return True

    def streams(self) -> list[views.Stream]:
        return list(self.api.every(views.Stream, route("streams")))

    def stream(self, name: str, *, lab: str | None = None) -> views.Stream:
        """`lab` is needed only if several labs have a stream of this name."""
        return self.api.ask(views.Stream, "GET", route("streams", name), query={"lab": lab})

    def estimate(
        self,
        stream: str,
        observables: Any,
        *,
        start: RecordOrTime | None = None,
        stop: RecordOrTime | None = None,
        last: int | None = None,
        method: Method | None = None,
        readout: Any = None,
        lab: str | None = None,
        risk: float | None = None,
    ) -> Estimates:
        """As `escd.estimate`, over the archived records from `start` up to `stop`.

        `last` takes the place of `start`: that many records before `stop`. `readout` may also
        name a calibration in the archive, such as `{"stream": "zeros"}`.
        """
        asked = {"start": start, "stop": stop, "last": last, "method": method, "risk": risk}
        reply = self.api.ask(
            views.Estimates,
            "POST",
            route("streams", stream, "estimates"),
            body=estimate_request(observables, readout, **asked),
            query={"lab": lab},
            timeout=_DAY,  # it takes as long as the range is
        )
        found = Estimates(reply.items)
        found.start, found.stop = reply.start, reply.stop
        return found

    def chip(self, stream: str, *, last: int | None = None, lab: str | None = None) -> Chip:
        """As `escd.chip`, at the end of a stream of probes."""
        path, query = route("streams", stream, "chip"), {"last": last, "lab": lab}
        return self.api.ask(Chip, "GET", path, query=query, timeout=last and _DAY)

    def plan(self, observables: Any = None, *, violation: float, **options: Any) -> "escd.Plan":
        """As `escd.plan`. A `stream`, on a `lab`, supplies the shape and rate that are left out."""
        request, warnings = plan_request(observables, violation=violation, **options)
        found = self.api.ask(escd.Plan, "POST", route("plans"), body=request)
        found.warnings += warnings
        return found

    def add_monitor(self, monitor: Any) -> views.Monitor:
        """Register a monitor, written as for `escd.detect` with a `name` and a `stream`.

        Read the reply's `warnings`.
        """
        return self._monitor("POST", route("monitors"), named_monitor(monitor))

    def apply_monitor(self, monitor: Any, *, if_match: str | None = None) -> views.Monitor:
        """As `add_monitor`, but if its name is taken, edit that monitor.

        Observables that did not change keep their evidence, learned ranges and alarms. With a
        monitor's `etag` as `if_match`, it is refused if that has since been edited or deleted.
        """
        plain = named_monitor(monitor)
        if not isinstance(plain, Mapping) or plain.get("name") is None:
            raise InputError("give a dict or a file with the monitor's name", "name")
        return self._monitor("PUT", route("monitors", plain["name"]), plain, if_match)

    def monitors(self) -> list[views.MonitorSummary]:
        return list(self.api.every(views.MonitorSummary, route("monitors")))

    def monitor(self, name: str) -> views.Monitor:
        return self._monitor("GET", route("monitors", name))

    def monitor_spec(self, name: str) -> dict[str, Any]:
        """The monitor as it was registered, fit for `add_monitor` or `escd.detect`."""
        return self.api.ask(dict[str, Any], "GET", route("monitors", name, "spec"))

    def trace(self, name: str, observables: Sequence[str] | None = None) -> Trace:
        """The history since the last reset, for up to 100 named observables or the first 100."""
        path = route("monitors", name, "trace")
        return self.api.ask(Trace, "GET", path, query={"observable": observables})

    def reset_monitor(
        self,
        name: str,
        *,
        start: Literal["latest", "earliest"] | RecordOrTime = "latest",
        qubits: Sequence[int] | None = None,
        incident: str | None = None,
    ) -> views.Monitor:
        """Drop the evidence and watch again. The monitor's `cursor` as `start` skips no record.

        With `qubits`, or the id of an open `incident`, only those begin anew, and learn from
        `start`. The reply's `warnings` say if a firing fault is being learned as healthy.
        """
        body = {"start": start, "qubits": qubits, "incident": incident}
        return self._monitor("POST", route("monitors", name, "reset"), body)

    def delete_monitor(self, name: str) -> None:
        """Its alarms are kept."""
        self.api.send("DELETE", route("monitors", name))

    def alarms(
        self, monitor: str | None = None, *, last: int | None = None, **filters: Unpack[Filters]
    ) -> Alarms:
        """Oldest first. `last` keeps only that many of the newest.

        The filters are a `stream`; `since` and `until`, which are inclusive; and `firing`, for the
        tracked alarms that are not resolved. An unknown monitor or stream gives a warning.
        """
        return Alarms(History(self.api, Alarm, monitor, filters).listed(last))

    def follow_alarms(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        **filters: Unpack[Filters],
    ) -> Iterator[Alarm]:
        """Each alarm once and in order: those stored, then the rest as they are raised.

        It begins past the alarm whose id is `after`, waits out a restart of the verifier, and ends
        after `timeout` seconds or never.
        """
        events = History(self.api, Alarm, monitor, filters).events(after, timeout, only_new=True)
        return (alarm for _, alarm in events)

    def follow_alarm_events(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        **filters: Unpack[Filters],
    ) -> Iterator[tuple[str, Alarm]]:
        """As `follow_alarms`, in pairs `("alarm.raised", alarm)`.

        An alarm that was seen firing comes again when it ends, as `("alarm.resolved", alarm)`.
        """
        return History(self.api, Alarm, monitor, filters).events(after, timeout)

    def wait_for_alarm(
        self, monitor: str, *, after: str | None = None, timeout: float | None = None
    ) -> Alarm:
        """A monitor's first alarm since its last reset, or the one that it stops at; at once if it
        has come.

        With `after`, an alarm's id, it is the one that follows. Raises `TimeoutError` after
        `timeout` seconds, and `EscdError` if the monitor fails or is deleted.
        """
        return wait(self.api, monitor, after, timeout)

    def incidents(
        self,
        monitor: str | None = None,
        *,
        last: int | None = None,
        **filters: Unpack[IncidentFilters],
    ) -> Incidents:
        """As `alarms`. The filter `active_since` keeps those that had not ended by then."""
        return Incidents(History(self.api, Incident, monitor, filters).listed(last))

    def incident(self, id: str) -> Incident:
        return History(self.api, Incident, None, {}).one(id)

    def follow_incidents(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        **filters: Unpack[IncidentFilters],
    ) -> Iterator[tuple[str, Incident]]:
        """As `follow_alarm_events`: `incident.opened`, `incident.changed`, `incident.resolved`."""
        return History(self.api, Incident, monitor, filters).events(after, timeout)

    def not_watched(
        self, monitor: str | None = None, **filters: Unpack[IncidentFilters]
    ) -> list[str]:
        """Why an empty list of `incidents` with these filters may not mean a healthy device."""
        return Unwatched.fetched(self, monitor, filters).warnings()

    def gaps(
        self,
        monitor: str | None = None,
        *,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
    ) -> list[views.Gap]:
        """The stretches between `since` and `until` that were not watched or not measured."""
        filters = {"monitor": monitor, "stream": stream, "since": since, "until": until}
        return list(self.api.every(views.Gap, route("gaps"), **filters))

    def add_webhook(
        self,
        url: str,
        *,
        monitors: Sequence[str] | None = None,
        format: Literal["json", "slack"] = "json",
        events: Sequence[str] | None = None,
    ) -> views.NewWebhook:
        """Subscribe a URL to some monitors' events, or to all. Only this reply has the `secret`.

        `events` lists `alarm`, `incident` or both. Left out: alarms, or incidents for `slack`.
        """
        body = without_none({"url": url, "monitors": monitors, "format": format, "events": events})
        return self.api.ask(views.NewWebhook, "POST", route("webhooks"), body=body)

    def webhooks(self) -> list[views.Webhook]:
        return list(self.api.every(views.Webhook, route("webhooks")))

    def webhook(self, id: str) -> views.Webhook:
        return self.api.ask(views.Webhook, "GET", route("webhooks", id))

    def delete_webhook(self, id: str) -> None:
        self.api.send("DELETE", route("webhooks", id))

    def test_webhook(self, id: str) -> views.Delivery:
        """Queue a signed `webhook.test` event. `deliveries` shows how it fares."""
        return self.api.ask(views.Delivery, "POST", route("webhooks", id, "test"))

    def deliveries(self, webhook: str, *, last: int | None = None) -> list[views.Delivery]:
        """Oldest first. `last` keeps only that many of the newest."""
        path = route("webhooks", webhook, "deliveries")
        return list(self.api.history(views.Delivery, path, last))

    def redeliver(self, webhook: str, delivery: str) -> views.Delivery:
        """Queue it again, under the same `webhook-id`."""
        path = route("webhooks", webhook, "deliveries", delivery, "redeliver")
        return self.api.ask(views.Delivery, "POST", path)

    def _monitor(
        self, method: str, path: str, body: object = None, if_match: str | None = None
    ) -> views.Monitor:
        # An edit may read the baseline again, which takes as long as that is.
        timeout = _DAY if method == "PUT" else None
        options = {"body": body, "timeout": timeout, "if_match": if_match}
        return self.api.ask(views.Monitor, method, path, **options)


def named_monitor(monitor: Any) -> Any:
    """In its plain form. A file that gives no name gives its own."""
    plain = plain_monitor(monitor)
    return {"name": Path(monitor).stem, **plain} if isinstance(monitor, str | PathLike) else plain
