"""Bearer tokens."""

import hmac
import os
from collections.abc import Iterable

from escd_shared.errors import InputError

LAB_TOKEN_VARIABLES = "ESCD_LAB_TOKEN", "ESCD_TOKEN"
"""What a client shows the lab: the first of these that is set."""

COMMON_TOKEN_VARIABLES = "ESCD_TOKEN", "ESCD_ADMIN_TOKEN", "ESCD_READ_TOKEN", "ESCD_APPEND_TOKEN"
"""The first of these that is set guards the verifier. docker-compose.yml has the same order."""


def first_set(variables: Iterable[str]) -> str | None:
    return next((name for name in variables if os.environ.get(name)), None)


def checked_token(token: str | None, field: str) -> str | None:
    """None for no token. A token must be able to travel in a header."""
    if not token:
        return None
    if not all("!" <= character <= "~" for character in token):
        raise InputError("a token takes printable ASCII characters and no spaces", field)
    return token


def presents(authorization: str | None, token: str | None) -> bool:
    """Whether an Authorization header carries `token`, compared in constant time."""
    scheme, _, offered = (authorization or "").partition(" ")
    return (
        token is not None
        and scheme.lower() == "bearer"
        and hmac.compare_digest(offered.strip().encode(errors="replace"), token.encode())
    )
