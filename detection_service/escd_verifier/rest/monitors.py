"""/v1/monitors."""

import asyncio
import json
from datetime import datetime
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import ConfigDict, Field

from escd_shared.errors import InputError, excerpt
from escd_shared.validation import validated
from escd_verifier.detection.spec import MonitorSpec, Start
from escd_verifier.errors import ConflictError, LabUnavailableError, NotFoundError
from escd_verifier.fields import Name, PathName, Spec
from escd_verifier.rest import bodies, paging, registration, views
from escd_verifier.rest.context import CurrentVerifier, require_client, stream_in_field
from escd_verifier.rest.monitor_views import in_full, summary
from escd_verifier.rest.queries import Route
from escd_verifier.runner.positions import start_position
from escd_verifier.store import monitors
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

router = APIRouter(prefix="/v1/monitors", tags=["monitors"], route_class=Route)

_LAB_TIMEOUT = 0.25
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


class AppliedMonitor(MonitorSpec):
    """As for registering, but the name may be left to the path."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    stream: Name


class Reset(Spec):
    start: Start = Field("latest", description="Give the monitor's cursor to skip no record.")


@router.post("", status_code=201, openapi_extra=bodies.described(NewMonitor))
async def create_monitor(verifier: CurrentVerifier, request: Request) -> views.Monitor:
    """Register a monitor. If its lab is away, it waits and is checked when the lab answers."""
    spec, document = await bodies.read(request, NewMonitor)
    await registration.register(verifier, spec, document, partial(require_client, request))
    verifier.runner.wakeup.set()
    return await asyncio.to_thread(in_full, verifier, spec.name)


@router.put(
    "/{name}",
    openapi_extra=bodies.described(AppliedMonitor),
    responses={201: {"model": views.Monitor, "description": "It was created."}},
)
async def apply_monitor(
    verifier: CurrentVerifier, request: Request, response: Response, name: str
) -> views.Monitor:
    """Create or edit a monitor. Unchanged observables keep their evidence, ranges and alarms."""
    spec, document = await bodies.read(request, AppliedMonitor)
    if spec.name is None:
        plain = json.loads(document) | {"name": name}
        spec, document = await verifier.compute(validated, AppliedMonitor, plain), json.dumps(plain)
    elif spec.name != name:
        raise InputError(f"the path says {excerpt(name)}; a monitor cannot be renamed", "name")
    check = partial(require_client, request)

    async def apply() -> None:
        try:
            row = await asyncio.to_thread(_row, verifier, name)
        except NotFoundError:
            await registration.register(verifier, spec, document, check)
            response.status_code = 201
        else:
            await registration.edit(verifier, row, spec, document, check)

    try:
        await apply()
    except ConflictError:
        # Its first checkpoint, or another request, came while this one was being prepared.
        await apply()
    verifier.runner.wakeup.set()
    verifier.dispatcher.wakeup.set()
    return await asyncio.to_thread(in_full, verifier, name)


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
        return paging.page(
            rows,
            limit,
            lambda row: summary(row, streams, verifier.pruning.warnings(row)),
            lambda row: row.seq,
        )

    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await asyncio.to_thread(read)


@router.get("/{name}")
async def get_monitor(verifier: CurrentVerifier, name: str) -> views.Monitor:
    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await asyncio.to_thread(in_full, verifier, name)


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
    row, start = await asyncio.to_thread(_row, verifier, name), reset.start
    try:
        found = await stream_in_field(verifier, row.stream, row.lab)
        if isinstance(start, datetime):
            start = await registration.record_of(found, start, "start")
        position = start_position(found.stream, start)
    except LabUnavailableError:
        if isinstance(start, datetime):
            raise
        position = monitors.StartPosition(str(start))
    await asyncio.to_thread(monitors.reset, verifier.database, row.id, position)
    verifier.runner.wakeup.set()
    return await asyncio.to_thread(in_full, verifier, name)


def _row(verifier: Verifier, name: str) -> Row:
    with verifier.database.read() as connection:
        return monitors.named(connection, name)
