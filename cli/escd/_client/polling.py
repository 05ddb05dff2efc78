"""Asking a verifier again and again, through its restarts, until a deadline."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, TypeVar

from escd._client.connection import Connection, UnavailableError, route, warn_of
from escd_core.incidents.incident import Incident
from escd_core.monitor.alarm import Alarm
from escd_shared.errors import EscdError, excerpt
from escd_verifier.rest.views import Monitor, Page

Answer = TypeVar("Answer")
Followed = TypeVar("Followed", Alarm, Incident)
AlarmEvent = tuple[Literal["alarm.raised", "alarm.resolved"], Alarm]

log = logging.getLogger("escd")

_INTERVAL = 0.25
_RESOLUTION_INTERVAL = 2.0
"""Longer, since each look fetches every alarm that is firing."""

_MIN_REQUEST_TIMEOUT = 5.0
"""Even a timeout of 0 gets one real request."""


class NoAlarmError(EscdError, TimeoutError):
    exit_code = 4


def follow(
    connection: Connection,
    filters: Mapping[str, Any],
    after: str | None,
    timeout: float | None,
    resolutions: bool = False,
) -> Iterator[AlarmEvent]:
    look = partial(_resolved, connection, filters) if resolutions else None
    for known, alarm in _follow(connection, Alarm, "alarms", filters, after, timeout, look):
        yield "alarm.resolved" if known else "alarm.raised", alarm


def follow_incidents(
    connection: Connection, filters: Mapping[str, Any], after: str | None, timeout: float | None
) -> Iterator[tuple[str, Incident]]:
    def look(firing: Mapping[str, Incident]) -> list[Incident]:
        return [connection.ask(Incident, "GET", route("incidents", key)) for key in firing]

    for known, each in _follow(connection, Incident, "incidents", filters, after, timeout, look):
        if known is None:
            yield "incident.opened", each
        elif not each.firing:
            yield "incident.resolved", each
        elif (each.cause, each.scope) != (known.cause, known.scope) or (
            each.scope != "region" and each.qubits != known.qubits
        ):
            yield "incident.changed", each


def _follow(
    connection: Connection,
    model: type[Followed],
    noun: str,
    filters: Mapping[str, Any],
    after: str | None,
    timeout: float | None,
    look: Callable[[Mapping[str, Followed]], list[Followed]] | None,
) -> Iterator[tuple[Followed | None, Followed]]:
    """Each new one; and what `look` finds of those that were firing, after how they last were.

    The last id given out is the whole state, so a restart neither drops nor repeats one.
    """
    firing: dict[str, Followed] = {}
    path, looked_at = route(noun), -math.inf

    def request(seconds: float) -> tuple[Page[Followed], list[Followed]]:
        nonlocal looked_at
        page, latest = connection.page(model, path, {**filters, "cursor": after}, seconds), []
        if looked_at == -math.inf:
            warn_of(page)
            tracks = "warnings" in page.model_fields_set  # as an older verifier does not
            if look and after and tracks and filters.get("firing") is not False:
                # Those that were passed over may be resolved yet.
                earlier = connection.every(model, path, **{**filters, "firing": True})
                firing.update({each.id: each for each in earlier})
        elif not page.items and time.monotonic() < looked_at + _RESOLUTION_INTERVAL:
            return page, []
        elif look and firing:
            latest = look(firing)
        looked_at = time.monotonic()
        return page, latest

    for page, latest in _poll(connection, request, timeout, lambda got: got[0].next is not None):
        for each in latest:
            known = firing.pop(each.id)
            if each.firing:
                firing[each.id] = each
            yield known, each
        for each in page.items:
            after = each.id
            if look and each.firing:
                firing[each.id] = each
            yield None, each


def _resolved(
    connection: Connection, filters: Mapping[str, Any], firing: Mapping[str, Alarm]
) -> list[Alarm]:
    still = _by_id(connection, {**filters, "firing": True})
    records = [alarm.record for key, alarm in firing.items() if key not in still]
    if not records:
        return []
    among = {"firing": False, "since": min(records), "until": max(records)}
    ended = (
        each for key, each in _by_id(connection, {**filters, **among}).items() if key in firing
    )
    return sorted(ended, key=lambda alarm: alarm.resolved_record or 0)


def _by_id(connection: Connection, query: Mapping[str, Any]) -> dict[str, Alarm]:
    return {alarm.id: alarm for alarm in connection.every(Alarm, route("alarms"), **query)}


def wait(connection: Connection, name: str, after: str | None, timeout: float | None) -> Alarm:
    def request(seconds: float) -> tuple[Monitor, list[Alarm]]:
        monitor = connection.ask(Monitor, "GET", route("monitors", name), timeout=seconds)
        # A monitor keeps the alarms from before its resets, which are old news.
        stops = after is None and monitor.on_alarm == "stop"
        if stops and monitor.status != "alarmed":
            return monitor, []
        order = "newest" if stops else "oldest"
        cursor = None if stops else after or monitor.reset_after
        query = {"monitor": name, "cursor": cursor, "order": order, "limit": 1}
        return monitor, connection.page(Alarm, route("alarms"), query, seconds).items

    for monitor, alarms in _poll(connection, request, timeout):
        if alarms:
            return alarms[0]
        if monitor.status == "failed":
            raise EscdError(f"the monitor {excerpt(name)} has failed: {monitor.reason}")
    raise NoAlarmError(
        f"no alarm from {excerpt(name)} within {timeout:g} s; "
        f"it was last seen {monitor.status} at record {monitor.cursor}"
    )


def _poll(
    connection: Connection,
    request: Callable[[float], Answer],
    timeout: float | None,
    has_more: Callable[[Answer], bool] = lambda _: False,
) -> Iterator[Answer]:
    """No reply is an error at the start, when the URL may be wrong, and at the deadline, when
    "no alarm" would be a guess. In between it is waited out."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    answered = unreachable = False
    while True:
        left = deadline - time.monotonic()
        try:
            answer = request(min(connection.timeout, max(left, _MIN_REQUEST_TIMEOUT)))
        except UnavailableError as error:
            if not answered or left <= 0:
                raise
            if not unreachable:
                log.warning("escd: waiting for the verifier to come back: %s", error)
            unreachable = True
        else:
            answered, unreachable = True, False
            yield answer
            if has_more(answer):
                continue
            if left <= 0:
                return
        time.sleep(max(0, min(_INTERVAL, deadline - time.monotonic())))
