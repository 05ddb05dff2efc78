"""/healthz, /readyz and /metrics."""

from fastapi import APIRouter, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from escd_verifier.rest.context import Running
from escd_verifier.rest.figures import Figures

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """200 while the process answers."""
    return {"status": "ok"}


@router.get("/readyz")
async def readyz(verifier: Running) -> dict[str, str]:
    """200 once a lab answers and the store can be written; else 503 with the cause."""
    if troubles := verifier.troubles():
        raise HTTPException(503, "; ".join(troubles))
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(verifier: Running) -> Response:
    """Prometheus metrics."""
    registry = CollectorRegistry()
    registry.register(Figures(verifier))
    return Response(generate_latest() + generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
