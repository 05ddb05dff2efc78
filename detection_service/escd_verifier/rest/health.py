"""/healthz, /readyz and /metrics."""

import asyncio

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from escd_verifier.rest.collector import StateCollector
from escd_verifier.rest.context import CurrentVerifier
from escd_verifier.rest.queries import Route

router = APIRouter(tags=["health"], route_class=Route)


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """200 while the process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def readyz(verifier: CurrentVerifier) -> dict[str, str]:
    """200 once a lab answers and the store can be written; else 503 with the cause."""
    if errors := verifier.readiness_errors():
        raise HTTPException(503, "; ".join(errors))
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(verifier: CurrentVerifier) -> Response:
    """Prometheus metrics."""
    registry = CollectorRegistry()
    registry.register(StateCollector(verifier, await verifier.chips.all()))
    text = await asyncio.to_thread(lambda: generate_latest() + generate_latest(registry))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
