"""Who may use the API."""

import ipaddress
from dataclasses import dataclass, field

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from escd_shared.errors import excerpt
from escd_shared.tokens import presents
from escd_verifier.rest.problems import problem

# Pages and probes hold no data, and a browser cannot put a token on its first request.
_OPEN_PATHS = {"/", "/docs", "/openapi.json", "/healthz", "/readyz", "/favicon.ico"}
_OPEN_FOLDERS = ("/static/", "/docs/")
_HEADERS = {"x-content-type-options": "nosniff", "x-frame-options": "DENY"}


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)
    hosts: frozenset[str] = frozenset()
    """Names that the API answers to when it has no token, besides localhost and IP addresses."""

    def refusal(self, path: str, headers: Headers) -> Response | None:
        is_open = path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS)
        if self.token is not None:
            if is_open or presents(headers.get("authorization"), self.token):
                return None
            detail = "send the verifier's token in the header `Authorization: Bearer TOKEN`"
            return problem(401, detail, headers={"www-authenticate": "Bearer"})
        # With no token, only these checks keep a foreign page in the user's browser out.
        host = headers.get("host", "").lower()
        if not self._knows(host) and path not in ("/healthz", "/readyz"):
            return problem(
                403,
                f"this verifier has no token and does not answer to the host {excerpt(host)}. "
                "Use localhost or its IP address, or start it with --allowed-host or --token",
            )
        origin = headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        foreign |= headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if foreign and not is_open:
            return problem(403, "a page of another origin may not use this API")
        return None

    def _knows(self, host: str) -> bool:
        """A name can be pointed at this machine by whoever owns it; an address cannot."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name == "localhost" or name in self.hosts
        return True


class AccessMiddleware:
    """ASGI middleware that applies `Access` before any route or body is looked at."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._access.refusal(scope["path"], Headers(scope=scope))
        if refusal is None and ("\0" in scope["path"] or b"%00" in scope["query_string"]):
            refusal = problem(400, "the URL holds a NUL character; remove it")
        await (refusal or self._app)(scope, receive, send_with_headers)
