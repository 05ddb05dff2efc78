"""/v1/monitors."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Header, Request, Response
from pydantic import ConfigDict, Field

from escd_api import views
from escd_core.fields import Index, Name, PathName, Spec
from escd_core.monitor.spec import MonitorSpec, Start
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.validation import validated
from escd_verifier.errors import ConflictError, NameTakenError, NotFoundError, StaleError
from escd_verifier.lifecycle.editing import edit
from escd_verifier.lifecycle.registering import register
from escd_verifier.lifecycle.resetting import reset
from escd_verifier.rest import bodies, queries
from escd_verifier.rest.context import CurrentVerifier, require_client
from escd_verifier.rest.monitor_views import Summaries, in_full
from escd_verifier.rest.queries import Route
from escd_verifier.store import monitors
from escd_verifier.store.tables import Row
from escd_verifier.verifier import Verifier

router = APIRouter(prefix="/v1/monitors", tags=["monitors"], route_class=Route)

Result = TypeVar("Result")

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
    qubits: list[Index] | None = Field(
        None,
        min_length=1,
        max_length=MAX_QUBITS,
        fail_fast=True,
        description="Only the observables on these begin anew, and they learn from `start`. "
        "They are the stream's numbers, or on probes the device's.",
    )
    incident: Name | None = Field(None, description="Or only those of this open incident.")


IfMatch = Annotated[
    str | None,
    Header(description="Its `ETag`. If it was edited or deleted since, the answer is 412."),
]


@router.post("", status_code=201, openapi_extra=bodies.described(NewMonitor))
async def create_monitor(
    verifier: CurrentVerifier, request: Request, response: Response
) -> views.Monitor:
    """Register a monitor. Read the reply's `warnings`."""
    spec, document = await bodies.read(request, NewMonitor)
    await register(verifier, spec, document, partial(require_client, request))
    verifier.runner.wakeup.set()
    return await _shown(verifier, spec.name, response)


@router.put(
    "/{name}",
    openapi_extra=bodies.described(AppliedMonitor),
    responses={201: {"model": views.Monitor, "description": "It was created."}},
)
async def apply_monitor(
    verifier: CurrentVerifier,
    request: Request,
    response: Response,
    name: str,
    if_match: IfMatch = None,
) -> views.Monitor:
    """Create or edit a monitor. Unchanged observables keep their evidence, ranges and alarms."""
    spec, document = await bodies.read(request, AppliedMonitor)
    if spec.name is None:
        plain = json.loads(document) | {"name": name}
        spec, document = await verifier.compute(validated, AppliedMonitor, plain), json.dumps(plain)
    elif spec.name != name:
        raise InputError(f"the path says {excerpt(name)}; a monitor cannot be renamed", "name")
    check = partial(require_client, request)
    try:
        await asyncio.to_thread(_row, verifier, name, if_match)
    except NotFoundError:
        # If another request has just created it, this one is an edit after all.
        with suppress(NameTakenError):
            await register(verifier, spec, document, check)
            response.status_code = 201
            verifier.runner.wakeup.set()
    if response.status_code != 201:
        await _change(
            verifier, name, if_match, lambda row: edit(verifier, row, spec, document, check)
        )
    return await _shown(verifier, name, response)


@router.get("")
async def list_monitors(
    verifier: CurrentVerifier,
    cursor: queries.Cursor = None,
    limit: queries.Limit = queries.DEFAULT_LIMIT,
) -> views.Page[views.MonitorSummary]:
    """All monitors, with their status and health and without their observables."""

    def read() -> views.Page[views.MonitorSummary]:
        with verifier.database.read() as connection:
            rows = monitors.listed(connection, int(cursor or 0), limit + 1)
            summary = Summaries(verifier, connection)
        return queries.page(rows, limit, summary, lambda row: row.seq)

    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await asyncio.to_thread(read)


@router.get("/{name}")
async def get_monitor(verifier: CurrentVerifier, response: Response, name: str) -> views.Monitor:
    """One monitor, with each observable's range and recent value."""
    await verifier.labs.refresh(_LAB_TIMEOUT)
    return await _shown(verifier, name, response)


@router.get("/{name}/spec", responses={200: {"content": {"application/json": {}}}})
def get_monitor_spec(verifier: CurrentVerifier, name: str) -> Response:
    """The monitor as it was registered."""
    with verifier.database.read() as connection:
        # The tag is read first, so that it is never newer than the document.
        row = monitors.named(connection, name)
        document = monitors.document_of(connection, row.id)
    return Response(
        document, headers={"etag": monitors.etag_of(row)}, media_type="application/json"
    )


@router.delete("/{name}", status_code=204)
async def delete_monitor(verifier: CurrentVerifier, name: str, if_match: IfMatch = None) -> None:
    """Stop and forget a monitor. Its alarms and incidents are kept, and open ones are ended."""
    await _change(
        verifier,
        name,
        if_match,
        lambda row: asyncio.to_thread(monitors.delete, verifier.database, row),
    )


@router.post("/{name}/reset", openapi_extra=bodies.described(Reset, required=False))
async def reset_monitor(
    verifier: CurrentVerifier,
    request: Request,
    response: Response,
    name: str,
    if_match: IfMatch = None,
) -> views.Monitor:
    """Drop the evidence and the trace, end open alarms, and watch again from `start`.

    With `qubits` or `incident`, only their observables begin anew. Read the reply's `warnings`.
    """
    asked, _ = await bodies.read(request, Reset)
    check = partial(require_client, request)
    if asked.qubits and asked.incident:
        raise InputError("give `qubits` or `incident`, not both", "incident")
    what = asked.start, asked.qubits or asked.incident, check
    warnings = await _change(verifier, name, if_match, lambda row: reset(verifier, row, *what))
    monitor = await _shown(verifier, name, response)
    monitor.warnings[:0] = warnings
    return monitor


async def _change(
    verifier: Verifier, name: str, if_match: str | None, change: Callable[[Row], Awaitable[Result]]
) -> Result:
    """If another request gets in first, this one is judged once more against what that left."""
    try:
        return await change(await asyncio.to_thread(_row, verifier, name, if_match))
    except ConflictError:
        return await change(await asyncio.to_thread(_row, verifier, name, if_match))
    finally:
        verifier.runner.wakeup.set()
        verifier.dispatcher.wakeup.set()


async def _shown(verifier: Verifier, name: str, response: Response) -> views.Monitor:
    monitor = await asyncio.to_thread(in_full, verifier, name)
    response.headers["etag"] = monitor.etag or ""
    return monitor


def _row(verifier: Verifier, name: str, if_match: str | None) -> Row:
    try:
        with verifier.database.read() as connection:
            row = monitors.named(connection, name)
    except NotFoundError:
        if if_match is None:
            raise
        raise StaleError(
            f"{excerpt(name)} no longer exists; it was deleted since you read it"
        ) from None
    # A proxy that compresses replies marks their tags as weak, and a shell drops quotes.
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in (if_match or "").split(",")}
    if if_match is not None and not tags & {"*", monitors.etag_of(row).strip('"')}:
        raise StaleError(f"{excerpt(name)} was changed since you read it; read it again first")
    return row
