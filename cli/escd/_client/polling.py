"""Asking a verifier again and again, through its restarts, until a deadline."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from escd._client.connection import Connection, UnavailableError, route
from escd_shared.errors import EscdError, excerpt
from escd_verifier.detection.alarm import Alarm
from escd_verifier.rest.views import Monitor, Page

Answer = TypeVar("Answer")

log = logging.getLogger("escd")

_INTERVAL = 0.25
_MIN_REQUEST_TIMEOUT = 5.0
"""Even a timeout of 0 gets one real request."""


class NoAlarmError(EscdError, TimeoutError):
    exit_code = 4


def follow(
    connection: Connection, monitor: str | None, after: str | None, timeout: float | None
) -> Iterator[Alarm]:
    """The last id given out is the whole state, so a restart neither drops nor repeats one."""

    def request(seconds: float) -> Page[Alarm]:
        return _alarms(connection, seconds, monitor=monitor, cursor=after)

    for page in _poll(connection, request, timeout, has_more=lambda page: page.next is not None):
        for alarm in page.items:
            after = alarm.id
            yield alarm


def wait(connection: Connection, name: str, after: str | None, timeout: float | None) -> Alarm:
    def request(seconds: float) -> tuple[Monitor, list[Alarm]]:
        monitor = connection.ask(Monitor, "GET", route("monitors", name), timeout=seconds)
        # A monitor that stops keeps the alarms from before its resets, which are old news.
        stops = after is None and monitor.on_alarm == "stop"
        if stops and monitor.status != "alarmed":
            return monitor, []
        order = "newest" if stops else "oldest"
        page = _alarms(connection, seconds, monitor=name, cursor=after, order=order, limit=1)
        return monitor, page.items

    for monitor, alarms in _poll(connection, request, timeout):
        if alarms:
            return alarms[0]
        if monitor.status == "failed":
            raise EscdError(f"the monitor {excerpt(name)} has failed: {monitor.reason}")
    raise NoAlarmError(
        f"no alarm from {excerpt(name)} within {timeout:g} s; "
        f"it was last seen {monitor.status} at record {monitor.cursor}"
    )


def _alarms(connection: Connection, seconds: float, **query: object) -> Page[Alarm]:
    return connection.ask(Page[Alarm], "GET", route("alarms"), query=query, timeout=seconds)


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
