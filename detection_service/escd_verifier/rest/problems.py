"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from escd_shared.client import ArchiveError
from escd_shared.database import cause_of
from escd_shared.errors import EscdError, InputError
from escd_shared.validation import first_fault
from escd_verifier import metrics
from escd_verifier.errors import ConflictError, LabUnavailableError, NotFoundError, StaleError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"

RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": description,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    for status, description in {
        "4XX": "The request was refused, and nothing was changed.",
        "5XX": "The lab or the store cannot be used now.",
    }.items()
}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause and the cure.")
    field: str | None = Field(None, description="The faulty field, such as `observables[0].min`.")
    reason: str | None = Field(None, description="`detail` without the field's name in front.")


def problem(
    status: int, reason: str, field: str = "", headers: Mapping[str, str] | None = None
) -> JSONResponse:
    # A user's text may hold half of a surrogate pair, which UTF-8 cannot carry.
    reason, field = (text.encode(errors="replace").decode() for text in (reason, field))
    title, detail = HTTPStatus(status).phrase, str(InputError(reason, field))
    document = Problem(
        title=title, status=status, detail=detail, field=field or None, reason=reason
    )
    return JSONResponse(document.model_dump(), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    for kind in (EscdError, HTTPException, RequestValidationError, SQLAlchemyError):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(ClientDisconnect, _answer)
    app.add_exception_handler(MemoryError, _answer)
    app.add_exception_handler(Exception, _answer)


async def _answer(_request: Request, error: Exception) -> JSONResponse:
    later = {"retry-after": "1"}
    if isinstance(error, RequestValidationError):
        error = first_fault([each | {"loc": each["loc"][1:]} for each in error.errors()])
    match error:
        case NotFoundError():
            return problem(404, error.reason, error.field)
        case ConflictError():
            return problem(409, error.reason, error.field)
        case StaleError():
            return problem(412, str(error))
        case InputError() if type(error) is InputError:
            return problem(422, error.reason, error.field)
        case LabUnavailableError() | ArchiveError(is_transient=True):
            return problem(503, str(error), headers=later)
        case EscdError():
            return problem(502, f"the lab's records cannot be used: {error}")
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case SQLAlchemyError():
            metrics.STORE_ERRORS.inc()
            log.error("the store failed", extra={"while": "answering", "cause": cause_of(error)})
            return problem(503, f"the verifier's store failed: {cause_of(error)}", headers=later)
        case ClientDisconnect():
            return problem(400, "the request was cut short")
        case MemoryError():
            return problem(413, "the verifier has too little memory for this request; split it up")
        case _:
            return problem(500, "the verifier failed unexpectedly; its log has the cause")
