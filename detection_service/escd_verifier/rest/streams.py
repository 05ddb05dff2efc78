"""/v1/streams."""

import asyncio
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import Field

from escd_shared.batch import decode_shape
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier import limits
from escd_verifier.errors import LabUnavailableError
from escd_verifier.estimation.estimate import Method
from escd_verifier.estimation.matched_means import MatchedMeans
from escd_verifier.estimation.means import PlainMeans
from escd_verifier.fields import AnyCase, Index, RecordOrTime, Spec
from escd_verifier.observables.observable import build_observables
from escd_verifier.observables.spec import ObservableSpecs
from escd_verifier.planning.warnings import WRONG_MEAN
from escd_verifier.rest import bodies, views
from escd_verifier.rest.context import CurrentVerifier, require_client
from escd_verifier.rest.queries import Route
from escd_verifier.runner.labs import LabStream
from escd_verifier.runner.loading import facts_of
from escd_verifier.runner.ranges import read_range, record_at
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
    method: Annotated[Method, AnyCase] | None = Field(
        None, description="Left out: `plain` if the settings are random, else `matched`."
    )


@router.get("")
async def list_streams(verifier: CurrentVerifier) -> views.Page[views.Stream]:
    """A lab that is away is shown as it last answered."""
    await verifier.labs.refresh(_LAB_TIMEOUT)
    return views.Page(items=await asyncio.to_thread(shown, verifier, verifier.labs.streams()))


@router.get("/{name}")
async def get_stream(verifier: CurrentVerifier, name: str, lab: str | None = None) -> views.Stream:
    await verifier.labs.refresh(_LAB_TIMEOUT)
    try:
        found = verifier.labs.named(name, lab)
    except LabUnavailableError:
        known = (f for f in verifier.labs.streams() if f.stream.name == name)
        remembered = next((f for f in known if lab in (None, f.lab.name)), None)
        if remembered is None:
            raise
        found = remembered
    return (await asyncio.to_thread(shown, verifier, [found]))[0]


@router.post("/{name}/estimates", openapi_extra=bodies.described(EstimateSpec))
async def estimate(
    verifier: CurrentVerifier, request: Request, name: str, lab: str | None = None
) -> views.Estimates:
    """Means over a range of the archive, with standard errors over rounds."""
    spec, _ = await bodies.read(request, EstimateSpec)
    await verifier.labs.refresh()
    found = verifier.labs.named(name, lab)
    stream, shape = found.stream, decode_shape(found.stream.shape)
    observables = await verifier.compute(
        build_observables,
        spec.observables,
        shape.qubits,
        facts_of(stream).couplings,
        matrix_qubits=limits.SERVED_MATRIX_QUBITS,
    )
    matched = spec.method == "matched" or (spec.method is None and bool(stream.nonrandom))
    means = await verifier.compute(
        lambda: (MatchedMeans if matched else PlainMeans)(observables, shape)
    )
    start, stop = await _range(spec, found, least_rounds=1 if matched else 2)
    check = partial(require_client, request)
    await read_range(
        verifier.workers, found, range(start, stop), lambda s: means.add(s.records), check
    )
    items = await verifier.compute(means.estimates)
    if stream.nonrandom:
        wrong = f"{stream.nonrandom}. So {WRONG_MEAN.format('this observable')}"
        items = [replace(each, warning=wrong) if each.method == "plain" else each for each in items]
    return views.Estimates(items=items, start=start, stop=stop)


async def _range(spec: EstimateSpec, found: LabStream, least_rounds: int) -> tuple[int, int]:
    stream = found.stream
    first, end, shots = stream.first_index, stream.next_index, stream.shape.shots_per_setting
    held = f"the archive holds the records from {first} up to {end}"
    if spec.start is not None and spec.last is not None:
        raise InputError("give `start` or `last`, not both", "last")
    start, stop = [
        await record_at(found, given)
        if isinstance(given, datetime)
        else default
        if given is None
        else given
        for given, default in ((spec.start, first), (spec.stop, end))
    ]
    start = start if spec.last is None else max(first, stop - spec.last)
    if stop > end:
        raise InputError(f"{held}; use at most {end}", "stop")
    if start < first:
        raise InputError(f"{held}; use at least {first}", "start")
    start, stop = start + -start % shots, stop - stop % shots
    if stop - start < least_rounds * shots:
        raise InputError(f"a standard error takes 2 rounds or more, and {held}; widen it", "start")
    return start, stop


def shown(verifier: Verifier, streams: list[LabStream]) -> list[views.Stream]:
    with verifier.database.read() as connection:
        reported = stalls.reported(connection)
    stalled = {uuid for uuid, row in reported.items() if row.stalled}
    return [_stream(found, found.stream.uuid in stalled) for found in streams]


def _stream(found: LabStream, stalled: bool) -> views.Stream:
    stream = found.stream
    status = pb.StreamState.Name(stream.state).removeprefix("STREAM_STATE_").lower()
    if found.lab.error:
        status = "unreachable"
    elif stalled and status in ("open", "running"):
        status = "stalled"
    copied = ("name", "uuid", "first_index", "next_index", "source", "readout_flips")
    return views.Stream.model_validate(
        {field: getattr(stream, field) for field in copied}
        | vars(decode_shape(stream.shape))
        | {
            "lab": found.lab.name,
            "status": status,
            "reason": found.lab.error or stream.detail or None,
            "physical_qubits": list(stream.physical_qubits),
            "couplings": facts_of(stream).couplings,
            "nonrandom": stream.nonrandom or None,
            "rate": stream.rate or None,
            "measured_rate": stream.measured_rate or None,
            "last_record_at": stream.last_record_at / 1e9 or None,
        }
    )
