"""/v1/alarms."""

from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query

from escd_core.monitor.alarm import Alarm
from escd_shared.errors import excerpt
from escd_verifier.rest import paging, views
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route, record_or_time
from escd_verifier.store import alarms
from escd_verifier.store.listing import Filter
from escd_verifier.verifier import Verifier

router = APIRouter(prefix="/v1/alarms", tags=["alarms"], route_class=Route)

Bound = Annotated[
    str | None,
    Query(description="Inclusive: an index for `record`, or an ISO time for `measured_at`."),
]


@router.get("")
def list_alarms(
    verifier: CurrentVerifier,
    monitor: str | None = None,
    stream: str | None = None,
    since: Bound = None,
    until: Bound = None,
    firing: Annotated[
        bool | None, Query(description="Tracked alarms that are not resolved.")
    ] = None,
    cursor: Annotated[
        str | None, Query(description="An alarm's id, such as `next`. The page follows it.")
    ] = None,
    limit: paging.Limit = paging.DEFAULT_LIMIT,
    order: paging.Order = "oldest",
) -> views.Page[Alarm]:
    """Alarms, oldest first. To follow them, keep asking with the last id seen as `cursor`."""
    wanted = Filter(
        monitor, stream, record_or_time(since, "since"), record_or_time(until, "until"), firing
    )
    with verifier.database.read() as connection:
        found = alarms.listed(connection, wanted, cursor, limit + 1, order == "newest")
        warnings = [] if found else unknown_names(verifier, connection, wanted)
    page = paging.page(found, limit, lambda alarm: alarm, lambda alarm: alarm.id)
    return page.model_copy(update={"warnings": warnings})


def unknown_names(verifier: Verifier, connection: sa.Connection, wanted: Filter) -> list[str]:
    """No error, since a program may follow a monitor that it has yet to register."""
    offered = {found.stream.name for found in verifier.labs.streams()}
    names = {
        "monitor": wanted.monitor,
        "stream": None if wanted.stream in offered else wanted.stream,
    }
    return [
        f"no {kind} is named {excerpt(name)}, and no alarm is from one; check the spelling "
        f"against GET /v1/{kind}s"
        for kind, name in names.items()
        if name is not None and not alarms.is_known(connection, kind, name)
    ]
