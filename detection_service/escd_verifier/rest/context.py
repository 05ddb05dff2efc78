"""What routes are given."""

from typing import Annotated

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from escd_shared.errors import InputError
from escd_verifier.errors import NotFoundError
from escd_verifier.runner.labs import LabStream
from escd_verifier.verifier import Verifier


def verifier_of(request: Request) -> Verifier:
    verifier: Verifier = request.app.state.verifier
    return verifier


async def _verifier(request: Request) -> Verifier:
    return verifier_of(request)


CurrentVerifier = Annotated[Verifier, Depends(_verifier)]


async def stream_in_field(verifier: Verifier, name: str, lab: str | None) -> LabStream:
    """The stream that a body names, as it is now. An unknown one is a bad field, not a 404."""
    await verifier.labs.refresh()
    try:
        return verifier.labs.named(name, lab)
    except NotFoundError as error:
        raise InputError(error.reason, error.field) from None


async def require_client(request: Request) -> None:
    if await request.is_disconnected():
        raise ClientDisconnect
