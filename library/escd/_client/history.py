"""Listing alarms or incidents, and following them through a verifier's restarts."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypedDict, TypeVar

from escd._client.connection import Connection, UnavailableError, route, warn_of
from escd_api.views import Monitor, Page
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.errors import EscdError, excerpt

Answer = TypeVar("Answer")
Item = TypeVar("Item", Alarm, Incident)
RecordOrTime = int | datetime | str

log = logging.getLogger("escd")

_INTERVAL = 0.25
_CHANGE_INTERVAL = 2.0
"""Longer, since each look fetches all that are firing."""

_MIN_REQUEST_TIMEOUT = 5.0
"""Even a timeout of 0 gets one real request."""


class NoAlarmError(EscdError, TimeoutError):
    exit_code = 4


class Filters(TypedDict, total=False):
    stream: str | None
    since: RecordOrTime | None
    until: RecordOrTime | None
    firing: bool | None


class IncidentFilters(Filters, total=False):
    active_since: RecordOrTime | None


@dataclass(frozen=True)
class History(Generic[Item]):
    """The alarms or the incidents that pass some filters."""

    api: Connection
    model: type[Item]
    monitor: str | None
    filters: Filters

    def __post_init__(self) -> None:
        known = (Filters if self.model is Alarm else IncidentFilters).__optional_keys__
        if unknown := self.filters.keys() - known:
            raise TypeError(f"there is no filter {min(unknown)}; use {', '.join(sorted(known))}")

    @property
    def noun(self) -> str:
        return self.model.__name__.lower()

    def listed(self, last: int | None = None, **more: bool) -> Iterable[Item]:
        query = {"monitor": self.monitor, **self.filters, **more}
        return self.api.history(self.model, route(f"{self.noun}s"), last, **query)

    def one(self, id: str) -> Item:
        return self.api.ask(self.model, "GET", route(f"{self.noun}s", id))

    def events(
        self, after: str | None, timeout: float | None, *, only_new: bool = False
    ) -> Iterator[tuple[str, Item]]:
        """Each new one, and what becomes of those that were firing, with the webhooks' names.

        The last id given out is the whole state, so a restart neither drops nor repeats one.
        """
        firing: dict[str, Item] = {}
        looked_at = -math.inf

        def request(seconds: float) -> tuple[Page[Item], list[Item]]:
            nonlocal looked_at
            query = {"monitor": self.monitor, **self.filters, "cursor": after}
            page, latest = self.api.page(self.model, route(f"{self.noun}s"), query, seconds), []
            if looked_at == -math.inf:
                warn_of(page)
                if after and not only_new and self.filters.get("firing") is not False:
                    # Those that were passed over may be resolved yet.
                    firing.update(self._firing())
            elif not page.items and time.monotonic() < looked_at + _CHANGE_INTERVAL:
                return page, []
            elif firing:
                still = self._firing()
                latest = [still.get(key) or self.one(key) for key in firing]
            looked_at = time.monotonic()
            return page, sorted(latest, key=lambda each: each.resolved_record or 0)

        for page, latest in _poll(self.api, request, timeout, lambda got: bool(got[0].next)):
            for each in latest:
                if not each.firing:
                    del firing[each.id]
                    yield f"{self.noun}.resolved", each
                elif _has_changed(firing[each.id], each):
                    firing[each.id] = each
                    yield f"{self.noun}.changed", each
            for each in page.items:
                after = each.id
                if each.firing and not only_new:
                    firing[each.id] = each
                yield "alarm.raised" if self.model is Alarm else "incident.opened", each

    def _firing(self) -> dict[str, Item]:
        return {each.id: each for each in self.listed(firing=True)}


def _has_changed(known: Item, now: Item) -> bool:
    """An incident's size sharpens and a region grows all the time, which is no news."""
    if isinstance(now, Alarm):
        return False
    moved = now.scope != "region" and now.qubits != known.qubits
    return moved or (now.cause, now.scope) != (known.cause, known.scope)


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
