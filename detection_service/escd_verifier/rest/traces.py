"""/v1/monitors/{name}/trace and /history."""

import math
from typing import Annotated

from fastapi import APIRouter, Query

from escd_api import views
from escd_core.chip.gauges import gauges_of
from escd_core.monitor.part_history import gauges_on, history
from escd_core.monitor.trace import shown
from escd_core.reports.chip import Period
from escd_core.reports.trace import WatchedObservable
from escd_shared.batch import decode_layout
from escd_shared.errors import InputError, excerpt
from escd_verifier.errors import LabUnavailableError
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.known_streams import known_streams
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
    """The statistic and each observable's matched mean since the last reset, oldest first."""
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
    own = [WatchedObservable(**watched[position]) for position in chosen]
    threshold = -math.log(row.options["alpha"])
    return views.Trace(items=shown(points, own), observables=own, log_threshold=threshold)


@router.get("/{name}/history")
def get_history(
    verifier: CurrentVerifier,
    name: str,
    qubit: Annotated[
        list[int], Query(max_length=2, description="The device's number; twice for a coupler.")
    ],
) -> views.Page[Period]:
    """A probed qubit's or coupler's values since the last reset, oldest first."""
    with verifier.database.read() as connection:
        row = monitors.named(connection, name)
        streams = known_streams(connection, verifier.labs)
        if not (found := next((f for f in streams if f.stream.uuid == row.stream_uuid), None)):
            raise LabUnavailableError("no lab has listed the monitor's stream yet")
        probes, watched = (
            decode_layout(found.stream).probes,
            monitors.observables_of(connection, row.id),
        )
        if not probes or not any(each["form"] == "limit" for each in watched[-1:]):
            raise InputError("this needs the chip preset on a stream of probes")
        own = gauges_on(gauges := gauges_of(probes), qubit)
        starts = len(watched) - len(gauges), len(watched)
        points = traces.read(connection, row.id, [start + n for start in starts for n in own])
    return views.Page(items=history(gauges, own, points, found.stream.shape.shots_per_setting))
