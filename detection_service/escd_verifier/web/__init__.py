"""The web page: files as they are shipped, which read everything from the REST API."""

import json
import mimetypes
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from escd_core.quantities.table import SHOWN
from escd_core.reports.wording import ENDINGS, GAP_SO_FAR, GAPS

_FOLDER = Path(__file__).parent
_HEADERS = {
    # Trusted Types make the browser itself refuse to turn a string into markup.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    # Always revalidated, so that an upgrade cannot leave old modules among new ones.
    "cache-control": "no-cache",
    "referrer-policy": "same-origin",
}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def install(app: FastAPI) -> None:
    # Some systems' tables call it plain text, which browsers refuse to run as a module.
    mimetypes.add_type("text/javascript", ".js")
    quantities = {
        name: {"title": own.title, "unit": own.unit._asdict(), "of_couplers": own.of_couplers}
        | {"is_angle": own.tolerance is not None, "cause": own.cause}
        for name, own in SHOWN.items()
    }
    tables = {"QUANTITIES": quantities, "ENDINGS": ENDINGS, "GAPS": GAPS, "GAP_SO_FAR": GAP_SO_FAR}
    module = "".join(f"export const {k} = {json.dumps(table)};\n" for k, table in tables.items())

    @app.get("/static/tables.js", include_in_schema=False)
    async def engine_tables() -> Response:
        return Response(module, headers=_HEADERS, media_type="text/javascript")

    app.mount("/static", _Files(directory=_FOLDER / "static"))

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_FOLDER / "index.html", headers=_HEADERS)
