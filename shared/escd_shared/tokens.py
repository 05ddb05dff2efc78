"""Bearer tokens."""

import hmac

from escd_shared.errors import InputError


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
