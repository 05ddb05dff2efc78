"""/v1/alarms, /v1/incidents and /v1/gaps: what has happened, chosen and paged in one way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

import sqlalchemy as sa
from fastapi import APIRouter, Depends, Query

from escd_api import views
from escd_core.reports.alarm import Alarm
from escd_core.reports.incident import Incident
from escd_shared.errors import excerpt
from escd_verifier.errors import NotFoundError
from escd_verifier.rest import queries
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route, record_or_time
from escd_verifier.store import alarms, gaps, incidents
from escd_verifier.store.listing import Filter

router = APIRouter(prefix="/v1", route_class=Route)

Item = TypeVar("Item", Alarm, Incident, views.Gap)
Bound = Annotated[str | None, Query(description="Inclusive: a record's index, or an ISO time.")]
Firing = Annotated[bool | None, Query(description="Those that are open, and wait for their end.")]


@dataclass
class Listing:
    """Its fields are the parameters that these routes share."""

    verifier: CurrentVerifier
    monitor: str | None = None
    stream: str | None = None
    since: Bound = None
    until: Bound = None
    cursor: Annotated[
        str | None, Query(description="An item's id, such as `next`. The page follows it.")
    ] = None
    limit: queries.Limit = queries.DEFAULT_LIMIT
    order: queries.Order = "oldest"

    def page(
        self,
        listed: Callable[[sa.Connection, Filter], Sequence[Item]],
        firing: bool | None = None,
        active_since: str | None = None,
    ) -> views.Page[Item]:
        wanted = Filter(
            self.monitor,
            self.stream,
            since=record_or_time(self.since, "since"),
            until=record_or_time(self.until, "until"),
            active_since=record_or_time(active_since, "active_since"),
            firing=firing,
            after=self.cursor,
            limit=self.limit + 1,
            newest_first=self.order == "newest",
        )
        with self.verifier.database.read() as connection:
            found = listed(connection, wanted)
            page = queries.page(found, self.limit, lambda each: each, lambda each: each.id)
            page.warnings = [] if found else self._unknown_names(connection)
        return page

    def _unknown_names(self, connection: sa.Connection) -> list[str]:
        """No error, since a program may follow a monitor that it has yet to register."""
        offered = {found.stream.name for found in self.verifier.labs.streams()}
        names = {"monitor": self.monitor, "stream": None if self.stream in offered else self.stream}
        return [
            f"no {kind} is named {excerpt(name)}, and no alarm is from one; check the spelling "
            f"against GET /v1/{kind}s"
            for kind, name in names.items()
            if name is not None and not alarms.is_known(connection, kind, name)
        ]


Asked = Annotated[Listing, Depends()]


@router.get("/alarms", tags=["alarms"])
def list_alarms(asked: Asked, firing: Firing = None) -> views.Page[Alarm]:
    """Alarms, oldest first. To follow them, keep asking with the last id seen as `cursor`."""
    return asked.page(alarms.listed, firing)


@router.get("/alarms/{id}", tags=["alarms"])
def get_alarm(verifier: CurrentVerifier, id: str) -> Alarm:
    """One alarm."""
    with verifier.database.read() as connection:
        return _found(alarms.find(connection, id), "alarm", id)


@router.get("/incidents", tags=["incidents"])
def list_incidents(
    asked: Asked,
    firing: Firing = None,
    active_since: Annotated[
        str | None, Query(description="Those that had not ended by this index or ISO time.")
    ] = None,
) -> views.Page[Incident]:
    """Incidents, oldest first. Those that were merged into a wider one are left out."""
    return asked.page(incidents.listed, firing, active_since)


@router.get("/incidents/{id}", tags=["incidents"])
def get_incident(verifier: CurrentVerifier, id: str) -> Incident:
    """One incident, also if it was merged into a wider one."""
    with verifier.database.read() as connection:
        return _found(incidents.find(connection, id), "incident", id)


@router.get("/gaps", tags=["gaps"])
def list_gaps(asked: Asked) -> views.Page[views.Gap]:
    """Stretches between `since` and `until` that were not watched or not measured, oldest first."""
    return asked.page(gaps.listed)


def _found(item: Item | None, noun: str, id: str) -> Item:
    if item is None:
        raise NotFoundError(f"no {noun} has the id {excerpt(id)}; GET /v1/{noun}s lists them")
    return item
