"""/v1/alarms."""

from typing import Annotated

from fastapi import APIRouter, Query

from escd_verifier.detection.alarm import Alarm
from escd_verifier.rest import paging, views
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.store import alarms

router = APIRouter(prefix="/v1/alarms", tags=["alarms"])


@router.get("")
def list_alarms(
    verifier: CurrentVerifier,
    monitor: str | None = None,
    cursor: Annotated[
        str | None, Query(description="An alarm's id, such as `next`. The page follows it.")
    ] = None,
    limit: paging.Limit = paging.DEFAULT_LIMIT,
    order: paging.Order = "oldest",
) -> views.Page[Alarm]:
    """To follow alarms as they come, keep asking with the last id seen as `cursor`."""
    with verifier.database.read() as connection:
        found = alarms.listed(connection, monitor, cursor, limit + 1, order == "newest")
    return paging.page(found, limit, lambda alarm: alarm, lambda alarm: alarm.id)
