"""The REST API, typed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

from escd._client import polling
from escd._client.connection import Connection, UnavailableError, route
from escd._observables import plain_monitor, plain_observables, plain_readout, plain_watched
from escd._results.alarms import Alarms
from escd._results.chip import Chip
from escd._results.estimates import Estimates
from escd._results.incidents import Incidents
from escd._results.trace import Trace
from escd_core.incidents.incident import Incident
from escd_core.means.estimate import Method
from escd_core.monitor.alarm import Alarm
from escd_shared.errors import InputError
from escd_verifier.rest import views

if TYPE_CHECKING:
    from escd._results.plan import Plan

RecordOrTime = int | datetime | str
Shown = TypeVar("Shown", bound=views.MonitorSummary)

_DAY = 86_400.0
_LONGEST_PAGE = 10_000


class Client:
    """A verifier's REST API. Lists come whole, however many pages they take.

    A refused request raises `InputError`, with the faulty `field` and the HTTP `status`. If the
    verifier or its lab cannot answer, the error is an `EscdError` whose `status` is 5xx or None.

    `ca` is a PEM file to trust in place of the public roots. `timeout` is the seconds that one
    request may wait for its answer.

    A time, as a `datetime` or an ISO string, may stand for a record. With no zone it is local time.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        token: str | None = None,
        *,
        ca: str | PathLike[str] | None = None,
        timeout: float = 120.0,
    ) -> None:
        self._api = Connection(url, token, ca, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"escd.Client({self._api.url!r})"

    def close(self) -> None:
        self._api.close()

    def ready(self) -> bool:
        """Whether the verifier answers, and a lab answers it."""
        try:
            self._api.ask(dict[str, str], "GET", "/readyz")
        except UnavailableError:
            return False
        return True

    def streams(self) -> list[views.Stream]:
        return list(self._api.every(views.Stream, route("streams")))

    def stream(self, name: str, *, lab: str | None = None) -> views.Stream:
        """`lab` is needed only if several labs have a stream of this name."""
        return self._api.ask(views.Stream, "GET", route("streams", name), query={"lab": lab})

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
        asked = {"start": start, "stop": stop, "last": last, "method": method, "readout": readout}
        return Estimates(estimates_of(self, stream, observables, lab, asked | {"risk": risk}).items)

    def chip(self, stream: str, *, last: int | None = None, lab: str | None = None) -> Chip:
        """As `escd.chip`, at the end of a stream of probes."""
        path, query = route("streams", stream, "chip"), {"last": last, "lab": lab}
        return self._api.ask(Chip, "GET", path, query=query, timeout=last and _DAY)

    def plan(
        self,
        observables: Any = None,
        *,
        violation: float,
        stream: str | None = None,
        lab: str | None = None,
        ensemble: Literal["local", "joint"] | None = None,
        qubits: int | None = None,
        rate: float | None = None,
        alpha: float = 1e-9,
        shots_per_setting: int | None = None,
        evidence: Literal["auto", "shadow"] | None = None,
        statistic: Literal["sr", "cusum"] | None = None,
        readout: Any = None,
        preset: Literal["chip"] | None = None,
        baseline: Any = None,
        healthy_value: float | None = None,
        healthy_records: int | None = None,
    ) -> "Plan":
        """As `escd.plan`. A `stream` supplies the shape and rate that are left out."""
        from escd._results.plan import Plan  # slow to load, and seldom needed

        body = plain_watched(observables, preset, baseline) | {"violation": violation}
        body |= _given({"healthy_value": healthy_value, "healthy_records": healthy_records})
        body |= {"stream": stream, "lab": lab, "rate": rate, "alpha": alpha}
        body |= {"ensemble": ensemble, "qubits": qubits, "shots_per_setting": shots_per_setting}
        body |= _given({"evidence": evidence, "statistic": statistic, "readout": readout})
        return self._api.ask(Plan, "POST", route("plans"), body=body)

    def add_monitor(self, monitor: Any) -> views.Monitor:
        """Register a monitor, written as for `escd.detect` with a `name` and a `stream`.

        Read the reply's `warnings`.
        """
        return self._monitor("POST", route("monitors"), plain_monitor(monitor))

    def apply_monitor(self, monitor: Any, *, if_match: str | None = None) -> views.Monitor:
        """As `add_monitor`, but if its name is taken, edit that monitor.

        Observables that did not change keep their evidence, learned ranges and alarms. With a
        monitor's `etag` as `if_match`, it is refused if that has since been edited or deleted.
        """
        plain = plain_monitor(monitor)
        if not isinstance(plain, Mapping) or plain.get("name") is None:
            raise InputError("give a dict or a file with the monitor's name", "name")
        return self._monitor("PUT", route("monitors", plain["name"]), plain, if_match)

    def monitors(self) -> list[views.MonitorSummary]:
        return list(map(_with_health, self._api.every(views.MonitorSummary, route("monitors"))))

    def monitor(self, name: str) -> views.Monitor:
        return self._monitor("GET", route("monitors", name))

    def monitor_spec(self, name: str) -> dict[str, Any]:
        """The monitor as it was registered, fit for `add_monitor` or `escd.detect`."""
        return self._api.ask(dict[str, Any], "GET", route("monitors", name, "spec"))

    def trace(self, name: str, observables: Sequence[str] | None = None) -> Trace:
        """The history since the last reset, for up to 100 named observables or the first 100."""
        path = route("monitors", name, "trace")
        return self._api.ask(Trace, "GET", path, query={"observable": observables})

    def reset_monitor(
        self,
        name: str,
        *,
        start: Literal["latest", "earliest"] | RecordOrTime = "latest",
        qubits: Sequence[int] | None = None,
    ) -> views.Monitor:
        """Drop the evidence and watch again. The monitor's `cursor` as `start` skips no record.

        With `qubits`, only the observables on those begin anew, and learn from `start`. Read the
        reply's `warnings`: they say if a firing fault is being learned as healthy.
        """
        body = _given({"start": start, "qubits": qubits})
        return self._monitor("POST", route("monitors", name, "reset"), body)

    def delete_monitor(self, name: str) -> None:
        """Its alarms are kept."""
        self._api.send("DELETE", route("monitors", name))

    def alarms(
        self,
        monitor: str | None = None,
        *,
        last: int | None = None,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
        firing: bool | None = None,
    ) -> Alarms:
        """Oldest first. `last` keeps only that many of the newest.

        `since` and `until` are inclusive. `firing` keeps the tracked alarms that are not resolved.
        A monitor or stream that the verifier has never heard of gives a warning.
        """
        filters = {"stream": stream, "since": since, "until": until, "firing": firing}
        return Alarms(history_of(self, Alarm, route("alarms"), last, monitor=monitor, **filters))

    def follow_alarms(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
        firing: bool | None = None,
    ) -> Iterator[Alarm]:
        """Each alarm once and in order: those stored, then the rest as they are raised.

        It begins past the alarm whose id is `after`, waits out a restart of the verifier, and ends
        after `timeout` seconds or never.
        """
        filters = {"stream": stream, "since": since, "until": until, "firing": firing}
        events = polling.follow(self._api, filters | {"monitor": monitor}, after, timeout)
        return (alarm for _, alarm in events)

    def follow_alarm_events(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
        firing: bool | None = None,
    ) -> Iterator[polling.AlarmEvent]:
        """As `follow_alarms`, in pairs `("alarm.raised", alarm)`.

        An alarm that was seen firing comes again when it ends, as `("alarm.resolved", alarm)`.
        """
        filters = {"stream": stream, "since": since, "until": until, "firing": firing}
        return polling.follow(
            self._api, filters | {"monitor": monitor}, after, timeout, resolutions=True
        )

    def wait_for_alarm(
        self, monitor: str, *, after: str | None = None, timeout: float | None = None
    ) -> Alarm:
        """A monitor's first alarm since its last reset, or the one that it stops at; at once if it
        has come.

        With `after`, an alarm's id, it is the one that follows. Raises `TimeoutError` after
        `timeout` seconds, and `EscdError` if the monitor fails or is deleted.
        """
        return polling.wait(self._api, monitor, after, timeout)

    def incidents(
        self,
        monitor: str | None = None,
        *,
        last: int | None = None,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
        active_since: RecordOrTime | None = None,
        firing: bool | None = None,
    ) -> Incidents:
        """As `alarms`. `active_since` keeps those that had not ended by then."""
        filters = {"monitor": monitor, "stream": stream, "since": since, "until": until}
        own = {"active_since": active_since, "firing": firing}
        return Incidents(history_of(self, Incident, route("incidents"), last, **filters, **own))

    def incident(self, id: str) -> Incident:
        return self._api.ask(Incident, "GET", route("incidents", id))

    def follow_incidents(
        self,
        monitor: str | None = None,
        *,
        after: str | None = None,
        timeout: float | None = None,
        stream: str | None = None,
        since: RecordOrTime | None = None,
        until: RecordOrTime | None = None,
        active_since: RecordOrTime | None = None,
        firing: bool | None = None,
    ) -> Iterator[tuple[str, Incident]]:
        """As `follow_alarm_events`: `incident.opened`, `incident.changed`, `incident.resolved`."""
        filters = {"monitor": monitor, "stream": stream, "since": since, "until": until}
        own = {"active_since": active_since, "firing": firing}
        return polling.follow_incidents(self._api, filters | own, after, timeout)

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
        return list(self._api.every(views.Gap, route("gaps"), **filters))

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
        body = _given({"url": url, "monitors": monitors, "format": format, "events": events})
        return self._api.ask(views.NewWebhook, "POST", route("webhooks"), body=body)

    def webhooks(self) -> list[views.Webhook]:
        return list(self._api.every(views.Webhook, route("webhooks")))

    def webhook(self, id: str) -> views.Webhook:
        return self._api.ask(views.Webhook, "GET", route("webhooks", id))

    def delete_webhook(self, id: str) -> None:
        self._api.send("DELETE", route("webhooks", id))

    def test_webhook(self, id: str) -> views.Delivery:
        """Queue a signed `webhook.test` event. `deliveries` shows how it fares."""
        return self._api.ask(views.Delivery, "POST", route("webhooks", id, "test"))

    def deliveries(self, webhook: str, *, last: int | None = None) -> list[views.Delivery]:
        """Oldest first. `last` keeps only that many of the newest."""
        path = route("webhooks", webhook, "deliveries")
        return list(history_of(self, views.Delivery, path, last))

    def redeliver(self, webhook: str, delivery: str) -> views.Delivery:
        """Queue it again, under the same `webhook-id`."""
        path = route("webhooks", webhook, "deliveries", delivery, "redeliver")
        return self._api.ask(views.Delivery, "POST", path)

    def _monitor(
        self, method: str, path: str, body: object = None, if_match: str | None = None
    ) -> views.Monitor:
        # An edit may read the baseline again, which takes as long as that is.
        timeout = _DAY if method == "PUT" else None
        options = {"body": body, "timeout": timeout, "if_match": if_match}
        return _with_health(self._api.ask(views.Monitor, method, path, **options))


def history_of(
    client: Client, model: type[views.Item], path: str, last: int | None, **query: object
) -> Iterable[views.Item]:
    """Oldest first. Without `last`, each page is fetched only when it is reached."""
    if last is None:
        return client._api.every(model, path, **query)
    if last < 0:
        raise InputError("it must be 0 or more", "last")
    limit = min(last, _LONGEST_PAGE)
    newest = client._api.every(model, path, order="newest", limit=limit, **query)
    return list(islice(newest, last))[::-1]


def estimates_of(
    client: Client, stream: str, observables: Any, lab: str | None, asked: Mapping[str, Any]
) -> views.Estimates:
    """The whole reply, with its range."""
    return client._api.ask(
        views.Estimates,
        "POST",
        route("streams", stream, "estimates"),
        body=_given(asked) | {"observables": plain_observables(observables)},
        query={"lab": lab},
        timeout=_DAY,  # it takes as long as the range is
    )


def _given(fields: Mapping[str, Any]) -> dict[str, Any]:
    """An older verifier refuses new fields even if null."""
    plain = {**fields, "readout": plain_readout(fields.get("readout"))}
    return {key: value for key, value in plain.items() if value is not None}


def _with_health(monitor: Shown) -> Shown:
    """An older verifier sends none, and the field's default would call a stopped one healthy."""
    if "health" not in monitor.model_fields_set and monitor.status != "watching":
        monitor.health = "firing" if monitor.status == "alarmed" else monitor.status
        monitor.firing = int(monitor.status == "alarmed")
    return monitor
