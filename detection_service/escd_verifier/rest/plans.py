"""/v1/plans."""

from functools import partial

from fastapi import APIRouter, Request

from escd_core.planning.plan import Plan, PlanSpec, make_plan
from escd_shared.batch import decode_shape
from escd_verifier import limits
from escd_verifier.lifecycle.calibration import counted
from escd_verifier.rest import bodies
from escd_verifier.rest.context import CurrentVerifier, require_client
from escd_verifier.rest.queries import Route
from escd_verifier.runner.loading import facts_of

router = APIRouter(prefix="/v1/plans", tags=["plans"], route_class=Route)


@router.post("", openapi_extra=bodies.described(PlanSpec))
async def plan(verifier: CurrentVerifier, request: Request) -> Plan:
    """The expected delay, before any shot is spent. Nothing is stored."""
    spec, _ = await bodies.read(request, PlanSpec)
    facts = None
    if spec.stream is not None:
        found = await verifier.labs.in_field(spec.stream, spec.lab)
        readout = await counted(verifier, spec.readout, found, partial(require_client, request))
        stream, spec = found.stream, spec.model_copy(update={"readout": readout})
        known = vars(decode_shape(stream.shape)) | {"rate": stream.rate or None}
        spec = spec.model_copy(update={k: v for k, v in known.items() if getattr(spec, k) is None})
        facts = facts_of(stream)
    return await verifier.compute(make_plan, spec, facts, matrix_qubits=limits.SERVED_MATRIX_QUBITS)
