"""The gRPC server: the archive's calls, health and reflection on one port."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from escd_lab.server.access import Tokens
from escd_lab.server.servicer import Servicer
from escd_shared.address import Address
from escd_shared.client import KEEPALIVE_MS
from escd_shared.errors import EscdError
from escd_shared.stubs import archive_pb2 as pb
from escd_shared.stubs.archive_pb2_grpc import add_ArchiveServiceServicer_to_server

_SERVICE = pb.DESCRIPTOR.services_by_name["ArchiveService"].full_name

_OPTIONS = [
    ("grpc.so_reuseport", 0),  # else a second lab would share a taken port silently
    ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 3),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.keepalive_permit_without_calls", 1),
    # Frees the subscriptions of clients that vanished without closing their connection.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.http2.max_pings_without_data", 0),
]

_GRACE = 0.5
"""Seconds in which calls under way may finish."""


@asynccontextmanager
async def serving(
    servicer: Servicer, address: Address, tokens: Tokens, tls: grpc.ServerCredentials | None
) -> AsyncIterator[None]:
    server = grpc.aio.server(options=_OPTIONS, interceptors=[tokens] if tokens.are_set else [])
    add_ArchiveServiceServicer_to_server(servicer, server)  # type: ignore[arg-type]
    checks = health.aio.HealthServicer()
    await checks.set(_SERVICE, health_pb2.HealthCheckResponse.SERVING)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        [_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    try:
        if tls is None:
            server.add_insecure_port(str(address))
        else:
            server.add_secure_port(str(address), tls)
    except RuntimeError:
        raise EscdError(f"cannot listen on {address}. Free that port or choose another") from None
    await server.start()
    try:
        yield
    finally:
        await checks.enter_graceful_shutdown()
        servicer.end_subscriptions()
        await server.stop(_GRACE)
