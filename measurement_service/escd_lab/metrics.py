"""Prometheus metrics."""

import threading
from collections.abc import Callable
from http.server import ThreadingHTTPServer

from prometheus_client import CollectorRegistry, Counter, Gauge, MetricsHandler, ProcessCollector

from escd_shared.address import Address

_REGISTRY = CollectorRegistry()
ProcessCollector(registry=_REGISTRY)

RECORDS = Counter("escd_lab_records", "Records archived.", ["stream"], registry=_REGISTRY)
REFUSALS = Counter("escd_lab_refusals", "Calls refused.", ["code"], registry=_REGISTRY)
SUBSCRIBERS = Gauge("escd_lab_subscribers", "Open subscriptions.", registry=_REGISTRY)
SOURCE_FAILED = Gauge(
    "escd_lab_source_failed", "1 if the stream's source has failed.", ["stream"], registry=_REGISTRY
)


def serve(address: Address, admit: Callable[[str | None], bool]) -> None:
    """`admit` judges a request's Authorization header."""

    class Handler(MetricsHandler):
        registry = _REGISTRY

        def do_GET(self) -> None:
            if admit(self.headers.get("authorization")):
                super().do_GET()
            else:
                self.send_error(
                    401, "send one of the lab's tokens as `Authorization: Bearer TOKEN`"
                )

    server = ThreadingHTTPServer((address.host, address.port), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = address.listen()
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
