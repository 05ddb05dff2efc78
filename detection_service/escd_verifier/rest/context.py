"""What routes are given."""

from typing import Annotated

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from escd_verifier.verifier import Verifier


def verifier_of(request: Request) -> Verifier:
    verifier: Verifier = request.app.state.verifier
    return verifier


async def _verifier(request: Request) -> Verifier:
    return verifier_of(request)


CurrentVerifier = Annotated[Verifier, Depends(_verifier)]


async def require_client(request: Request) -> None:
    if await request.is_disconnected():
        raise ClientDisconnect
