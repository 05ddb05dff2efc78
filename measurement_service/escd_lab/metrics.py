"""Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, start_http_server

from escd_shared.address import Address

_REGISTRY = CollectorRegistry()
ProcessCollector(registry=_REGISTRY)

RECORDS = Counter("escd_lab_records", "Records archived.", ["stream"], registry=_REGISTRY)
REFUSALS = Counter("escd_lab_refusals", "Calls refused.", ["code"], registry=_REGISTRY)
SUBSCRIBERS = Gauge("escd_lab_subscribers", "Open subscriptions.", registry=_REGISTRY)
SOURCE_FAILED = Gauge(
    "escd_lab_source_failed", "1 if the stream's source has failed.", ["stream"], registry=_REGISTRY
)


def serve(address: Address) -> None:
    address.require_free()  # for its clear error
    start_http_server(address.port, address.host, _REGISTRY)
