"""The ASGI application."""

from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from escd_verifier import web
from escd_verifier.rest import (
    bodies,
    health,
    history,
    monitors,
    plans,
    problems,
    streams,
    traces,
    webhooks,
)
from escd_verifier.rest.access import Access, AccessMiddleware
from escd_verifier.verifier import Verifier


def build_app(verifier: Verifier, access: Access) -> FastAPI:
    app = FastAPIOffline(
        title="escd",
        summary="Watch observables of a quantum device, with a proved bound on false alarms.",
        version=version("escd"),
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.verifier = verifier
    app.add_middleware(AccessMiddleware, access=access)
    problems.install(app)
    for routes in (monitors, traces, history, webhooks, streams, plans, health):
        app.include_router(routes.router, responses=problems.RESPONSES)
    web.install(app)
    app.openapi = cache(lambda: _openapi(app, guarded=access.token is not None))  # type: ignore[method-assign]
    return app


def _openapi(app: FastAPI, guarded: bool) -> dict[str, Any]:
    """FastAPI's document, with the bodies that routes read for themselves."""
    document = get_openapi(
        title=app.title, summary=app.summary, version=app.version, routes=app.routes
    )
    models: list[type[BaseModel]] = [*bodies.MODELS, problems.Problem]
    _, found = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    document["components"]["schemas"].update(found["$defs"])
    if guarded:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
    return document
