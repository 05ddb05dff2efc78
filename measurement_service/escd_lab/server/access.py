"""Who may connect, and who may call what."""

import ssl
from collections.abc import Awaitable, Callable
from dataclasses import InitVar, dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import grpc

from escd_lab import metrics
from escd_shared.client import read_pem
from escd_shared.errors import InputError
from escd_shared.tokens import checked_token, presents

_HEALTH = "/grpc.health.v1.Health/"
_ROLES = {
    "/escd.v1.ArchiveService/Subscribe": ("read",),
    "/escd.v1.ArchiveService/Append": ("append",),
    "/escd.v1.ArchiveService/FinishStream": ("append", "admin"),
    "/escd.v1.ArchiveService/DeleteStream": ("admin",),
}


@dataclass(frozen=True)
class Tls:
    cert: Path | None = None
    key: Path | None = None
    client_ca: Path | None = None

    def credentials(self) -> grpc.ServerCredentials | None:
        cert, key, client_ca = read_pem(self.cert), read_pem(self.key), read_pem(self.client_ca)
        if cert is None and key is None and client_ca is None:
            return None
        if cert is None or key is None:
            raise InputError("TLS needs both --tls-cert and --tls-key")
        # gRPC would only say that it cannot bind the port.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(str(self.cert), self.key, password="")
        except ssl.SSLError:
            raise InputError(
                f"{self.key} is not the unencrypted key of a certificate in {self.cert}"
            ) from None
        try:
            if self.client_ca is not None:
                context.load_verify_locations(self.client_ca)
        except ssl.SSLError:
            raise InputError(f"{self.client_ca} holds no certificate", "--tls-client-ca") from None
        return grpc.ssl_server_credentials([(key, cert)], client_ca, client_ca is not None)


@dataclass(frozen=True)
class Tokens(grpc.aio.ServerInterceptor):
    """Any token may list and describe. Deleting has its own, so that no producer can destroy.

    `common` is the token that both services share. Alone it may do everything. Beside the tokens
    of the roles it only stands in for `read`, which a verifier needs.
    """

    read: str | None = field(default=None, repr=False)
    append: str | None = field(default=None, repr=False)
    admin: str | None = field(default=None, repr=False)
    common: InitVar[str | None] = None

    def __post_init__(self, common: str | None) -> None:
        own = {role: checked_token(token, f"--{role}-token") for role, token in vars(self).items()}
        for (role, token), (other, its) in combinations(own.items(), 2):
            if token is not None and token == its:
                raise InputError(
                    f"--{role}-token and --{other}-token must differ, so that each has one role"
                )
        common = checked_token(common, "--token")
        if not any(own.values()):
            own = dict.fromkeys(own, common)
        for role, token in (own | {"read": own["read"] or common}).items():
            object.__setattr__(self, role, token)

    @property
    def are_set(self) -> bool:
        return any(vars(self).values())

    def roles_of(self, authorization: str | None) -> list[str]:
        return [role for role, token in vars(self).items() if presents(authorization, token)]

    def admit(self, authorization: str | None) -> bool:
        return not self.are_set or bool(self.roles_of(authorization))

    async def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Awaitable[Any]],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        method = handler_call_details.method
        header = dict(handler_call_details.invocation_metadata or ()).get("authorization")
        held = self.roles_of(str(header))
        needed = _ROLES.get(method, held)
        if method.startswith(_HEALTH) or any(role in needed for role in held):
            return await continuation(handler_call_details)
        if not held:
            return _refusing(grpc.StatusCode.UNAUTHENTICATED, "the lab needs a valid bearer token")
        return _refusing(
            grpc.StatusCode.PERMISSION_DENIED,
            f"this call needs the lab's {needed[0]} token, not its {held[0]} token",
        )


def _refusing(code: grpc.StatusCode, message: str) -> Any:
    """A handler for any kind of call. It never reads what the caller sent."""

    async def refuse(_requests: object, context: grpc.aio.ServicerContext[Any, Any]) -> None:
        metrics.REFUSALS.labels(code.name).inc()
        await context.abort(code, message)

    return grpc.stream_stream_rpc_method_handler(refuse)
