"""/v1/incidents."""

from typing import Annotated

from fastapi import APIRouter, Query

from escd_core.incidents.incident import Incident
from escd_shared.errors import excerpt
from escd_verifier.errors import NotFoundError
from escd_verifier.rest import paging, views
from escd_verifier.rest.alarms import Bound, unknown_names
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route, record_or_time
from escd_verifier.store import incidents
from escd_verifier.store.listing import Filter

router = APIRouter(prefix="/v1/incidents", tags=["incidents"], route_class=Route)


@router.get("")
def list_incidents(
    verifier: CurrentVerifier,
    monitor: str | None = None,
    stream: str | None = None,
    since: Bound = None,
    until: Bound = None,
    active_since: Annotated[
        str | None, Query(description="Those that had not ended by this index or ISO time.")
    ] = None,
    firing: Annotated[bool | None, Query(description="Those that are open.")] = None,
    cursor: Annotated[
        str | None, Query(description="An incident's id, such as `next`. The page follows it.")
    ] = None,
    limit: paging.Limit = paging.DEFAULT_LIMIT,
    order: paging.Order = "oldest",
) -> views.Page[Incident]:
    """Incidents, oldest first. Those that were merged into a wider one are left out."""
    wanted = Filter(
        monitor, stream, record_or_time(since, "since"), record_or_time(until, "until"), firing
    )
    active = record_or_time(active_since, "active_since")
    with verifier.database.read() as connection:
        found = incidents.listed(connection, wanted, cursor, limit + 1, order == "newest", active)
        warnings = [] if found else unknown_names(verifier, connection, wanted)
    page = paging.page(found, limit, lambda incident: incident, lambda incident: incident.id)
    return page.model_copy(update={"warnings": warnings})


@router.get("/{id}")
def get_incident(verifier: CurrentVerifier, id: str) -> Incident:
    """One incident, also if it was merged into a wider one."""
    with verifier.database.read() as connection:
        if found := incidents.get(connection, id):
            return found
    raise NotFoundError(f"no incident has the id {excerpt(id)}; GET /v1/incidents lists them")
