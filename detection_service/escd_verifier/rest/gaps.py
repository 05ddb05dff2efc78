"""/v1/gaps."""

from typing import Annotated

from fastapi import APIRouter, Query

from escd_verifier.rest import paging, views
from escd_verifier.rest.alarms import unknown_names
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route, record_or_time
from escd_verifier.store import gaps
from escd_verifier.store.listing import Filter

router = APIRouter(prefix="/v1/gaps", tags=["gaps"], route_class=Route)


@router.get("")
def list_gaps(
    verifier: CurrentVerifier,
    monitor: str | None = None,
    stream: str | None = None,
    since: Annotated[
        str | None, Query(description="Those that had not ended by this index or ISO time.")
    ] = None,
    until: Annotated[str | None, Query(description="Those that had begun by then.")] = None,
    cursor: Annotated[
        str | None, Query(description="A gap's id, such as `next`. The page follows it.")
    ] = None,
    limit: paging.Limit = paging.DEFAULT_LIMIT,
    order: paging.Order = "oldest",
) -> views.Page[views.Gap]:
    """Stretches that a monitor did not watch, or in which nothing was measured, oldest first."""
    wanted = Filter(monitor, stream, record_or_time(since, "since"), record_or_time(until, "until"))
    with verifier.database.read() as connection:
        rows = gaps.listed(connection, wanted, cursor, limit + 1, order == "newest")
        warnings = [] if rows else unknown_names(verifier, connection, wanted)
    page = paging.page(rows, limit, lambda row: views.Gap(**row._asdict()), lambda row: row.id)
    return page.model_copy(update={"warnings": warnings})
