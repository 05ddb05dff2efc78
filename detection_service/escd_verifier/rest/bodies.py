"""Request bodies: bounded before they are parsed, and parsed off the event loop."""

import json
from typing import Any

import numpy as np
from fastapi import HTTPException, Request
from pydantic import BaseModel

from escd_core.observables.stim_labels import require_stated_order
from escd_shared.errors import InputError, excerpt
from escd_shared.validation import Model, validated
from escd_verifier import limits
from escd_verifier.rest.context import verifier_of

MODELS: list[type[BaseModel]] = []
"""Those that `described` has named, for the OpenAPI document."""

_QUICK_BYTES = 16_384
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))


def described(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its body with `read`."""
    MODELS.append(model)
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {
        "requestBody": {"required": required, "content": {"application/json": {"schema": schema}}}
    }


async def read(request: Request, model: type[Model]) -> tuple[Model, str]:
    """The body as a `model`, and its text. No body at all is an empty object."""
    body = await _receive(request)
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json" and (body or media_type):
        raise HTTPException(415, "send JSON, with the header `Content-Type: application/json`")
    if len(body) <= _QUICK_BYTES:
        return _parse(body or b"{}", model)
    return await verifier_of(request).compute(_parse, body, model)


async def _receive(request: Request) -> bytes:
    too_large = HTTPException(
        413, f"the body is over {limits.BODY_BYTES >> 20} MiB, which is the limit; split it up"
    )
    if int(request.headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large
    chunks, size = [], 0
    async for chunk in request.stream():
        if (size := size + len(chunk)) > limits.BODY_BYTES:
            raise too_large
        chunks.append(chunk)
    return b"".join(chunks)


def _parse(body: bytes, model: type[Model]) -> tuple[Model, str]:
    try:
        text = body.decode(json.detect_encoding(body))
        _check_structure(text.encode())
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except ValueError as error:
        raise HTTPException(400, f"the body is not valid JSON in UTF-8: {error}") from None
    spec = validated(model, document)
    require_stated_order(document.get("observables"))
    return spec, text


def _check_structure(body: bytes) -> None:
    """Each value becomes a Python object many times its size, so they are counted first."""
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    if len(marks) <= 8 * limits.BODY_VALUES:
        codes = np.frombuffer(marks, np.uint8)
        quotes = codes == ord('"')
        marks = codes[~(np.logical_xor.accumulate(quotes) | quotes)].tobytes()
    brackets = marks.replace(b",", b"")
    if (
        len(marks) - len(brackets) > limits.BODY_VALUES
        or len(brackets) > 2 * limits.BODY_CONTAINERS
    ):
        raise HTTPException(
            413,
            f"the body has over {limits.BODY_VALUES} values or {limits.BODY_CONTAINERS} lists and "
            "objects, which is the limit; split it up",
        )
    steps = np.where(np.isin(np.frombuffer(brackets, np.uint8), list(b"[{")), 1, -1)
    if steps.cumsum().max(initial=0) > limits.BODY_NESTING:
        raise HTTPException(400, f"the body is nested over {limits.BODY_NESTING} deep; flatten it")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the field {excerpt(key)} is given twice in one object; keep one")
        found[key] = value
    return found
