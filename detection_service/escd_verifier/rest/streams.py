"""/v1/streams."""

import asyncio
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from escd_api import views
from escd_core.estimation import Estimation
from escd_core.fields import AnyCase, Index, RecordOrTime, Risk, Spec
from escd_core.limits import LARGEST_INDEX
from escd_core.means.estimate import DEFAULT_RISK, Method
from escd_core.observables.not_random import NotRandomError
from escd_core.observables.observable import build_observables
from escd_core.observables.readout import corrected
from escd_core.observables.readout_spec import Readout
from escd_core.observables.spec import ObservableSpecs
from escd_core.reports.chip import Chip
from escd_shared.batch import decode_layout, decode_shape
from escd_shared.stretch import whole_rounds
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier import limits
from escd_verifier.errors import LabUnavailableError
from escd_verifier.lifecycle import calibration
from escd_verifier.rest import bodies
from escd_verifier.rest.context import CurrentVerifier, require_client
from escd_verifier.rest.known_streams import known_streams
from escd_verifier.rest.queries import Route
from escd_verifier.runner.chips import survey
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.ranges import read_range
from escd_verifier.store import stalls
from escd_verifier.verifier import Verifier

router = APIRouter(prefix="/v1/streams", tags=["streams"], route_class=Route)

_LAB_TIMEOUT = 1.0


class EstimateSpec(Spec):
    """The range is cut to whole rounds. Left out, it is all that the archive holds."""

    observables: ObservableSpecs
    start: RecordOrTime | None = Field(None, description="The first record, or a time.")
    stop: RecordOrTime | None = Field(None, description="The record after the last, or a time.")
    last: Index | None = Field(None, description="In place of `start`: this many before `stop`.")
    readout: Readout | None = Field(None, description="Makes values those before readout error.")
    method: Annotated[Method, AnyCase] | None = Field(
        None, description="Left out: `plain` if the settings are random, else `matched`."
    )
    risk: Risk = Field(DEFAULT_RISK, description="The chance that any verdict's interval misses.")


@router.get("")
async def list_streams(verifier: CurrentVerifier) -> views.Page[views.Stream]:
    """Each stream's shape, layout, length, status and rate, as its lab last gave them."""
    await verifier.labs.refresh(_LAB_TIMEOUT)
    return views.Page(items=await asyncio.to_thread(shown, verifier))


@router.get("/{name}")
async def get_stream(verifier: CurrentVerifier, name: str, lab: str | None = None) -> views.Stream:
    """One stream. `rate` is as configured, and `measured_rate` is over the last minute."""
    await verifier.labs.refresh(_LAB_TIMEOUT)
    try:
        return (await asyncio.to_thread(shown, verifier, verifier.labs.named(name, lab)))[0]
    except LabUnavailableError:
        for each in await asyncio.to_thread(shown, verifier):
            if each.name == name and lab in (None, each.lab):
                return each
        raise


@router.get("/{name}/chip")
async def get_chip(
    verifier: CurrentVerifier,
    request: Request,
    name: str,
    lab: str | None = None,
    last: Annotated[
        int | None, Query(ge=1, le=LARGEST_INDEX, description="Records. Left out: about 10,000.")
    ] = None,
) -> Chip:
    """Every qubit's and coupler's present values, on a stream of probes."""
    await verifier.labs.refresh()
    found = verifier.labs.named(name, lab)
    return await survey(verifier.workers, found, last, partial(require_client, request))


@router.post("/{name}/estimates", openapi_extra=bodies.described(EstimateSpec))
async def estimate(
    verifier: CurrentVerifier, request: Request, name: str, lab: str | None = None
) -> views.Estimates:
    """Means over a range of the archive, with standard errors over rounds, and verdicts."""
    spec, _ = await bodies.read(request, EstimateSpec)
    await verifier.labs.refresh()
    found = verifier.labs.named(name, lab)
    stream, shape = found.stream, decode_shape(found.stream.shape)
    check = partial(require_client, request)
    readout = await calibration.counted(verifier, spec.readout, found, check)

    random = not stream.nonrandom

    def prepare() -> Estimation:
        layout, most = decode_layout(stream), limits.SERVED_MATRIX_QUBITS
        given = build_observables(spec.observables, shape.qubits, layout, matrix_qubits=most)
        built = corrected(given, readout, shape)
        try:
            return Estimation(built, shape, spec.method, spec.risk, random=random)
        except NotRandomError as error:
            raise error.because(stream.nonrandom) from None

    estimation = await verifier.compute(prepare)
    least = 2 if estimation.needing_random_settings else 1
    records = await whole_rounds(
        found.lab.client, stream, spec.start, spec.stop, last=spec.last, least=least
    )
    await read_range(verifier.workers, found, records, lambda s: estimation.add(s.records), check)
    items = await verifier.compute(lambda: estimation.estimates(random=random))
    if readout is not None:
        known = verifier.labs.streams()
        for warning in calibration.flip_warnings(known, name, readout.stream, readout.flips):
            items = [each.with_warning(warning) for each in items]
    return views.Estimates(items=items, start=records.start, stop=records.stop)


def shown(verifier: Verifier, only: LabStream | None = None) -> list[views.Stream]:
    with verifier.database.read() as connection:
        stalled = stalls.stalled(connection)
        streams = [only] if only else known_streams(connection, verifier.labs)
    return [_stream(found, found.stream.uuid in stalled) for found in streams]


def _stream(found: LabStream, stalled: bool) -> views.Stream:
    stream, layout = found.stream, decode_layout(found.stream)
    status = pb.StreamState.Name(stream.state).removeprefix("STREAM_STATE_").lower()
    if found.lab.error:
        status = "unreachable"
    elif stalled and status in ("open", "running"):
        status = "stalled"
    copied = ("name", "uuid", "first_index", "next_index", "source")
    return views.Stream.model_validate(
        {field: getattr(stream, field) for field in copied}
        | vars(decode_shape(stream.shape))
        | layout.known()
        | {
            "lab": found.lab.name,
            "status": status,
            "reason": found.lab.error or stream.detail or None,
            "circuits": [each._asdict() for each in layout.circuits],
            "nonrandom": stream.nonrandom or None,
            "rate": stream.rate or None,
            "measured_rate": stream.measured_rate or None,
            "last_record_at": stream.last_record_at / 1e9 or None,
        }
    )
