"""/v1/monitors/{name}/trace."""

import math
from typing import Annotated

from fastapi import APIRouter, Query

from escd_core.monitor.reports import WatchedObservable
from escd_shared.errors import InputError, excerpt
from escd_verifier.rest import views
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route
from escd_verifier.store import monitors, traces

router = APIRouter(prefix="/v1/monitors", tags=["monitors"], route_class=Route)

_TRACED_AT_ONCE = 100


@router.get("/{name}/trace")
def get_trace(
    verifier: CurrentVerifier,
    name: str,
    observable: Annotated[
        list[str] | None,
        Query(max_length=_TRACED_AT_ONCE, description="Which to show; the first 100 if left out."),
    ] = None,
) -> views.Trace:
    """The history of the statistic and of each estimate since the last reset, oldest first."""
    with verifier.database.read() as connection:
        row = monitors.named(connection, name)
        watched = monitors.observables_of(connection, row.id)
        positions = {
            each["name"]: position
            for position, each in enumerate(watched)
            if not each.get("left_out")
        }
        names = list(dict.fromkeys(observable or list(positions)[:_TRACED_AT_ONCE]))
        for unknown in set(names) - positions.keys():
            raise InputError(
                f"the monitor has no observable named {excerpt(unknown)}", "observable"
            )
        chosen = [positions[each] for each in names]
        points = traces.read(connection, row.id, chosen)
    shown = [WatchedObservable(**watched[position]) for position in chosen]
    return views.Trace.of(points, shown, -math.log(row.options["alpha"]))
