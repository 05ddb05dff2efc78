"""/v1/monitors."""

import asyncio
import math
import uuid
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import ConfigDict, Field

from escd_shared.errors import InputError, excerpt
from escd_verifier import limits
from escd_verifier.detection.spec import MonitorSpec, Start
from escd_verifier.errors import LabUnavailableError
from escd_verifier.evidence.sides import build_sides
from escd_verifier.fields import Name, PathName, Spec
from escd_verifier.observables.observable import build_observables, fewest_qubits
from escd_verifier.planning.warnings import LOST_BOUND, warnings_for
from escd_verifier.rest import bodies, paging, views
from escd_verifier.rest.context import CurrentVerifier, stream_in_field
from escd_verifier.rest.queries import Route
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import build, facts_of
from escd_verifier.runner.positions import start_position
from escd_verifier.store import monitors, tables, traces
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

router = APIRouter(prefix="/v1/monitors", tags=["monitors"], route_class=Route)

_COLUMNS = tables.monitors.columns.keys()
_LAB_TIMEOUT = 0.25
_TRACED_AT_ONCE = 100
_EXAMPLE: Any = {
    "name": "ghz",
    "stream": "demo",
    "observables": [{"name": "parity", "pauli": "X0 X1 X2", "min": 0.6}],
}


class NewMonitor(MonitorSpec):
    """One observable set on one stream."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: PathName
    stream: Name


class Reset(Spec):
    start: Start = Field("latest", description="Give the monitor's cursor to skip no record.")


@router.post("", status_code=201, openapi_extra=bodies.described(NewMonitor))
async def create_monitor(verifier: CurrentVerifier, request: Request) -> views.Monitor:
    """Register a monitor. If its lab is away, it waits and is checked when the lab answers."""
    spec, document = await bodies.read(request, NewMonitor)
    monitor_id = uuid.uuid4().hex
    try:
        stream = await stream_in_field(verifier, spec.stream, spec.lab)
    except LabUnavailableError as error:
        description = await verifier.compute(_checked_without_a_stream, spec)
        position = monitors.StartPosition(str(spec.start))
        warnings = [f"it has not been checked against its stream yet, because {error}"]
    else:
        position = start_position(stream, spec.start)
        built = await verifier.compute(build, spec, stream, facts_of(stream))
        description = await verifier.compute(monitors.Description.of_built, built)
        warnings = await verifier.compute(warnings_for, built, stream.rate)
        if (position.cursor or 0) > stream.next_index:
            warnings.append(f"it will not start until the stream reaches record {position.cursor}")
        verifier.runner.reuse(monitor_id, built)
    arguments = monitor_id, spec, document, description, position, warnings
    await asyncio.to_thread(monitors.register, verifier.database, *arguments)
    verifier.runner.wakeup.set()
    return await asyncio.to_thread(_in_full, verifier, spec.name)


@router.get("")
async def list_monitors(
    verifier: CurrentVerifier,
    cursor: paging.Cursor = None,
    limit: paging.Limit = paging.DEFAULT_LIMIT,
) -> views.Page[views.MonitorSummary]:
    def read() -> views.Page[views.MonitorSummary]:
        with verifier.database.read() as connection:
            rows = monitors.listed(connection, int(cursor or 0), limit + 1)
        streams = verifier.labs.by_uuid()
        return paging.page(rows, limit, lambda row: summary(row, streams), lambda row: row.seq)

    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await asyncio.to_thread(read)


@router.get("/{name}")
async def get_monitor(verifier: CurrentVerifier, name: str) -> views.Monitor:
    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await asyncio.to_thread(_in_full, verifier, name)


@router.get("/{name}/spec", responses={200: {"content": {"application/json": {}}}})
def get_monitor_spec(verifier: CurrentVerifier, name: str) -> Response:
    """The monitor as it was registered."""
    with verifier.database.read() as connection:
        document = monitors.document_of(connection, monitors.named(connection, name).id)
    return Response(document, media_type="application/json")


@router.delete("/{name}", status_code=204)
async def delete_monitor(verifier: CurrentVerifier, name: str) -> None:
    """Stop and forget a monitor. Its alarms are kept."""
    await asyncio.to_thread(monitors.delete, verifier.database, name)
    verifier.runner.wakeup.set()


@router.post("/{name}/reset", openapi_extra=bodies.described(Reset, required=False))
async def reset_monitor(verifier: CurrentVerifier, request: Request, name: str) -> views.Monitor:
    """Drop the evidence and watch again, by default from the stream's end."""
    reset, _ = await bodies.read(request, Reset)

    def row() -> Row:
        with verifier.database.read() as connection:
            return monitors.named(connection, name)

    found = await asyncio.to_thread(row)
    try:
        position = start_position(
            await stream_in_field(verifier, found.stream, found.lab), reset.start
        )
    except LabUnavailableError:
        position = monitors.StartPosition(str(reset.start))
    await asyncio.to_thread(monitors.reset, verifier.database, found.id, position)
    verifier.runner.wakeup.set()
    return await asyncio.to_thread(_in_full, verifier, name)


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
        positions = {each["name"]: position for position, each in enumerate(watched)}
        names = list(dict.fromkeys(observable or list(positions)[:_TRACED_AT_ONCE]))
        for unknown in set(names) - positions.keys():
            raise InputError(
                f"the monitor has no observable named {excerpt(unknown)}", "observable"
            )
        chosen = [positions[each] for each in names]
        points = traces.read(connection, row.id, chosen)
    shown = [views.WatchedObservable(**watched[position]) for position in chosen]
    items = [views.point_fields(point, shown) for point in points]
    return views.Trace.model_validate(
        {
            "items": items,
            "log_threshold": -math.log(row.options["alpha"]),
            "observables": shown,
        }
    )


def summary(row: Row, streams: dict[str, LabStream]) -> views.MonitorSummary:
    fields = dict(zip(_COLUMNS, row, strict=True))
    found, start = streams.get(fields["stream_uuid"]), fields["start"]
    warnings = fields["warnings"] + (fields["findings"] or [])
    needy = fields["options"].get("needing_random_settings", "its observables")
    if found and found.stream.nonrandom and needy:
        warnings.append(
            f"{found.stream.nonrandom}. So {LOST_BOUND.format(needy)}. If that is such a sum, "
            "reset the monitor"
        )
    fields.update(
        fields["options"],
        lag=found and max(0, found.stream.next_index - fields["cursor"]),
        log_threshold=-math.log(fields["options"]["alpha"]),
        start=int(start) if start.isdecimal() else start,
        alarm_count=fields["alarms"],
        warnings=warnings,
    )
    return views.MonitorSummary.model_validate(fields)


def _in_full(verifier: Verifier, name: str) -> views.Monitor:
    with verifier.database.read() as connection:
        row = monitors.named(connection, name)
        observables = monitors.observables_of(connection, row.id)
    shown = vars(summary(row, verifier.labs.by_uuid()))
    return views.Monitor.model_validate(shown | {"observables": observables})


def _checked_without_a_stream(spec: MonitorSpec) -> monitors.Description:
    observables = build_observables(
        spec.observables, fewest_qubits(spec.observables), matrix_qubits=limits.SERVED_MATRIX_QUBITS
    )
    build_sides(observables)
    return monitors.Description.of(spec, observables)
