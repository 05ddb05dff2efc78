"""`python -m escd_lab.probe`: exit 0 if the lab at ESCD_LISTEN is healthy, else 1."""

import os
import socket
import ssl
import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from escd_shared.address import Address
from escd_shared.errors import EscdError

_TIMEOUT = 3
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _check_health(address: Address) -> None:
    with grpc.insecure_channel(str(address), [("grpc.enable_http_proxy", 0)]) as channel:
        reply = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(), timeout=_TIMEOUT
        )
    if reply.status != health_pb2.HealthCheckResponse.SERVING:
        raise EscdError("it is stopping")


def _check_handshake(address: Address) -> None:
    """The probe has no client certificate or trusted name, so it settles for a handshake."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    with socket.create_connection((address.host, address.port), _TIMEOUT) as connection:
        context.wrap_socket(connection).close()


def main() -> None:
    try:
        listen = Address.parse(os.environ.get("ESCD_LISTEN") or "127.0.0.1:50051", "ESCD_LISTEN")
        address = Address(_LOOPBACK_OF.get(listen.host, listen.host), listen.port)
        (_check_handshake if os.environ.get("ESCD_TLS_CERT") else _check_health)(address)
    except grpc.RpcError as error:
        sys.exit(f"the lab is not healthy: {error.details()}")
    except (EscdError, OSError) as error:
        sys.exit(f"the lab is not healthy: {error}")


if __name__ == "__main__":
    main()
